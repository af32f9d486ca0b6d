"""The path that the user asks for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from rcoa_nmpc.declare import Array, number, vector
from rcoa_nmpc.errors import InputError

STOPS = ("at_end", "after_obstacles")
FORWARD: Final = "forward"
MAX_WAYPOINTS = 10_000


@dataclass(frozen=True, eq=False)
class Path:
    """Straight legs through waypoints. A single waypoint is a goal, reached by any route."""

    waypoints: Array  #: m, world frame, one a row
    speed: float | None = None  #: m/s; None takes the controller's `speed` setting
    stop: str = "at_end"  #: or "after_obstacles": brake to a hover once the hull is past them
    #: rad from east, or "forward" to look where it is going; None keeps the heading that the vehicle has
    heading: float | Literal["forward"] | None = None

    def __post_init__(self) -> None:
        if (
            not np.iterable(self.waypoints)
            or not hasattr(self.waypoints, "__len__")
            or not 1 <= len(self.waypoints) <= MAX_WAYPOINTS
        ):
            raise InputError(f"waypoints must be a list of 1 to {MAX_WAYPOINTS} points")
        points = np.array([vector(f"waypoints[{i}]", point) for i, point in enumerate(self.waypoints)])
        points.flags.writeable = False
        object.__setattr__(self, "waypoints", points)
        if self.speed is not None:
            object.__setattr__(self, "speed", number("speed", self.speed, 0.01, 100.0))
        if isinstance(self.heading, str):
            if self.heading != FORWARD:
                raise InputError(f"heading must be a number or {FORWARD!r}, not {self.heading!r}")
        elif self.heading is not None:
            object.__setattr__(self, "heading", number("heading", self.heading))
        if self.stop not in STOPS:
            raise InputError(f"stop must be {' or '.join(STOPS)}, not {self.stop!r}")
