"""A velocity command, as a joystick gives it."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import Array, number, vector
from rcoa_nmpc.errors import InputError

#: A command holds for this many seconds. Without another, the vehicle then hovers.
STICK_TIMEOUT = 0.5
WORLD, HEADING = "world", "heading"


@dataclass(frozen=True, eq=False)
class Stick:
    """What is beyond the vehicle's limits is flown at those limits."""

    velocity: Array  #: m/s
    yaw_rate: float = 0.0  #: rad/s, anticlockwise from above
    frame: str = WORLD  #: or "heading": x forward, y left and z up, level and turning with the vehicle

    def __post_init__(self) -> None:
        object.__setattr__(self, "velocity", vector("velocity", self.velocity))
        object.__setattr__(self, "yaw_rate", number("yaw_rate", self.yaw_rate))
        if not isinstance(self.frame, str) or self.frame not in (WORLD, HEADING):
            raise InputError(f"frame must be {WORLD} or {HEADING}, not {self.frame!r}")

    @property
    def is_centred(self) -> bool:
        """Whether it asks for no motion at all."""
        return not (self.velocity.any() or self.yaw_rate)
