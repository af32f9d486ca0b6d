"""The pipeline from a good state to rotor thrusts: estimate, aim, solve, check, fall back."""

from __future__ import annotations

import math
from itertools import starmap

import numpy as np

from rcoa_nmpc.control.command import LOST_ROTOR, Mode
from rcoa_nmpc.control.estimator import Estimator
from rcoa_nmpc.control.fallback import Fallback
from rcoa_nmpc.control.nearby import NearbyObstacles
from rcoa_nmpc.control.odometry_check import MAX_SPEED
from rcoa_nmpc.control.plan_scheduler import PlanScheduler
from rcoa_nmpc.control.rate_command import RateCommand
from rcoa_nmpc.control.rotor_monitor import RotorMonitor
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.allocation import flies_without
from rcoa_nmpc.model.frames import upness
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.model.state import POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.planning.collision_check import NEAR, CollisionCheck
from rcoa_nmpc.planning.long_horizon import PARTED
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.planning.reference_tracker import ReferenceTracker
from rcoa_nmpc.solvers.rti import WILD_STEP, RealTimeIteration
from rcoa_nmpc.world.settings import ControllerSettings

#: The collision check covers this many seconds of each solution. The planner has checked what lies beyond.
CHECKED_TIME, CHECKED_SWEEPS = 0.4, 16
#: Seconds between the collision check's looks at all the boxes.
WATCH_PERIOD = 0.1
#: A box that jitters may seem to stand this many deviations in the way. The planner averages that out.
JITTER = 3.0
#: A longer silence than this, in seconds, is a restart.
LONGEST_GAP = 0.5
#: A problem that was posed ahead serves for a command within so many seconds of its time.
PUNCTUAL = 0.001
#: Extra steps of the solver when it begins from a mere guess.
COLD_STEPS = 4
#: Below this cosine of the tilt, the fallback's way to turn upright is a better guess than the reference.
TUMBLING = 0.5
#: A solution that leaves a funnel by this many metres calls for a new plan.
WORRYING_SLACK = 0.1

#: The fields of a `Command` after its time.
Answer = tuple[Array, Mode, str, Array, float]


