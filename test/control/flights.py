"""What the flight tests share: walls, flights with a user who interferes, and their verdicts."""

import itertools
import math

import numpy as np
from scenarios import box

from rcoa_nmpc import Controller, ControllerSettings, load_vehicle, simulate
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits


def limits_of(vehicle, **settings):
    return VehicleLimits.of(load_vehicle(vehicle), ControllerSettings(**settings))


def bounds(low, high):
    return {"min": low, "max": high}


def walls(corners, thickness=0.2, height=10.0):
    """Upright walls along a line of (x, y) corners."""
    return [
        box(
            ((x0 + x1) / 2, (y0 + y1) / 2, 2),
            (math.hypot(x1 - x0, y1 - y0) + thickness, thickness, height),
            rpy_deg=(0, 0, math.degrees(math.atan2(y1 - y0, x1 - x0))),
        )
        for (x0, y0), (x1, y1) in itertools.pairwise(corners)
    ]


def between(low, high):
    """The box with these two corners."""
    low, high = np.array(low, dtype=float), np.array(high, dtype=float)
    return box(((low + high) / 2).tolist(), (high - low).tolist())


def fly_with(scenario, user, **options):
    """`user` gets the controller and the true state after each tick."""
    with Controller(scenario.vehicle, scenario.controller) as controller:

        def on_tick(flight, *_):
            user(controller, flight.state)

        return simulate(scenario, controller=controller, on_tick=on_tick, **options)


def every(period, state):
    """Whether this tick is one of those that are `period` seconds apart."""
    return round(state.time * 100) % round(period * 100) == 0


def story(result):
    return (
        f"{result.outcome.value} at {result.trace.positions[-1].round(2)} after {result.duration:.1f} s and "
        f"{result.distance_flown:.1f} m, clearance {result.min_clearance:.3f} m: {result.reason}"
    )


def ended(result, outcome):
    """The result, which must have this outcome, with no contact and no faulty tick."""
    assert result.outcome == outcome, story(result)
    assert result.min_clearance > 0
    assert {tick.fault for tick in result.ticks} == {""}
    return result


def peak_tilt_deg(result):
    return math.degrees(result.trace.tilts.max())
