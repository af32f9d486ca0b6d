"""A flight's cameras and lidars: what each returns, and when that arrives."""

from __future__ import annotations

import dataclasses
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from transforms3d.quaternions import qmult

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.link import Sensor
from rcoa_nmpc.sim.ray_caster import Floats, RayCaster
from rcoa_nmpc.sim.ray_patterns import camera_rays, lidar_rays
from rcoa_nmpc.sim.solids import Solids
from rcoa_nmpc.world.sensors import Scan
from rcoa_nmpc.world.simulated_sensors import SimulatedLidar, SimulatedSensor

#: Apart from the streams of a `Flight` and of its `ObstacleSensor`.
_STREAM = 2000
_INSTANT = 1e-6  # s; the flight's clock may stop just short of a whole period


@dataclass(frozen=True, eq=False)
class Reading:
    """One image or sweep. NaN marks a ray that did not return."""

    index: int  #: of the sensor, in the scenario's list
    scan: Scan  #: with a point for every ray, at the pose that was measured
    depth: Floats | None  #: m along a camera's axis, rows by columns from the top left; None for a lidar


class RangeSensors:
    """All of a scenario's sensors. They see the obstacles, the map and the floor, but not the vehicle."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self._sensors = scenario.sensors
        streams = np.random.SeedSequence(seed, spawn_key=(_STREAM,)).spawn(1 + len(self._sensors))
        odometry, *self._randoms = map(np.random.default_rng, streams)
        self._odometry = Sensor(dataclasses.replace(scenario.plant, dropout=0.0), odometry)
        ground = None if scenario.bounds is None else float(scenario.bounds.min[2])
        self._caster = RayCaster(Solids(scenario.obstacles, scenario.map), ground)
        self._due = [0.0] * len(self._sensors)
        self._on_the_way: list[deque[Reading]] = [deque() for _ in self._sensors]

    def poll(self, true: State, *, at_once: bool = False) -> list[Reading]:
        """Take the readings that are due, and give those that have arrived. `at_once` skips the delay."""
        now, arrived = true.time + _INSTANT, []
        for index, (mounted, queue) in enumerate(zip(self._sensors, self._on_the_way, strict=True)):
            if self._due[index] <= now < (mounted.kill_at or math.inf):
                self._due[index] = (math.floor(now * mounted.rate) + 1) / mounted.rate
                queue.append(self.read(index, true))
            while queue and (at_once or queue[0].scan.time + mounted.delay <= now):
                arrived.append(queue.popleft())
        return arrived

    def read(self, index: int, true: State) -> Reading:
        """What one sensor returns from this state. All its rays are cast at the same instant."""
        mounted, random = self._sensors[index], self._randoms[index]
        is_lidar = isinstance(mounted, SimulatedLidar)
        rays = lidar_rays(mounted, random) if isinstance(mounted, SimulatedLidar) else camera_rays(mounted)
        position, quaternion = _pose(mounted, true)
        in_world = rotation_body_to_world(quaternion).astype(np.float32) @ rays.reshape(3, -1)
        ranges = self._caster.ranges(true.time, position, in_world.reshape(rays.shape), mounted.sensor.range)
        if mounted.noise:
            returned = np.flatnonzero(ranges > 0)
            exact = ranges.take(returned)
            # An error of noise·depth² in depth is one of noise·depth·range along the ray.
            spread = mounted.noise if is_lidar else mounted.noise * exact**2 * rays[0].take(returned)
            noisy = exact + spread * random.standard_normal(len(exact), np.float32)
            ranges.put(returned, np.where((noisy > 0) & (noisy < mounted.sensor.range), noisy, np.nan))
        if mounted.dropout:
            ranges[random.random(ranges.shape, np.float32) < mounted.dropout] = np.nan
        points = rays * ranges
        pose = _pose(mounted, self._odometry.measure(true) or true)
        sensor = dataclasses.replace(mounted.sensor, name=f"sensors[{index}]" if self._sensors[1:] else "")
        scan = Scan(true.time, sensor, *pose, np.stack(list(points), axis=-1).reshape(-1, 3))
        return Reading(index, scan, None if is_lidar else points[0])


def _pose(mounted: SimulatedSensor, body: State) -> tuple[Array, Array]:
    position = body.position + rotation_body_to_world(body.quaternion) @ mounted.position
    return position, qmult(body.quaternion, quaternion_from_rpy(np.radians(mounted.rpy_deg)))
