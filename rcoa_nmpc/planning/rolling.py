"""A first guess at the roll that a narrow gap needs.

Level flight is a local optimum: a hull with any height gets wider before it gets narrower as it rolls.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import BODY_RATES, QUATERNION, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits

ANGLES = np.radians(np.arange(0.0, 180.0, 3.0))
#: The seconds that a roll takes at least. The guess rolls in, and out again, over so many of the `tilt_time`.
ROLL_TIME, TILT_TIMES = 0.4, 4.0
#: The other way round is tried only if it is at most this much longer, in radians.
LONGER = np.radians(60.0)


def roll_into(gap: Gap, row: float, lean: float, data: ProblemData, limits: VehicleLimits) -> None:
    """Roll the iterate's attitudes about the gap's axis, round the node `row`, until the hull fits.

    A positive `lean` takes the shorter way round, and a negative one the other.
    """
    node = min(round(row), len(data.states) - 1)
    velocity = float(data.states[node, VELOCITY] @ gap.direction)
    axis = gap.direction * (1.0 if velocity >= 0 else -1.0)
    vertices = data.hull @ rotation_body_to_world(data.states[node, QUATERNION]).T
    room = gap.width - 2 * (limits.margin + data.vehicle.hull_rounding)
    needed = []
    for way in (1.0, -1.0):
        across = np.outer(np.cos(ANGLES), gap.normal) - way * np.outer(
            np.sin(ANGLES), np.cross(axis, gap.normal)
        )
        widths = np.ptp(across @ vertices.T, axis=1)
        needed.append(way * ANGLES[np.argmax(widths <= max(room, widths.min()))])
    shorter, longer = sorted(needed, key=abs)
    angle = longer if lean < 0 and abs(longer) - abs(shorter) <= LONGER else shorter

    inside = (gap.half_depth + 0.2) / max(abs(velocity), 0.5)
    outside = np.abs(data.horizon.times - row * PLANNER_STEP) - inside
    shares = np.cos(np.pi / 2 * np.clip(outside / (TILT_TIMES * limits.tilt_time), 0.0, 1.0)) ** 2
    shares[0] = 0.0
    rolled = Rotation.from_rotvec(np.outer(angle * shares, axis)) * Rotation.from_quat(
        data.states[:, QUATERNION][:, [1, 2, 3, 0]]
    )
    data.states[:, QUATERNION] = rolled.as_quat()[:, [3, 0, 1, 2]]
    turning = np.outer(angle * np.gradient(shares, PLANNER_STEP), axis)
    data.states[1:, BODY_RATES] += rolled.apply(turning, inverse=True)[1:]


def turn_into(gap: Gap, heading: float, vertices: Array, margin: float) -> float:
    """The least turn from `heading` that makes the level hull narrowest across the gap; 0 if it fits."""
    turns = np.column_stack([ANGLES, -ANGLES]).ravel() / 2
    across = (gap.normal[0] + 1j * gap.normal[1]) * np.exp(-1j * (heading + turns))
    normals = np.column_stack([across.real, across.imag, np.full(len(turns), gap.normal[2])])
    widths = np.ptp(normals @ vertices.T, axis=1)
    return (
        float(turns[np.argmax(widths < widths.min() + 1e-3)]) if widths[0] > gap.width - 2 * margin else 0.0
    )
