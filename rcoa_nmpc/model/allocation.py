"""How the rotors that still work share the lift and the torques."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.balance import STEERING_ROOM, balanced_thrusts, is_independent
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.model.vehicle import Vehicle


@dataclass(frozen=True, eq=False)
class Allocation:
    """A lost rotor's columns are zero, and it hovers at the least thrust."""

    gain: Array  #: from thrusts to the acceleration along the up axis and the three angular accelerations
    side_gain: Array  #: to the accelerations forwards and to the left
    inverse_gain: Array  #: from those four to thrusts, limits aside
    hover: Array  #: N
    steering: NDArray[np.intp]  #: the indices of the rotors that have room both ways in a hover
    holds_heading: bool


@lru_cache(maxsize=256)
def allocation(vehicle: Vehicle, lost: tuple[int, ...] = ()) -> Allocation:
    """Raises `ValueError` unless the vehicle `flies_without` those rotors."""
    count = len(vehicle.rotors)
    live = np.delete(np.arange(count), list(lost))
    hover, holds_heading, steering = vehicle.hover_thrusts, True, live
    mixer, sideways = vehicle.mixer, vehicle.axes.T[:2]
    mixer[:, list(lost)] = sideways[:, list(lost)] = 0.0
    if lost:
        thrusts, holds_heading = _hover(vehicle, mixer[:, live])
        hover[...], hover[live] = vehicle.thrust_min, thrusts
        hover[live] *= vehicle.mass * GRAVITY / np.linalg.norm(thrusts @ vehicle.axes[live])
        room = hover[live] - vehicle.thrust_min
        loaded = live[room > STEERING_ROOM * room.mean()]
        steering = loaded if not holds_heading and is_independent(mixer[:3, loaded]) else live
    gain = mixer / np.append(vehicle.mass, vehicle.inertia)[:, None]
    if count == len(gain):
        inverse = np.linalg.inv(gain)
    else:
        steered, inverse = 4 if holds_heading else 3, np.zeros((count, len(gain)))
        inverse[steering, :steered] = np.linalg.pinv(gain[:steered, steering])
        inverse[live, 0] = hover[live] / (gain[0] @ hover)
    return Allocation(gain, sideways / vehicle.mass, inverse, hover, steering, holds_heading)


def flies_without(vehicle: Vehicle, lost: tuple[int, ...]) -> bool:
    """Whether the other rotors can bear the vehicle, and still steer its roll and pitch."""
    try:
        allocation(vehicle, lost)
    except ValueError:
        return False
    return True


def _hover(vehicle: Vehicle, mixer: Array) -> tuple[Array, bool]:
    """The thrusts of the mixer's rotors, and whether they leave room to steer the heading too."""
    load = vehicle.mass * GRAVITY, (vehicle.thrust_min, vehicle.thrust_max)
    if (thrusts := balanced_thrusts(mixer, *load, STEERING_ROOM)) is not None:
        return thrusts, True
    thrusts = balanced_thrusts(mixer[:3], *load, avoided=mixer[3])
    if thrusts is None or balanced_thrusts(mixer[:3], *load, STEERING_ROOM) is None:
        raise ValueError("the other rotors cannot bear and steer the vehicle")
    return thrusts, False
