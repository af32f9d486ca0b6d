"""The controller's settings."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.errors import InputError

#: How many of its last commands the controller remembers, to predict through the delay.
COMMANDS_IN_FLIGHT = 32


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """What a user may set. The defaults suit any vehicle, since the costs scale with its numbers."""

    horizon: str = setting(
        "default", "", "The steps that the tick looks ahead.", choices=("default", "paper")
    )
    rate: float = setting(100.0, "Hz", "How often `step` is called.", 20.0, 2000.0)
    delay: float = setting(0.0, "s", "From a state's stamp until its command reaches the rotors.", 0.0, 0.2)
    speed: float = setting(3.0, "m/s", "Cruise speed of a goal or path that names none.", 0.01, 100.0)
    margin: float = setting(0.03, "m", "The gap aimed for between hull and box where it is tight.", 0.0, 5.0)
    preferred_margin: float = setting(0.15, "m", "The gap kept wherever there is room for it.", 0.0, 5.0)
    margin_deviations: float = setting(
        2.0, "", "Both margins grow by so many of the position's stated standard deviations.", 0.0, 10.0
    )
    acceleration: float = setting(
        8.0, "m/s²", "Most that the reference speeds up, brakes or turns.", 0.1, 100.0
    )
    funnel_speed: float = setting(3.0, "m/s", "How fast the funnel of a narrow gap closes in.", 0.01, 100.0)
    position_weight: float = setting(1.0, "", "Scales the cost of position and velocity errors.", 0.05, 20.0)
    attitude_weight: float = setting(1.0, "", "Scales the cost of attitude and rate errors.", 0.05, 20.0)
    effort_weight: float = setting(1.0, "", "Scales the cost of thrust and of its changes.", 0.05, 20.0)
    planner: bool = setting(True, "", "Check and refine the route over a long horizon.")
    learn_torque: bool = setting(
        True, "", "Estimate torque errors and extra delay. Off under an autopilot's rate loop."
    )
    velocity_noise: float = setting(0.03, "m/s", "Standard deviation of the odometry's velocity.", 1e-4, 10.0)
    rate_noise: float = setting(0.02, "rad/s", "Standard deviation of the odometry's body rates.", 1e-4, 10.0)
    avoidance: str = setting(
        "rncoa",
        "",
        "`ellipsoid` puts hard ellipsoids round the boxes, to compare.",
        choices=("rncoa", "ellipsoid"),
    )
    unseen: str = setting(
        "avoid",
        "",
        "Whether space that no sensor has seen is kept out of. It counts once a scan has come.",
        choices=("avoid", "free"),
    )

    def __post_init__(self) -> None:
        check_declared(self)
        if self.delay * self.rate > COMMANDS_IN_FLIGHT - 4:
            raise InputError(
                f"a delay of {self.delay:g} s at a rate of {self.rate:g} Hz leaves more than "
                f"{COMMANDS_IN_FLIGHT - 4} commands in flight; lower the rate"
            )
