"""Fly a scenario to its end in one process."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.flight_computer import checked_slowdown
from rcoa_nmpc.sim.referee import REST_SPEED, REST_TIME
from rcoa_nmpc.sim.result import FlightResult


def simulate(
    scenario: Scenario,
    seed: int = 0,
    *,
    controller: Any = None,
    whole_duration: bool = False,
    prediction_every: int = 0,
    on_tick: Callable[[Flight, State, Command], None] | None = None,
    slowdown: float = 0.0,
) -> FlightResult:
    """Fly a scenario in lockstep. Without `slowdown`, the same scenario and seed give the same flight.

    `controller` is by default a new `Controller` for the scenario. One that is given is reset, and is not
    closed. It needs only `step`; `Controller`'s other methods are called if it has them.
    `prediction_every` records the plan of every so many ticks, and some of what the sensors saw.
    `on_tick` sees the flight, the measured state and the command after each step.
    With `slowdown`, each tick and each plan acts only after that many times
    the CPU time that it took, and a tick that overruns is followed by one on the newest state.
    """
    # Importing this module must not load the solvers.
    from rcoa_nmpc.control.controller import Controller
    from rcoa_nmpc.sim.closed_loop import ClosedLoop

    flight, slowdown = Flight(scenario, seed, whole_duration=whole_duration), checked_slowdown(slowdown)
    with contextlib.ExitStack() as stack:
        if controller is None:
            controller = stack.enter_context(Controller(scenario.vehicle, scenario.controller))
        loop = ClosedLoop(
            flight, controller, slowdown=slowdown, prediction_every=prediction_every, on_tick=on_tick
        )
        stack.enter_context(loop).prepare()
        # Without a planner, a vehicle that has come to rest will go nowhere.
        last_under_way = 0.0
        while flight.outcome is None and flight.time < last_under_way + 2 * REST_TIME:
            loop.advance()
            if whole_duration or not loop.planner_killed or math.hypot(*flight.state.velocity) >= REST_SPEED:
                last_under_way = flight.time
        return loop.result()
