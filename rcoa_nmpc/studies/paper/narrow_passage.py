"""Run the second study: each controller flies the slit in the package's simulator."""

from __future__ import annotations

import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from rcoa_nmpc.control.command import Command, Mode
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario, load_scenario
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.model.frames import rotation_body_to_world, rpy_from_quaternion
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.studies.paper import slit_problem as slit
from rcoa_nmpc.studies.paper.slit_problem import SlitSettings
from rcoa_nmpc.studies.paper.stack import Answer, PaperStack, is_past

SOLVER_FAILED = "solver failed"
#: A flight is given up after this many ticks in a row without a new plan.
PATIENCE = 3
#: A plan that rolls or yaws by this much is making room for the slit.
EVASION = math.radians(10.0)

PRINTED = SlitSettings()
SMOOTH = SlitSettings(slack_norm=True)
REPAIRED = SlitSettings(slack_norm=True, regularisation=0.005, padding=2.0)
EOA_SMOOTH = SlitSettings(formulation="EOA", tolerance=1e-3, slack_norm=True)
REPAIRED_RUN, EOA_RUN = "RNCOA repaired", "EOA, smooth norm"


@dataclass(frozen=True, eq=False)
class Plan:
    """One predicted horizon, a row for each node."""

    positions: Array
    quaternions: Array


@dataclass(frozen=True, eq=False)
class Run:
    """One flight."""

    name: str
    outcome: str  #: the referee's, or `SOLVER_FAILED`
    clearance: float  #: m, true
    trace: Trace
    cpu_seconds: list[float]  #: of each tick in avoidance mode
    failures: list[str]  #: the status of each solve that did not succeed
    plans: list[Plan]  #: in avoidance mode
    padding: float = 0.0  #: m, by which the paper's controller took the slit to begin early
    wanders: bool = False  #: whether turning costs nothing, so that a turn is no sign of evasion

    @property
    def lead(self) -> float | None:
        """m by which the first plan to roll or yaw ends short of the slit, padding included."""
        for plan in [] if self.wanders else self.plans:
            roll, _, yaw = rpy_from_quaternion(plan.quaternions[-1])
            if max(abs(roll), abs(yaw)) > EVASION:
                front = outline(plan.positions[-1], plan.quaternions[-1])[:, 0].max()
                return float(slit.OPENING_MIN[0] - self.padding - front)
        return None


def outline(position: Array, quaternion: Array) -> Array:
    """The corners of hull B in the world, a row each, in order round it."""
    vertices = np.array(slit.HULL.vertices(ca.DM(position), rotation_body_to_world(quaternion))).T
    return vertices[[0, 1, 3, 2]]


def fly_paper(name: str, settings: SlitSettings, *, compiled: bool = True) -> Run:
    """The paper's controller from the paper's start."""
    with PaperStack(settings, compiled=compiled) as stack:
        return _fly_stack(name, stack, load_scenario("narrow_passage"))


def fly_ours(name: str, **settings: Any) -> Run:
    """The package's flight controller, with `settings` over the scenario's. Its trace ends at any contact."""

    class Timed(Controller):
        def step(self, state: State, age: float = 0.0) -> Command:
            began = time.thread_time()
            command = super().step(state, age)
            if command.mode is Mode.AVOID:
                cpu_seconds.append(time.thread_time() - began)
                plan = self.prediction()
                plans.append(Plan(plan.positions.copy(), plan.quaternions.copy()))
            return command

    cpu_seconds: list[float] = []
    plans: list[Plan] = []
    scenario = load_scenario("narrow_passage")
    scenario = dataclasses.replace(scenario, controller=dataclasses.replace(scenario.controller, **settings))
    with Timed(scenario.vehicle, scenario.controller) as controller:
        result = simulate(scenario, controller=controller)
    faults = [tick.fault for tick in result.ticks if tick.fault]
    return Run(name, result.outcome.value, result.min_clearance, result.trace, cpu_seconds, faults, plans)


def side_by_side() -> list[Callable[[], Run]]:
    """The flights of the main table."""
    return [
        partial(fly_paper, "RNCOA as printed", PRINTED),
        partial(fly_paper, "RNCOA, smooth norm", SMOOTH),
        partial(fly_paper, REPAIRED_RUN, REPAIRED),
        partial(fly_paper, EOA_RUN, EOA_SMOOTH),
        partial(fly_ours, "Flight controller, paper's horizon, no planner", horizon="paper", planner=False),
        partial(fly_ours, "Flight controller, defaults"),
    ]


