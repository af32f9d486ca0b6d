"""The closed loop in one process."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from time import perf_counter
from typing import Any

from rcoa_nmpc.control.command import Command, Prediction
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult, Tick


def simulate(
    scenario: Scenario,
    seed: int = 0,
    *,
    controller: Any = None,
    whole_duration: bool = False,
    prediction_every: int = 0,
    on_tick: Callable[[Flight, State, Command], None] | None = None,
) -> FlightResult:
    """Fly a scenario in lockstep. The same scenario and seed give the same flight.

    `controller` is by default a new `Controller` for the scenario. One that is given is reset, and is not
    closed. It needs only `step`; `Controller`'s other methods are called if it has them.
    `prediction_every` records the plan of every so many ticks. `on_tick` sees the flight, the measured state
    and the command after each step.
    """
    flight = Flight(scenario, seed, whole_duration=whole_duration)
    ticks: list[Tick] = []
    predictions: list[Prediction] = []
    with contextlib.ExitStack() as stack:
        if controller is None:
            from rcoa_nmpc.control.controller import Controller

            controller = stack.enter_context(Controller(scenario.vehicle, scenario.controller))
        _call(controller, "reset")
        _call(controller, "set_bounds", scenario.bounds)
        _call(controller, "set_obstacles", flight.boxes(), flight.time)
        _call(controller, "set_path", scenario.path)
        _call(controller, "prepare", flight.sense() or flight.state)
        told, period, count = flight.present, 1.0 / scenario.controller.rate, 0
        while flight.outcome is None:
            if flight.present is not told:
                _call(controller, "set_obstacles", flight.boxes(), flight.time)
                told = flight.present
            if (state := flight.sense()) is not None:
                began = perf_counter()
                command = controller.step(state)
                seconds = perf_counter() - began
                ticks.append(Tick(state.time, seconds, command.thrusts, command.mode, command.fault))
                flight.command(command.thrusts, command.mode)
                if prediction_every and (len(ticks) - 1) % prediction_every == 0:
                    predictions.append(controller.prediction())
                if on_tick is not None:
                    on_tick(flight, state, command)
            _call(controller, "plan")
            count += 1
            flight.advance(count * period - flight.time)
        result = flight.result()
        status = _call(controller, "status") if result.outcome is Outcome.BLOCKED else None

    # A collision is noticed a little late, and what the controller did after it is of no interest.
    flown = tuple(tick for tick in ticks if tick.time <= result.duration)
    recorded = predictions[: -(-len(flown) // prediction_every)] if prediction_every else []
    reason = status.reason if status else ""
    return dataclasses.replace(result, ticks=flown, predictions=tuple(recorded), reason=reason)


def _call(controller: Any, method: str, *args: Any) -> Any:
    return getattr(controller, method)(*args) if hasattr(controller, method) else None