class Tick:
    """All that is kept from one step to the next."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings, realtime: bool) -> None:
        self.data = data = ProblemData(vehicle, HORIZONS[settings.horizon], settings)
        self.estimator, self.tracker = Estimator(data, settings), ReferenceTracker(data, settings.margin)
        self.solver, self.fallback = RealTimeIteration(data), Fallback(data, settings)
        self.rotor_monitor, self._rates = RotorMonitor(data, self.estimator, settings), RateCommand(vehicle)
        self.solver.shift(1 / settings.rate)  # which works out the usual shift ahead of flight
        self._rotor_fault, self._margin = "", settings.margin
        for rotor in range(data.rotors.number):
            if flies_without(vehicle, (rotor,)):
                hover_regulator(vehicle, settings, (rotor,))  # cached, so that no tick need wait for it
        self._check = CollisionCheck(vehicle, data.horizon, data.states, CHECKED_TIME, CHECKED_SWEEPS)
        rehearsed = np.zeros(data.states.shape)
        self._rehearsal_check = CollisionCheck(vehicle, data.horizon, rehearsed, math.inf, 2 * CHECKED_SWEEPS)
        self.nearby, self._radius = NearbyObstacles(), hull_radius(vehicle)
        self.scheduler = PlanScheduler(data, settings, realtime)
        self.stamp: float | None = None  #: of the last state; None until there is one
        self.time = 0.0  #: when the last command takes effect
        self.posed_for = 0.0  #: when the horizon begins
        self._anticipated = False
        self.clearance, self._shortfall = math.inf, 0.0
        self.next_watch = -math.inf
        self._hovering = False

    def run(self, body: list[float], stamp: float, lead: float) -> Answer:
        """The command that takes effect `lead` after `stamp`."""
        self.scheduler.scans.note(stamp, body)
        fault = self._estimate(body, stamp, lead)
        self.time = time = max(stamp + lead, self.time)
        is_ready, self._anticipated = self._anticipated and abs(time - self.posed_for) < PUNCTUAL, False
        if not is_ready:
            self._shift_to(time)
        if plan := self.scheduler.attend(time):
            self._adopt(plan)
        if plan or not is_ready:
            self._pose()
        solved = self.solver.solve() and self.solver.qp.step_size < WILD_STEP
        if solved and self._is_clear():
            thrusts = self.data.commands[0].copy()
            self.fallback.keep(time, thrusts, self.tracker.plan, self.tracker.place)
            mode = self.mode()
        else:
            thrusts, mode, fault = self._recover(solved)
        self.estimator.record(thrusts, time)
        if self.scheduler.stopping:
            fault = fault or "there is no plan from the planner: stopping"
        return self.answer(thrusts, mode, fault or self.scheduler.growth.fault)

    def anticipate(self, time: float) -> None:
        """Do all of a step for the command at `time` that needs no state."""
        self._shift_to(time)
        self.data.start[...] = self.data.states[0]
        self._pose()
        self._anticipated = True

    def restart(self, body: list[float], stamp: float, lead: float, wait: bool) -> None:
        """Forget the flight so far, and make a first plan from this state."""
        self.scheduler.scans.note(stamp, body)
        if wait or self.stamp is None:  # a new flight, and no mere jump in this one
            self.rotor_monitor.lost = ()
            self._fly_without(())
        self.estimator.restart(body)
        self.estimator.update(body, stamp, 0.0, lead)
        self.rotor_monitor.restart()
        self.fallback.forget()
        self._anticipated = False
        self.stamp, self.next_watch = stamp, -math.inf
        self.time = self.posed_for = stamp + lead
        self.tracker.adopt(self.scheduler.first_plan(self.time, wait), self.time)
        self._hovering = False
        self._begin_again()
        self._is_clear()

    def answer(self, thrusts: Array, mode: Mode, fault: str) -> Answer:
        """These thrusts in both forms."""
        rates, collective = self._rates.from_thrusts(thrusts, self.fallback.body_rates)
        if self._rotor_fault:
            fault = f"{self._rotor_fault}; {fault}" if fault else self._rotor_fault
        return thrusts, mode, fault, rates, collective

    def mode(self) -> Mode:
        """What the plan being followed amounts to."""
        plan = self.tracker.plan
        if plan.blocked:
            return Mode.BLOCKED
        if not (self.scheduler.is_current or self.scheduler.stopping):
            self._hovering = False
            return Mode.HOVER if self.scheduler.path is None else Mode.AVOID
        if not self._hovering and self.tracker.place >= plan.hover_after:
            gate = plan.hover_gate
            self._hovering = gate is None or bool((self.data.start[POSITION] - gate[0]) @ gate[1] >= 0)
        return Mode.HOVER if self._hovering else Mode.AVOID

    def _estimate(self, body: list[float], stamp: float, lead: float) -> str:
        """Returns why it had to restart, if it had to in flight."""
        if self.stamp is None:
            fault = ""
        elif not 0.0 <= (elapsed := stamp - self.stamp) <= LONGEST_GAP:
            fault = f"restarted: the clock moved by {elapsed:.3g} s"
            if (boxes := self.scheduler.obstacles).time > stamp + LONGEST_GAP:
                self.scheduler.set_obstacles(boxes.dated(boxes.time + elapsed))
        elif not self.estimator.update(body, stamp, elapsed, lead):
            fault = "restarted: the state jumped"
        else:
            self.stamp = stamp
            if self.rotor_monitor.update():
                self._fly_without(self.rotor_monitor.lost)
                self.rotor_monitor.restart()
            return ""
        self.restart(body, stamp, lead, wait=False)
        return fault

    def _fly_without(self, lost: tuple[int, ...]) -> None:
        """Say which rotors are lost, and fly on with the others if they can bear it."""
        data, names, self._anticipated = self.data, self.rotor_monitor.names, False
        able = flies_without(data.vehicle, lost)
        if able and lost != data.lost_rotors:
            data.fly_without(lost)
            self.estimator.relearn()
            self.fallback.retune()
            self.scheduler.hurry()
        outlook = "" if data.allocation.holds_heading else ", and the heading with it"
        outlook = outlook if able else ", and the others cannot fly the vehicle"
        self._rotor_fault = f"{LOST_ROTOR} {' and '.join(map(repr, names))}{outlook}" if names else ""

    def _shift_to(self, time: float) -> None:
        self.solver.shift(time - self.posed_for)
        self.posed_for = time

    def _pose(self) -> None:
        self.tracker.aim(self.posed_for)
        self.solver.prepare()

    def _adopt(self, plan: Plan) -> None:
        if plan.surroundings is not self.tracker.plan.surroundings:
            self.next_watch = -math.inf
        if plan.start == self.tracker.plan.start:
            self.tracker.go_on_with(plan)  # the planner has only confirmed it
            return
        self.tracker.adopt(plan, self.time)
        self._hovering = self._hovering and plan.hover_after < 1.0
        self.tracker.aim(self.time)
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

    def _is_clear(self) -> bool:
        if self.time >= self.next_watch:
            speed = max(starmap(math.hypot, self.data.states[:, VELOCITY].tolist()))
            reach = min(speed, MAX_SPEED) * (self.data.horizon.duration + WATCH_PERIOD) + self._radius + NEAR
            self.nearby.cover(
                self.scheduler.obstacles, self.data.start[POSITION], reach, self.tracker.plan.surroundings
            )
            self.next_watch = self.time + WATCH_PERIOD
            if self.solver.qp.worst_slack > WORRYING_SLACK:
                self.scheduler.hurry()
        self.clearance, self._shortfall = self._measure(self._check)
        return self.clearance > -JITTER * self.tracker.plan.noise

    def _measure(self, check: CollisionCheck) -> tuple[float, float]:
        return check.measure(self.nearby.space, self.time - self.nearby.obstacles.time)

    def _recover(self, solved: bool) -> tuple[Array, Mode, str]:
        """The fallback's command, unless a solution that may touch a box is still the best there is."""
        thrusts = self.data.commands[0].copy()
        if solved and self._shortfall == 0:
            self.fallback.keep(self.time, thrusts, self.tracker.plan, self.tracker.place)
            return thrusts, self.mode(), "the hull touches a box or the bounds"
        self.fallback.note(self.time, thrusts)
        if not solved:
            self._begin_again()
            return self.fallback.command(self.time), Mode.FALLBACK, "the solver failed"
        self.scheduler.hurry()
        if self._shortfall < self._margin:  # the planner mends that, and the fallback might make it worse
            return thrusts, self.mode(), "the solution grazes a box"
        if self._fallback_is_clear():
            return self.fallback.command(self.time), Mode.FALLBACK, "the solution is not clear of a box"
        return thrusts, self.mode(), "neither the solution nor the fallback is clear of a box"

    def _fallback_is_clear(self) -> bool:
        """Rehearse the rest of the last good plan, then braking at once. The first that is clear stands.

        It must be clear to the horizon's end: it is the worse pilot, and must not take over for a mere delay.
        """
        for with_plan in (True, False) if self.fallback.has_plan(self.time) else (False,):
            self._rehearsal_check.states[...] = states = self.fallback.rehearse(self.time, with_plan)
            speeds = np.linalg.norm(states[:, VELOCITY], axis=1)
            # Braking that is still fast at the horizon's end has only put the contact off.
            ends_well = with_plan or speeds[-1] < max(0.3 * speeds[0], 1.0)
            if ends_well and self._measure(self._rehearsal_check)[1] == 0:
                if not with_plan:
                    self.fallback.drop_plan()
                return True
        return False
