"""From rotor thrusts to the speeds that Gazebo's motor model takes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.vehicle import Vehicle

_ASSUMED_TOP_SPEED = 1000.0  # rad/s


def motor_constant(vehicle: Vehicle) -> float:
    """Thrust over squared speed. Where the vehicle gives none, any will do that the world shares."""
    return vehicle.motor_constant or vehicle.thrust_max / _ASSUMED_TOP_SPEED**2


def rotor_speeds(vehicle: Vehicle, thrusts: ArrayLike) -> Array:
    """Speeds in rad/s by Gazebo's motor index. They are positive whichever way a rotor spins."""
    speeds = np.empty(len(vehicle.rotors))
    limited = np.clip(np.asarray(thrusts, dtype=float), 0.0, vehicle.thrust_max)
    speeds[list(vehicle.motor_order)] = np.sqrt(limited / motor_constant(vehicle))
    return speeds
