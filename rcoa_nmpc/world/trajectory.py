"""The timed trajectory that the user asks for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import LARGEST, Array
from rcoa_nmpc.errors import InputError

MAX_SAMPLES = 100_000
#: s. Times that are closer than this do not increase: a ROS stamp in seconds resolves little better.
SHORTEST_INTERVAL = 1e-6


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where to be, and when. What is left out is worked out from the positions."""

    times: Array  #: s from the next state; those that are negative have passed
    positions: Array  #: m, world frame, a row for each time
    velocities: Array | None = None  #: m/s
    accelerations: Array | None = None  #: m/s²
    headings: Array | None = None  #: rad from east; None keeps the heading that the vehicle has

    def __post_init__(self) -> None:
        times = _numbers("times", self.times)
        if times.ndim != 1 or not 1 <= len(times) <= MAX_SAMPLES:
            raise InputError(f"times must be a list of 1 to {MAX_SAMPLES} numbers")
        if (stalled := np.diff(times) < SHORTEST_INTERVAL).any():
            index = int(stalled.argmax()) + 1
            raise InputError(
                f"times must increase, but times[{index}] is {times[index]:g} after {times[index - 1]:g}"
            )
        object.__setattr__(self, "times", times)
        for name in ("positions", "velocities", "accelerations", "headings"):
            if (given := getattr(self, name)) is not None or name == "positions":
                values, each = _numbers(name, given), () if name == "headings" else (3,)
                if values.shape != (len(times), *each):
                    raise InputError(
                        f"{name} must hold {'3 numbers' if each else 'a number'} for each of the "
                        f"{len(times)} times, but its shape is {values.shape}"
                    )
                object.__setattr__(self, name, values)


def _numbers(name: str, given: ArrayLike) -> Array:
    """A read-only copy, all finite."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers, or of rows of equal length") from None
    if not values.ndim:
        raise InputError(f"{name} must be a list, not {given!r}")
    if (bad := ~(np.abs(values) <= LARGEST)).any():
        index = int(np.argwhere(bad)[0, 0])
        raise InputError(f"{name}[{index}] must be finite and within ±{LARGEST:g}, not {values[index]}")
    values.flags.writeable = False
    return values
