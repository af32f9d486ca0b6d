"""The controller's settings."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """What a user may set. The defaults suit any vehicle, since the costs scale with its numbers."""

    horizon: str = setting(
        "default", "", "The steps that the tick looks ahead.", choices=("default", "paper")
    )
    rate: float = setting(100.0, "Hz", "How often `step` is called.", 20.0, 2000.0)
    delay: float = setting(0.0, "s", "From a state's stamp until its command reaches the rotors.", 0.0, 0.2)
    speed: float = setting(3.0, "m/s", "Cruise speed of a goal or path that names none.", 0.01, 100.0)
    margin: float = setting(0.03, "m", "Least gap kept between the hull and a box.", 0.0, 5.0)
    planner: bool = setting(True, "", "Check and refine the route over a long horizon.")

    def __post_init__(self) -> None:
        check_declared(self)
