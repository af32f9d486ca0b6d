"""The cameras and lidars of a scenario: where each is mounted, and how it errs."""

from __future__ import annotations

from dataclasses import dataclass, field

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.vehicle import Triple
from rcoa_nmpc.world.sensors import Camera, Lidar

MAX_SENSORS = 16


@dataclass(frozen=True, kw_only=True)
class SimulatedSensor:
    """What both kinds have. Of all this, the controller learns only `sensor` and the pose of each scan."""

    sensor: Camera | Lidar
    position: Triple = setting((0.0, 0.0, 0.0), "m", "Where it is, in the body frame.", -10.0, 10.0)
    rpy_deg: Triple = setting((0.0, 0.0, 0.0), "°", "How it is turned from the body.", -360.0, 360.0)
    rate: float = setting(10.0, "Hz", "Scans a second; at most one in each tick.", 0.1, 1000.0)
    delay: float = setting(0.0, "s", "From a scan's stamp until the controller has it.", 0.0, 1.0)
    noise: float = setting(0.0, "m", "Standard deviation of a range; for a camera, at 1 m.", 0.0, 10.0)
    dropout: float = setting(0.0, "", "Chance that each return is lost.", 0.0, 1.0)
    kill_at: float = setting(0.0, "s", "When it falls silent for good. 0: never.", 0.0, 1200.0)

    def __post_init__(self) -> None:
        check_declared(self)


@dataclass(frozen=True, kw_only=True)
class SimulatedCamera(SimulatedSensor):
    """A pinhole depth camera. The noise on a depth grows with its square, as that of stereo does."""

    sensor: Camera = field(default_factory=Camera)
    rate: float = setting(30.0, "Hz", "Images a second; at most one in each tick.", 0.1, 1000.0)
    pixels: tuple[int, int] = setting((160, 120), "", "Across and up.", 1, 2000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(count % 1 for count in self.pixels):
            raise InputError(f"pixels must be whole numbers, not {list(self.pixels)}")
        object.__setattr__(self, "pixels", tuple(map(int, self.pixels)))


@dataclass(frozen=True, kw_only=True)
class SimulatedLidar(SimulatedSensor):
    """A lidar whose rays fall elsewhere in each scan."""

    sensor: Lidar = field(default_factory=Lidar)
    points: int = setting(20_000, "", "Rays in a scan, rounded down to fill whole rows.", 1, 2_000_000)
