"""Run by test_map_sanitizers.py: works the C of the map, the planner or the QP, under the given flags."""

import os
import sys

import numpy as np
from map_checks import KINDS, look, table, wall
from random_qps import NODES, random_qp

from rcoa_nmpc import load_scenario, simulate
from rcoa_nmpc.mapping import native as mapping_native
from rcoa_nmpc.mapping.local_map import LocalMap
from rcoa_nmpc.planning import native as planning_native
from rcoa_nmpc.solvers import calls, stagewise_qp
from rcoa_nmpc.solvers.cache import load_library
from rcoa_nmpc.solvers.qp import StepStatus
from rcoa_nmpc.studies.bench.scans import Scene
from rcoa_nmpc.world.sensors import Camera, Lidar, Scan

SENSORS = (
    Camera(),
    Camera(fov_deg=(1, 170), range=0.1),
    Camera(fov_deg=(170, 1), range=1000, no_return_is_free=False),
    Lidar(),
    Lidar(elevation_deg=(-90, 90), range=1000),
    Lidar(elevation_deg=(0, 1e-9)),
)


def use(local_map, scan, random):
    local_map.add(scan)
    local_map.mark_flown(scan.position)
    local_map.seen_free(
        np.vstack([scan.position + random.normal(0, 3, (50, 3)), scan.position, [np.nan, np.inf, 1e300]])
    )
    assert np.isfinite(table(local_map)).all()
    assert np.isfinite(local_map.points()).all()


def odd_clouds(random):
    yield np.zeros((0, 3))
    yield np.ones((500, 3))
    yield random.integers(0, 2**32, (2000, 3), dtype=np.uint32).view(np.float32)
    yield random.normal(size=(2000, 3)) * 10 ** random.uniform(-8, 16, (2000, 1))
    yield random.integers(-2, 3, (500, 3))
    yield random.normal(0, 0.7, (4000, 3))


def work_the_map():
    random = np.random.default_rng(0)
    local_map, scene = (
        LocalMap(0.25),
        Scene([wall(3), [[-50, -50, -2], [50, 50, -1]]], [[1.5, 0.5, 0.1, 0, 0.2, 3]], yaw=0.6),
    )
    for number in range(9):
        use(local_map, look(KINDS[number % 3], scene if number < 4 else Scene(), (0, 0, 0), random), random)
    for sensor, radius in zip(SENSORS, (0.25, 0.001, 2.0) * 2, strict=True):
        local_map, place = LocalMap(radius), random.choice([-5e6, 0, 5e6], 3)
        for points in odd_clouds(random):
            turn = random.normal(size=4)
            use(
                local_map,
                Scan(random.uniform(-1e11, 1e11), sensor, place, turn / np.linalg.norm(turn), points),
                random,
            )
    # More returns than are used, in more blocks than are kept.
    crowd = random.uniform(-60, 60, (1_100_000, 3))
    crowd[200_000:] = np.nan
    use(LocalMap(0.25), Scan(0, SENSORS[4], (0, 0, 0), (1, 0, 0, 0), crowd), random)
    print("mapped")


def work_the_planner():
    """And the QP, as a quadrotor flies it."""
    for name in ("narrow_passage", "dead_end", "crossing_traffic"):
        print(name, simulate(load_scenario(name)).outcome.value)
    assert planning_native.library() is not None


def work_the_qp():
    """From a few rows that bind to more than it has room for, warm and shifted, and then on bad numbers."""
    for count in (7, 12):
        statuses = set()
        for seed, crowding in enumerate((0, 1, 2, 4, 30)):
            data, linear, qp = random_qp(count, seed, compiled=True, crowding=crowding)
            for nodes in (0, 1, 2, NODES + 1):
                statuses.add(qp.step())
                qp.shift(nodes)
            packed = (linear.faces.packed, linear.limits.packed, linear.quadratics)
            for numbers in (linear.transitions[0, :4], *(each.numbers[0, :4, 1] for each in packed)):
                for bad in (1e30, -np.inf, np.nan):
                    kept, numbers[...] = numbers.copy(), bad
                    statuses.add(qp.step())
                    numbers[...] = kept
            qp.forget()
            assert np.isfinite(data.commands).all()
        assert statuses == set(StepStatus)
        print("solved", count)


def load_sanitized(name, source, options):
    kept = [option for option in options if option.startswith(("-D", "-I"))]
    return load_library(name, source, (*kept, *sys.argv[2:]))


if __name__ == "__main__":
    del os.environ["LD_PRELOAD"]  # it would slow the compiler
    mapping_native.load_library = planning_native.load_library = stagewise_qp.load_library = load_sanitized
    calls.load_library = load_sanitized
    {"map": work_the_map, "planner": work_the_planner, "qp": work_the_qp}[sys.argv[1]]()
