"""What a scan costs the local map, beside OctoMap on the same scans."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.studies.bench.scans import Scene, camera_rays, forest, lidar_rays
from rcoa_nmpc.studies.bench.timing import Times
from rcoa_nmpc.studies.paper.tables import as_markdown
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan

LOG = logging.getLogger("rcoa_nmpc")

LIDAR, SMALL, LARGE = "Lidar, 20,000 rays", "Camera, 160 x 120", "Camera, 640 x 480"
LIDAR_RATE, CAMERA_RATE = 10.0, 30.0  #: Hz
LIDAR_SPEED, CAMERA_SPEED = 10.0, 6.0  #: m/s
#: OctoMap is so slow that it gets only one lidar scan of this many.
OCTOMAP_EVERY = 10


def measure(quick: bool) -> dict[str, Any]:
    """Flights into a forest. A scan's time is that of `add` and `obstacles` together."""
    LOG.info("timing the local map")
    random, radius = np.random.default_rng(0), hull_radius(load_scenario("forest").vehicle)
    scene, lidar_scans, frames = forest(random), 11 if quick else 100, 4 if quick else 60
    flights = {
        LIDAR: _lidar_flight(scene, lidar_scans, random),
        SMALL: _camera_flight(scene, (160, 120), frames, random),
        LARGE: _camera_flight(scene, (640, 480), frames // 2, random),
    }
    sensors = {name: _fly(LocalMap(radius), scans, name == LIDAR) for name, scans in flights.items()}
    lidar = sensors[LIDAR]
    return {
        "sensors": sensors,
        "octomap_over_ours": lidar["octomap_ms"] and lidar["octomap_ms"] / lidar["median_ms"],
        "share_of_core": sensors[LARGE]["mean_ms"] / 1e3 * CAMERA_RATE,
    }


def as_sections(study: dict[str, Any]) -> Iterator[str]:
    """The figures as Markdown."""
    yield "### The local map\n"
    yield as_markdown(
        [
            {
                "Scan": name,
                "Median, ms": f"{row['median_ms']:.2f}",
                "Worst, ms": f"{row['max_ms']:.2f}",
                "OctoMap's median, ms": row["octomap_ms"] and f"{row['octomap_ms']:.0f}",
                "Boxes that changed, median": row["changed_boxes"],
                "Boxes, most": row["most_boxes"],
                "Memory, MB": f"{row['memory_bytes'] / 1e6:.0f}",
            }
            for name, row in study["sensors"].items()
        ]
    )
    if study["octomap_over_ours"] is None:
        yield "Not compared: OctoMap's binding, `pyoctomap`, is not installed.\n"


def _fly(local_map: LocalMap, scans: Iterator[Scan], with_octomap: bool) -> dict[str, Any]:
    def update(scan: Scan) -> tuple[Array, ...]:
        local_map.add(scan)
        return local_map.obstacles()

    octomap = _octomap(local_map.cell) if with_octomap else None
    ours, theirs, before, changed, totals = Times(), Times(), local_map.obstacles(), [], []
    for number, scan in enumerate(scans):
        tables = ours.of(update, scan)
        changed.append(sum(len(new) for new, old in zip(tables, before, strict=True) if new is not old))
        totals.append(sum(map(len, tables)))
        before = tables
        if octomap is not None and number % OCTOMAP_EVERY == 0:
            returns = scan.points[np.isfinite(scan.points).all(axis=1)] @ scan.rotation.T + scan.position
            theirs.of(octomap.insertPointCloud, returns, scan.position.copy(), scan.sensor.range)
    return {
        **ours.figures(),
        "mean_ms": 1e3 * float(np.mean(ours.seconds)),
        "octomap_ms": theirs.figures()["median_ms"],
        "changed_boxes": int(np.median(changed)),
        "most_boxes": max(totals),
        "memory_bytes": local_map.memory_bytes,
    }


def _octomap(resolution: float) -> Any:
    try:
        import pyoctomap
    except ImportError:
        return None
    return pyoctomap.OcTree(resolution)


def _lidar_flight(scene: Scene, count: int, random: np.random.Generator) -> Iterator[Scan]:
    lidar = Lidar()
    for time in np.arange(count) / LIDAR_RATE:
        rays, position = lidar_rays(lidar, 20_000, random), (10 + LIDAR_SPEED * time, 0.0, 1.5)
        yield scene.scan(lidar, rays, position, random, noise=0.02, time=time)


def _camera_flight(
    scene: Scene, pixels: tuple[int, int], count: int, random: np.random.Generator
) -> Iterator[Scan]:
    camera, trunks = Camera(), np.asarray(scene.trunks)
    rays = camera_rays(camera, *pixels)
    for time in np.arange(count) / CAMERA_RATE:
        x = 20 + CAMERA_SPEED * time
        in_reach = Scene(
            scene.boxes, trunks[np.abs(trunks[:, 0] - x - camera.range / 2) < camera.range / 2 + 1.5]
        )
        yield in_reach.scan(camera, rays, (x, 0.0, 1.5), random, noise=0.01, time=time)
