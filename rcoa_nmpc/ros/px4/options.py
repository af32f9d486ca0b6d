"""What a user may set of the PX4 adapter."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.model.vehicle import Triple

BODY_RATES = "body_rates"
MOTORS = "motors"


@dataclass(frozen=True, kw_only=True)
class Px4Options:
    """The parameters that the PX4 node has beyond those of every controller node."""

    output: str = setting(BODY_RATES, "", "What PX4 is sent.", choices=(BODY_RATES, MOTORS))
    auto_takeoff: bool = setting(False, "", "Arm and take off, once, as soon as PX4 is ready.")
    takeoff_height: float = setting(2.0, "m", "How far a take-off climbs.", 0.3, 100.0)
    takeoff_speed: float = setting(1.0, "m/s", "How fast it climbs.", 0.1, 10.0)
    origin: Triple = setting((0.0, 0.0, 0.0), "m", "Where PX4's local origin lies in the world frame.")

    def __post_init__(self) -> None:
        check_declared(self)
