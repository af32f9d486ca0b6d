"""Fly once and keep each tick's state and problem, so that every solver can be given the same ones."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.control.command import Command, Mode
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.studies.bench.problems import Shape, Snapshot, slots_used


@dataclass(frozen=True, eq=False)
class Moment:
    """One tick."""

    state: State
    problem: Snapshot  #: as our QP step found it
    thrusts: Array  #: our answer


@dataclass(frozen=True, eq=False)
class Recording:
    """A flight among boxes that stand still, up to its hover."""

    flight: FlightResult
    first_state: State  #: that the first plan was made from
    moments: list[Moment]

    @property
    def shape(self) -> Shape:
        """With no more slots than the flight filled."""
        scenario, used = self.flight.scenario, slots_used(moment.problem for moment in self.moments)
        return Shape(scenario.vehicle, HORIZONS[scenario.controller.horizon], used)

    def controller(self) -> Controller:
        """A new controller, ready for the first state."""
        scenario = self.flight.scenario
        controller = Controller(scenario.vehicle, scenario.controller)
        controller.set_bounds(scenario.bounds)
        controller.set_obstacles(scenario.obstacles, 0.0)
        controller.set_path(scenario.path)
        controller.prepare(self.first_state)
        return controller


def record(scenario: Scenario) -> Recording:
    """Fly it with our controller."""
    moments: list[Moment] = []
    controller = _Recorder(scenario.vehicle, scenario.controller)
    with controller:
        tick, problems = controller._tick, []
        tick.solver.qp.finish = chain(lambda: problems.append(tick.data.snapshot()), tick.solver.qp.finish)
        tick.assemble()

        def keep(_: object, state: State, command: Command) -> None:
            controller.hovering |= command.mode is Mode.HOVER
            if not controller.hovering:
                moments.append(Moment(state, problems[-1], command.thrusts))
            problems.clear()

        flight = simulate(scenario, controller=controller, on_tick=keep)
    return Recording(flight, controller.first_state, moments)


class _Recorder(Controller):
    hovering = False

    def prepare(self, state: State) -> None:
        self.first_state = state
        super().prepare(state)
