"""Small builders for the scenarios that the controller's tests fly."""

import dataclasses
import json

import numpy as np
from transforms3d.quaternions import qmult

from rcoa_nmpc import Box, Path, State
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world

ROOM = {"min": (-12, -4, 0), "max": (20, 4, 4)}


def box(center, size, faces=None, **more):
    return {"center": center, "size": size, **more} | ({"pass": faces} if faces else {})


def window(center, width, height, depth=0.3, **more):
    """Four walls across the x axis."""
    x, y, z = center
    sides = [box((x, y + side * (width / 2 + 3), z), (depth, 6, 8), **more) for side in (-1, 1)]
    return sides + [box((x, y, z + up * (height / 2 + 2)), (depth, width, 4), **more) for up in (-1, 1)]


def make_scenario(start, waypoints, obstacles=(), *, speed=4, velocity=(0, 0, 0), stop="at_end", **more):
    document = {
        "version": 1,
        "vehicle": "paper",
        "start": {"position": start, "velocity": velocity},
        "path": {"waypoints": waypoints, "speed": speed, "stop": stop},
        "duration": 20,
        "obstacles": list(obstacles),
    }
    return parse_scenario(json.dumps(document | more))


def moved(scenario, heading, offset):
    """The whole scenario turned about the vertical, and then shifted."""
    turn = quaternion_from_rpy((0, 0, heading))
    rotation, start, path = rotation_body_to_world(turn), scenario.start, scenario.path
    return dataclasses.replace(
        scenario,
        start=State(
            0.0, rotation @ start.position + offset, rotation @ start.velocity, qmult(turn, start.quaternion)
        ),
        path=Path(path.waypoints @ rotation.T + offset, path.speed, path.stop),
        obstacles=tuple(
            Box(rotation @ b.center + offset, b.size, qmult(turn, b.quaternion), faces=b.faces)
            for b in scenario.obstacles
        ),
    )


def at_x(result, x):
    """The row of the trace where the flight first reaches x."""
    reached = result.trace.positions[:, 0] >= x
    assert reached.any()
    return int(reached.argmax())


def nearest_approach(result, point):
    return np.linalg.norm(result.trace.positions - point, axis=1).min()
