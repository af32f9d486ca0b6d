"""What geometry and thrust allow a vehicle, whatever its controller. All at a constant heading along x."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.studies.campaigns.window import Window

ROLL, PITCH = 0, 1

_airframe = lru_cache(maxsize=8)(Airframe)


def span(vehicle: Vehicle, directions_body: Array) -> Array:
    """The physical vehicle's width along unit directions, in metres."""
    airframe = _airframe(vehicle)
    return airframe.reach_along(directions_body) + airframe.reach_along(-directions_body)


def rolled_width(vehicle: Vehicle, rolls: Array) -> Array:
    """The width of the upright slit that the vehicle just fits at each roll angle."""
    return span(vehicle, np.stack([np.zeros_like(rolls), np.cos(rolls), -np.sin(rolls)], axis=-1))


def level_width(vehicle: Vehicle) -> float:
    """The width of the slit that the vehicle just fits when level."""
    return float(rolled_width(vehicle, np.zeros(1))[0])


def turn_time(vehicle: Vehicle, axis: int, angle: float) -> float:
    """The least seconds in which it can roll or pitch by an angle from rest, within its rate limit."""
    levers = vehicle.mixer[1 + axis]
    torque = levers @ np.where(levers > 0, vehicle.thrust_max, vehicle.thrust_min)
    acceleration = float(torque) / vehicle.inertia[axis]
    peak = min(math.sqrt(2 * angle * acceleration), vehicle.max_body_rates[axis])
    return angle / peak + peak / (2 * acceleration)


def _most_acceleration(vehicle: Vehicle) -> float:
    return float(vehicle.thrust_max / vehicle.hover_thrusts.max() * GRAVITY)


def _level_acceleration(vehicle: Vehicle) -> float:
    return math.sqrt(_most_acceleration(vehicle) ** 2 - GRAVITY**2)


def best_mean_speed(vehicle: Vehicle, speed: float, distance: float) -> float:
    """From rest to rest along a level line in the open, at full thrust, with no drag and no time to tilt."""
    level = _level_acceleration(vehicle)
    peak = min(speed, vehicle.max_speed, math.sqrt(level * distance))
    return distance / (distance / peak + peak / level)


def braking_distance(vehicle: Vehicle, speed: float) -> float:
    """Metres to stop from level flight: coasting while it pitches up, then at full thrust and one height."""
    most = _most_acceleration(vehicle)
    # It comes to rest at that pitch, so the second half of the turn mirrors the first.
    pitching = vehicle.motor_lag + 2 * turn_time(vehicle, PITCH, math.acos(GRAVITY / most) / 2)
    return float(speed * pitching + speed**2 / (2 * _level_acceleration(vehicle)))


def slit_speeds(vehicle: Vehicle, window: Window, run_up: float) -> tuple[float, float] | None:
    """The least and the greatest speed through an upright window; None if the vehicle fits at no roll.

    Rolled, it cannot hold its height without drifting into a wall, so it must be thrown through: the arc has
    to fit the window's height. And it must have rolled within the `run_up` metres before the wall.
    """
    rolls = np.radians(np.linspace(0.0, 90.0, 361))
    fits = rolled_width(vehicle, rolls) <= window.width
    if not fits.any():
        return None
    roll = float(rolls[fits.argmax()])
    if roll == 0:
        return 0.0, math.inf
    length = float(span(vehicle, np.array([1.0, 0.0, 0.0])))
    headroom = window.height - float(rolled_width(vehicle, np.array([math.pi / 2 - roll]))[0])
    longest_throw = math.sqrt(8 * headroom / GRAVITY)
    return (window.depth + length) / longest_throw, (run_up - length / 2) / turn_time(vehicle, ROLL, roll)
