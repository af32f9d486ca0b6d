"""A controller node's own parameters. The vehicle's and the controller's are declared with their classes."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.ros.scheduling import PRIORITY


@dataclass(frozen=True, kw_only=True)
class ControllerOptions:
    """How a controller's node is set up, and how it treats its inputs."""

    scenario: str = setting(
        "",
        "",
        "A scenario, by name or file, to take the vehicle, settings, bounds and manner of flight from.",
    )
    vehicle: str = setting("", "", "A preset or a vehicle file. Empty: the scenario's, or else `paper`.")
    controller_file: str = setting("", "", "A file of controller settings, in place of the scenario's.")
    frame: str = setting("", "", "The world frame. Empty: that of the first valid odometry.")
    realtime: bool = setting(
        True, "", "False for a simulator that waits for each command: no watchdog, and repeatable flights."
    )
    priority: int = setting(
        PRIORITY, "", "The real-time priority to take with `realtime`, where allowed. 0 takes none.", 0, 99
    )
    odometry_timeout: float = setting(
        0.5, "s", "Without odometry, commands go on for this long and then stop.", 0.0, 60.0
    )
    obstacle_timeout: float = setting(
        1.0, "s", "A moving box, or the stream of detections, is stale after this long.", 0.01, 3600.0
    )
    display_rate: float = setting(10.0, "Hz", "Rate of `predicted_path`, `markers` and `mode`.", 0.1, 100.0)

    def __post_init__(self) -> None:
        check_declared(self)
