"""A controller node's parameters for cameras, lidars and maps."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.map_file import DEFAULT_RESOLUTION
from rcoa_nmpc.formats.maps.octomap import RESOLUTIONS
from rcoa_nmpc.world.sensors import Camera, Lidar
from rcoa_nmpc.world.simulated_sensors import MAX_SENSORS


@dataclass(frozen=True, kw_only=True)
class SensorOptions:
    """What no message tells of a sensor. A scenario's own sensors need none of it."""

    expected_sensors: int = setting(0, "", "Hover until this many sensors have sent a scan.", 0, MAX_SENSORS)
    points_sensor: str = setting(
        "auto",
        "",
        "What sends `points`. Auto: a camera if the frame is optical or has camera_info, or else a lidar.",
        choices=("auto", "lidar", "camera"),
    )
    lidar_range: float = setting(Lidar.range, "m", "How far a lidar is sure to see an obstacle.", 0.1, 1000.0)
    lidar_elevation_deg: tuple[float, float] = setting(
        Lidar.elevation_deg, "°", "A lidar's lowest and highest ray.", -90.0, 90.0
    )
    lidar_no_return_is_free: bool = setting(True, "", "Whether a direction with no return is empty.")
    camera_range: float = setting(Camera.range, "m", "How far a camera is sure to see one.", 0.1, 1000.0)
    camera_fov_deg: tuple[float, float] = setting(
        Camera.fov_deg, "°", "Across and up, for a camera's cloud that has no camera_info.", 1.0, 170.0
    )
    camera_no_return_is_free: bool = setting(False, "", "Whether a pixel of zero or NaN is empty.")
    map_file: str = setting("", "", "A .pcd, .ply or .bt map, in the world frame.")
    map_resolution: float = setting(DEFAULT_RESOLUTION, "m", "The cell of a map of points.", *RESOLUTIONS)

    def __post_init__(self) -> None:
        check_declared(self)
        if self.lidar_elevation_deg[0] >= self.lidar_elevation_deg[1]:
            raise InputError(f"parameter lidar_elevation_deg must rise, not {list(self.lidar_elevation_deg)}")

    def lidar(self) -> Lidar:
        return Lidar(
            range=self.lidar_range,
            elevation_deg=self.lidar_elevation_deg,
            no_return_is_free=self.lidar_no_return_is_free,
        )

    def camera(self, fov_deg: tuple[float, float] | None) -> Camera:
        return Camera(
            range=self.camera_range,
            fov_deg=fov_deg or self.camera_fov_deg,
            no_return_is_free=self.camera_no_return_is_free,
        )