def variations() -> list[Callable[[], Run]]:
    """Whether each repair is needed, and whether the same repairs would do for EOA."""
    change = dataclasses.replace
    return [
        partial(fly_paper, "RNCOA repaired, interpreted", REPAIRED, compiled=False),
        partial(fly_paper, "RNCOA repaired, less the smooth norm", change(REPAIRED, slack_norm=False)),
        partial(fly_paper, "RNCOA repaired, less the input cost", change(REPAIRED, regularisation=0.0)),
        partial(fly_paper, "RNCOA repaired, less the padding", change(REPAIRED, padding=0.0)),
        partial(fly_paper, "EOA, smooth norm, IPOPT", change(EOA_SMOOTH, solver="ipopt")),
        partial(fly_paper, "EOA as printed", change(EOA_SMOOTH, slack_norm=False)),
        partial(fly_paper, "EOA with RNCOA's repairs", change(REPAIRED, formulation="EOA", tolerance=1e-3)),
    ]


def attempts_as_printed() -> list[Callable[[], Run]]:
    """Other ways to solve the printed problem, none of which changes its minimisers."""
    variants = [
        SlitSettings(solver="ipopt"),
        SlitSettings(insist=True),
        SlitSettings(solver="ipopt", insist=True),
    ]
    solvers = (("fatrop", 0.1), ("fatrop", 10.0), ("ipopt", 0.1))
    for (solver, barrier), tolerance, warm in itertools.product(solvers, (0.1, 1e-3), (True, False)):
        variants.append(
            dataclasses.replace(SMOOTH, solver=solver, barrier=barrier, tolerance=tolerance, warm=warm)
        )
    return [partial(fly_paper, _describe(settings), settings) for settings in variants if settings != SMOOTH]


def fly_perturbed(count: int) -> Iterable[Run]:
    """The repaired controller from starts off by up to 20, 2 and 5 cm in x, y and z, and 5 cm/s."""
    scenario, random = load_scenario("narrow_passage"), np.random.default_rng(0)
    with PaperStack(REPAIRED, compiled=True) as stack:
        for index in range(count):
            start = dataclasses.replace(
                scenario.start,
                position=scenario.start.position + random.uniform(-1, 1, 3) * (0.2, 0.02, 0.05),
                velocity=scenario.start.velocity + random.uniform(-0.05, 0.05, 3),
            )
            stack.reset()
            yield _fly_stack(f"start {index + 1}", stack, dataclasses.replace(scenario, start=start))


def _fly_stack(name: str, stack: PaperStack, scenario: Scenario) -> Run:
    # The walls are left out of the flight and measured afterwards, so that a miss shows its whole depth.
    flight = Flight(dataclasses.replace(scenario, obstacles=()))
    walls = Clearance(scenario.vehicle, scenario.obstacles)

    def clearance() -> float:
        trace = flight.result().trace
        return walls.closest(trace.times, trace.positions, trace.quaternions).distance

    answers: list[Answer] = []
    stale, past = 0, False
    while flight.outcome is None and stale < PATIENCE:
        if not past and (past := is_past(flight.state)) and clearance() <= 0:
            break
        answers.append(answer := stack.step(flight.state))
        stale = 0 if answer.fresh else stale + 1
        flight.command(answer.thrusts, answer.mode)
        flight.advance(slit.PERIOD)

    least, result = clearance(), flight.result()
    outcome = Outcome.COLLIDED.value if least <= 0 else SOLVER_FAILED if stale else result.outcome.value
    avoiding = [answer for answer in answers if answer.mode is Mode.AVOID]
    return Run(
        name,
        outcome,
        least,
        result.trace,
        [answer.cpu_seconds for answer in avoiding],
        [answer.status for answer in answers if not answer.succeeded],
        [_plan(answer.plan) for answer in avoiding if answer.fresh and answer.plan is not None],
        stack.settings.padding,
        wanders=not stack.settings.regularisation,
    )


def _plan(rows: Array) -> Plan:
    states = [model.to_state(0.0, row) for row in rows]
    return Plan(
        np.array([state.position for state in states]), np.array([state.quaternion for state in states])
    )


def _describe(settings: SlitSettings) -> str:
    words = [
        f"{settings.solver.upper()} mu={settings.barrier:g}",
        f"tolerance {settings.tolerance:g}",
        "smooth norm" if settings.slack_norm else "abs",
        "warm" if settings.warm else "cold",
    ]
    return ", ".join(words + ["flies unconverged iterates"] * settings.insist)
