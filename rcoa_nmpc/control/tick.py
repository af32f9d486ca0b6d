"""The pipeline from a good state to rotor thrusts: estimate, aim, solve, check, fall back."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.control.command import LOST_ROTOR, Command, Mode
from rcoa_nmpc.control.estimator import READING, Estimator
from rcoa_nmpc.control.fallback import Fallback
from rcoa_nmpc.control.odometry_check import checked_body, plain_reader
from rcoa_nmpc.control.plan_scheduler import PlanScheduler
from rcoa_nmpc.control.rate_command import RateCommand
from rcoa_nmpc.control.records import record
from rcoa_nmpc.control.rotor_monitor import PROOF, RotorMonitor
from rcoa_nmpc.control.scan_queue import ScanQueue
from rcoa_nmpc.control.tick_clock import LONGEST_GAP, TickClock
from rcoa_nmpc.control.watch import Watch
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.allocation import flies_without
from rcoa_nmpc.model.frames import upness
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY, State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.planning.long_horizon import PARTED
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.planning.reference_tracker import ReferenceTracker
from rcoa_nmpc.solvers.calls import floats, product
from rcoa_nmpc.solvers.chain import cells, chain, if_less
from rcoa_nmpc.solvers.qp import RESULT
from rcoa_nmpc.solvers.rti import WILD_STEP, RealTimeIteration
from rcoa_nmpc.world.settings import ControllerSettings

#: A box that jitters may seem to stand this many deviations in the way. The planner averages that out.
JITTER = 3.0
#: Extra steps of the solver when it begins from a mere guess.
COLD_STEPS = 4
#: Below this cosine of the tilt, the fallback's way to turn upright is a better guess than the reference.
TUMBLING = 0.5
#: A solution that leaves a funnel by this many metres calls for a new plan.
WORRYING_SLACK = 0.1

#: A cell that says yes is above this.
NO = 0.5


class Tick:
    """All that is kept from one step to the next. `assemble` makes a usual step one call into C."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings, realtime: bool) -> None:
        self.data = data = ProblemData(vehicle, HORIZONS[settings.horizon], settings)
        self.estimator, self.tracker = Estimator(data, settings), ReferenceTracker(data, settings.margin)
        self.solver, self.fallback = RealTimeIteration(data), Fallback(data, settings)
        self.rotor_monitor, self._rates = RotorMonitor(data, self.estimator, settings), RateCommand(vehicle)
        self._rotor_fault, self._margin = "", settings.margin
        for rotor in range(data.rotors.number):
            if flies_without(vehicle, (rotor,)):
                hover_regulator(vehicle, settings, (rotor,))  # cached, so that no tick need wait for it
        reading = self.estimator.reading
        self.clock = TickClock(reading, settings)
        self.usual_shift = self.solver.shifter(self.clock.period_ms)
        self.scheduler = PlanScheduler(data, settings, realtime, ScanQueue(reading))
        self._read = plain_reader(reading[READING.body], reading[READING.time])
        self.watch = Watch(data, self.clock.time, self.scheduler, self.tracker)
        #: The least clearance that passes; and the place in the plan from which the mode or fault may differ.
        self._least_clearance, self.next_review = cells(2)
        self._hovering, self._mode, self._fault, self._restart_fault = False, Mode.HOVER, "", ""
        self._recovery: Command | None = None
        self._thrusts, self._setpoint, collective = data.commands[0], np.zeros(3), np.zeros(1)
        self._send = chain(
            self.estimator.recorder(self._thrusts, self.clock.time),
            self._rates.converter(self._thrusts, data.start[BODY_RATES], self._setpoint, collective),
        )
        self._age, self._stamp, self._time, self._place, self._collective = map(
            floats, (self.clock.age, self.clock.stamp, self.clock.time, self.tracker.place, collective)
        )
        self.assemble()

    def assemble(self) -> None:
        """Join the parts' calls into a step. Whoever replaces one of them must call it again."""
        clock, estimator, monitor, qp = self.clock, self.estimator, self.rotor_monitor, self.solver.qp
        watch_rotors = chain(monitor.update, if_less(PROOF, monitor.evidence, then=self._lose_rotor))
        estimate = chain(estimator.update, if_less(estimator.jump, 1.0, watch_rotors, self._after_jump))
        shift = if_less(clock.irregularity, 0.0005, self.usual_shift, otherwise=self._shift)
        self._pose = chain(
            product(self.tracker.time[None], np.ones((1, 1)), clock.posed_for[None]),
            self.tracker.refill,
            self.solver.linear.update,
            qp.factorise,
        )
        worry = if_less(WORRYING_SLACK, qp.result[RESULT.worst_slack], then=self.scheduler.hurry)
        send = chain(self._send, if_less(self.tracker.place, self.next_review, otherwise=self._review))
        judge = if_less(self._least_clearance, self.watch.check.sweep.clearance, send, self._not_clear)
        self._step = chain(
            clock.admit,
            if_less(clock.plausible, NO, then=self._refuse),
            self.scheduler.scans.note,
            if_less(NO, clock.follows, estimate, otherwise=self._after_gap),
            clock.advance,
            if_less(NO, clock.unposed, then=shift),
            if_less(clock.time, self.scheduler.due, otherwise=self._attend),
            if_less(NO, clock.unposed, then=self._pose),
            qp.finish,
            if_less(
                qp.result[RESULT.step_size],
                WILD_STEP,
                chain(worry, self.watch.call, judge),
                otherwise=self._not_solved,
            ),
        )

    @property
    def stamp(self) -> float | None:
        """The last state's time; None until there is one."""
        return None if math.isnan(stamp := self._stamp[0]) else stamp

    @property
    def time(self) -> float:
        """When the last command takes effect."""
        return self._time[0]

    def forget(self) -> None:
        """The next state begins a new flight."""
        self._stamp[0] = math.nan

    def run(self, state: State, age: float) -> Command:
        """The command that answers it. Raises an `InputError` for a bad state."""
        if not self._read(state):
            self._read_any(state)
        self._age[0], self._recovery = age or 0.0, None
        if not self.scheduler.link.alive:
            self.scheduler.due[0] = -math.inf
        self._step()
        if self._recovery:
            return self._recovery
        thrusts = self._thrusts.copy()
        self.fallback.keep(self._time[0], thrusts, self.tracker.plan, self._place[0])
        return record(
            Command,
            time=self._stamp[0],
            thrusts=thrusts,
            mode=self._mode,
            fault=self._fault,
            body_rates=self._setpoint.copy(),
            collective_thrust=self._collective[0],
        )

    def anticipate(self, time: float) -> None:
        """Do all of a step for the command at `time` that needs no state."""
        clock = self.clock
        self.solver.shift(time - clock.posed_for.item())
        self.data.start[...], clock.posed_for[0] = self.data.states[0], time
        self._pose()
        clock.anticipated[0] = True

    def begin(self, state: State) -> None:
        """Make a first plan from it, and wait for that."""
        self._read_any(state)
        self._age[0] = 0.0
        self.clock.admit()
        self.scheduler.scans.note()
        self._restart(wait=True)

    def answer(self, stamp: float, thrusts: Array, mode: Mode, fault: str) -> Command:
        """These thrusts in both forms."""
        rates, collective = self._rates.from_thrusts(thrusts, self.fallback.body_rates)
        return Command(stamp, thrusts, mode, self._with_rotor_fault(fault), rates, collective)

    def _with_rotor_fault(self, fault: str) -> str:
        return f"{self._rotor_fault}; {fault}" if self._rotor_fault and fault else self._rotor_fault or fault

    def _read_any(self, state: State) -> None:
        reading = self.estimator.reading
        reading[READING.body], reading[READING.time] = checked_body(state), float(state.time)

    def _refuse(self) -> None:
        reading = self.estimator.reading
        checked_body(State.from_vector(reading[READING.time].item(), reading[READING.body]))

    def _after_gap(self) -> None:
        stamp, elapsed = self.estimator.reading[READING.time.start : READING.elapsed.stop].tolist()
        if self.stamp is not None:
            self._restart_fault = f"restarted: the clock moved by {elapsed:.3g} s"
            if (boxes := self.scheduler.obstacles).time > stamp + LONGEST_GAP:
                self.scheduler.set_obstacles(boxes.dated(boxes.time + elapsed))
        self._restart(wait=False)

    def _after_jump(self) -> None:
        self._restart_fault = "restarted: the state jumped"
        self._restart(wait=False)

    def _restart(self, wait: bool) -> None:
        """Forget the flight so far, and make a first plan from the reading."""
        clock, reading = self.clock, self.estimator.reading
        if wait or self.stamp is None:  # a new flight, and no mere jump in this one
            self.rotor_monitor.lost, self._restart_fault = (), ""
            self._fly_without(())
        self.estimator.restart()
        self.rotor_monitor.restart()
        self.fallback.forget()
        clock.anticipated[0], clock.stamp[...] = False, reading[READING.time]
        clock.time[...] = clock.posed_for[...] = clock.stamp + reading[READING.lead]
        self._follow(self.scheduler.first_plan(self.time, wait))
        self._hovering = False
        self.watch.renew()
        self._begin_again()
        self.watch.call()

    def _lose_rotor(self) -> None:
        self.rotor_monitor.convict()
        self._fly_without(self.rotor_monitor.lost)
        self.rotor_monitor.restart()

    def _fly_without(self, lost: tuple[int, ...]) -> None:
        """Say which rotors are lost, and fly on with the others if they can bear it."""
        data, names = self.data, self.rotor_monitor.names
        self.clock.anticipated[0], self.next_review[0] = False, -math.inf
        able = flies_without(data.vehicle, lost)
        if able and lost != data.lost_rotors:
            data.fly_without(lost)
            self.estimator.relearn()
            self.fallback.retune()
            self.scheduler.hurry()
        outlook = "" if data.allocation.holds_heading else ", and the heading with it"
        outlook = outlook if able else ", and the others cannot fly the vehicle"
        self._rotor_fault = f"{LOST_ROTOR} {' and '.join(map(repr, names))}{outlook}" if names else ""

    def _shift(self) -> None:
        self.solver.shift(self.clock.shift.item())

    def _attend(self) -> None:
        self.next_review[0] = -math.inf
        if plan := self.scheduler.attend(self._time[0]):
            self.clock.unposed[0] = True
            self._adopt(plan)

    def _follow(self, plan: Plan, keep_place: bool = False) -> None:
        self._least_clearance[0], self.next_review[0] = -JITTER * plan.noise, -math.inf
        if keep_place:
            self.tracker.go_on_with(plan)
        else:
            self.tracker.adopt(plan, self._time[0])

    def _adopt(self, plan: Plan) -> None:
        if plan.surroundings is not self.tracker.plan.surroundings:
            self.watch.renew()
        confirmed = plan.start == self.tracker.plan.start
        self._follow(plan, keep_place=confirmed)
        if confirmed:
            return
        self._hovering = self._hovering and plan.hover_after < 1.0
        self.tracker.aim(self._time[0])
        if plan.solved:
            self.tracker.guess()
        elif math.dist(self.data.states[-1, POSITION], self.data.goals[-1, POSITION]) > PARTED:
            self._begin_again()

    def _begin_again(self) -> None:
        self.tracker.aim(self.time)
        self.tracker.guess()
        if not self.tracker.plan.solved and upness(self.data.start[QUATERNION]) < TUMBLING:
            self.data.states[...] = states = self.fallback.rehearse(self.time, with_plan=False)
            self.data.commands[...] = states[1:, ROTOR_THRUSTS]
        self.solver.qp.forget()
        self.solver.converge(1 if self.tracker.plan.solved else COLD_STEPS, 0.0)
        if not self.solver.qp.step_size < WILD_STEP:
            self.tracker.guess()  # the planner is told where the iterate leads, so it must stay sane

    def _review(self) -> None:
        """Say what the plan amounts to, and what is wrong. That stands until `next_review`."""
        self._mode, fault = self._plan_mode(), self._restart_fault
        if self.scheduler.stopping:
            fault = fault or "there is no plan from the planner: stopping"
        fault = fault or self.scheduler.growth.fault
        self._fault, self._restart_fault = self._with_rotor_fault(fault), ""
        self.next_review[0] = (
            -math.inf if fault else math.inf if self._hovering else self.tracker.plan.hover_after
        )

    def _plan_mode(self) -> Mode:
        plan = self.tracker.plan
        if plan.blocked:
            return Mode.BLOCKED
        if not (self.scheduler.is_current or self.scheduler.stopping):
            self._hovering = False
            return Mode.HOVER if self.scheduler.path is None else Mode.AVOID
        if not self._hovering and self._place[0] >= plan.hover_after:
            gate = plan.hover_gate
            self._hovering = gate is None or bool((self.data.start[POSITION] - gate[0]) @ gate[1] >= 0)
        return Mode.HOVER if self._hovering else Mode.AVOID

    def _not_solved(self) -> None:
        self.fallback.note(self.time, self._thrusts.copy())
        self._begin_again()
        self._recover(self.fallback.command(self.time), Mode.FALLBACK, "the solver failed")

    def _not_clear(self) -> None:
        self._recover(*self._best_left())

    def _recover(self, thrusts: Array, mode: Mode, fault: str) -> None:
        self.estimator.record(thrusts, self.time)
        self._recovery, self._restart_fault = self.answer(self._stamp[0], thrusts, mode, fault), ""

    def _best_left(self) -> tuple[Array, Mode, str]:
        """The fallback's command, unless a solution that may touch a box is still the best there is."""
        thrusts, shortfall = self._thrusts.copy(), self.watch.check.sweep.shortfall.item()
        if shortfall == 0:
            self.fallback.keep(self.time, thrusts, self.tracker.plan, self._place[0])
            return thrusts, self._plan_mode(), "the hull touches a box or the bounds"
        self.fallback.note(self.time, thrusts)
        self.scheduler.hurry()
        if shortfall < self._margin:  # the planner mends that, and the fallback might make it worse
            return thrusts, self._plan_mode(), "the solution grazes a box"
        if self._fallback_is_clear():
            return self.fallback.command(self.time), Mode.FALLBACK, "the solution is not clear of a box"
        return thrusts, self._plan_mode(), "neither the solution nor the fallback is clear of a box"

    def _fallback_is_clear(self) -> bool:
        """Rehearse the rest of the last good plan, then braking at once. The first that is clear stands.

        It must be clear to the horizon's end: it is the worse pilot, and must not take over for a mere delay.
        """
        for with_plan in (True, False) if self.fallback.has_plan(self.time) else (False,):
            states = self.fallback.rehearse(self.time, with_plan)
            speeds = np.linalg.norm(states[:, VELOCITY], axis=1)
            # Braking that is still fast at the horizon's end has only put the contact off.
            ends_well = with_plan or speeds[-1] < max(0.3 * speeds[0], 1.0)
            if ends_well and self.watch.shortfall_of(states) == 0:
                if not with_plan:
                    self.fallback.drop_plan()
                return True
        return False
