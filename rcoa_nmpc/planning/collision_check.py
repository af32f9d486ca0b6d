"""Judge a trajectory by geometry alone: the hull, swept along it, against every box that is near.

Avoidance is soft, and the slots hold only some boxes, so a solver's success proves nothing.
"""

from __future__ import annotations

import math
from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.hull import hull_radius, hull_vertices
from rcoa_nmpc.model.state import POSE, POSITION, QUATERNION, STATE_SIZE, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.solvers.kernel import Call, Kernel
from rcoa_nmpc.world.obstacles import BOX, Obstacles

#: Boxes within this many metres of the hull's track are watched.
NEAR = 1.0
#: A hull that already touches a box, as on the ground, may sink this much further before it counts.
SINKING = 0.05


class CollisionCheck:
    """Checks the first `span` seconds of trajectories on one horizon, in `sweeps` straight pieces.

    Binding a check to a count of boxes takes as long as a tick, so it is done beforehand up to `ready_for`.
    """

    def __init__(
        self, vehicle: Vehicle, horizon: Horizon, span: float, sweeps: int, ready_for: int = 0
    ) -> None:
        times = np.linspace(0.0, min(span, horizon.duration), sweeps + 1)
        self._sampling = _hermite_weights(horizon, times)
        self._samples = np.zeros((2, sweeps + 1, STATE_SIZE))
        self._flat_samples = self._samples.reshape(-1, STATE_SIZE)
        self._spans = np.column_stack([times[:-1], times[1:]])[:, None]
        self._times = horizon.times
        self._hull = np.append(hull_vertices(vehicle), vehicle.hull_rounding)
        self._ball = np.append(np.zeros(3), hull_radius(vehicle))
        self._clock = np.zeros(1)
        self._kernel, self._point_kernel = _kernel(len(hull_vertices(vehicle))), _kernel(1)
        self._bound: dict[int, tuple[Call, Array, Array]] = {}
        self._watched: tuple[Call, Array, Array] | None = None
        self._obstacles: Obstacles | None = None
        for count in range(1, ready_for + 1):
            self._bind_check(count)

    def watch(self, obstacles: Obstacles, states: Array, time: float) -> None:
        """Pick the boxes that come near this trajectory. They serve for a while, as it changes little."""
        if self._obstacles is None or len(obstacles) != len(self._obstacles):
            self._bind_search(len(obstacles))
        if obstacles is not self._obstacles:
            self._obstacles, self._every_box[...] = obstacles, obstacles.table
        self._track[...], self._clock[0] = states[self._knots, POSE], time - obstacles.time
        self._search()
        near = obstacles.table[self._distances.min(axis=0)[:, 0] < NEAR]
        self._watched = self._bind_check(len(near)) if len(near) else None
        if self._watched:
            self._watched[1][...] = near

    def clearance(self, states: Array, time: float) -> float:
        """A lower bound on the distance from the hull to the watched boxes; negative if it may touch."""
        if self._watched is None or self._obstacles is None:
            return math.inf
        check, _, gaps = self._watched
        self._sampling.dot(states, self._flat_samples)
        self._clock[0] = time - self._obstacles.time
        check()
        return gaps.item(gaps.argmin())  # quicker than min

    def shortfall(self) -> float:
        """How deep the last trajectory may go into a box, forgiving one that it touches from the start."""
        if self._watched is None:
            return 0.0
        gaps = self._watched[2]
        allowed = np.where(gaps[0] < 0, gaps[0] - SINKING, 0.0)
        return max(float((allowed - gaps).max()), 0.0)

    def _bind_search(self, count: int) -> None:
        """A ball along a few chords of the whole horizon, against every box."""
        last = len(self._times) - 1
        self._knots = np.unique(np.linspace(0, last, max(last // 4, 3)).round().astype(int))
        self._every_box, self._track = np.zeros((count, BOX.size)), np.zeros((len(self._knots), POSE.stop))
        self._distances = np.zeros((len(self._knots) - 1, count, 1))
        times = self._times[self._knots]
        ends = [self._track[:-1, None], np.zeros(3), self._track[1:, None], np.zeros(3)]
        spans = np.column_stack([times[:-1], times[1:]])[:, None]
        self._search = self._point_kernel.bind(
            [*ends, spans, self._clock, self._every_box, self._ball], [self._distances]
        )

    def _bind_check(self, count: int) -> tuple[Call, Array, Array]:
        if count not in self._bound:
            if len(self._bound) > 64:
                self._bound.clear()
            boxes, gaps = np.zeros((count, BOX.size)), np.zeros((len(self._spans), count, 1))
            poses, bulges = self._samples[0, :, None, POSE], self._samples[1, :, None, VELOCITY]
            ends = [poses[:-1], bulges[:-1], poses[1:], bulges[1:]]
            check = self._kernel.bind([*ends, self._spans, self._clock, boxes, self._hull], [gaps])
            self._bound[count] = (check, boxes, gaps)
        return self._bound[count]


def _hermite_weights(horizon: Horizon, times: Array) -> Array:
    """Linear interpolation of the nodes, above the weights on their velocities that bend the line."""
    linear = horizon.state_weights(times)
    step = np.minimum(np.searchsorted(horizon.times, times, side="right") - 1, len(horizon) - 1)
    rows, bend = np.arange(len(times)), np.zeros_like(linear)
    size = linear[rows, step] * linear[rows, step + 1] * np.array(horizon.steps)[step] / 2
    bend[rows, step], bend[rows, step + 1] = size, -size
    return np.vstack([linear, bend])


@cache
def _kernel(vertex_count: int) -> Kernel:
    """The widest gap along the six axes that can part a box from a straight sweep, at the middle attitude."""
    first, last = ca.SX.sym("first", POSE.stop), ca.SX.sym("last", POSE.stop)
    first_bulge, last_bulge = ca.SX.sym("first_bulge", 3), ca.SX.sym("last_bulge", 3)
    span, clock, box = ca.SX.sym("span", 2), ca.SX.sym("clock"), BOX.symbol("box")
    hull = ca.SX.sym("hull", 3 * vertex_count + 1)
    world_to_box, half = ca.reshape(box[BOX.axes], 3, 3).T, box[BOX.half]
    start, end = (
        world_to_box @ (pose[POSITION] + bulge - box[BOX.center] - (clock + span[i]) * box[BOX.velocity])
        for i, (pose, bulge) in enumerate([(first, first_bulge), (last, last_bulge)])
    )
    vertices = ca.SX.zeros(3, 1)
    if vertex_count > 1:
        body_to_box = world_to_box @ algebra.rotation(first[QUATERNION] + last[QUATERNION])
        vertices = body_to_box @ ca.reshape(hull[:-1], 3, vertex_count)
    rounding = hull[-1] + (ca.norm_2(hull[:-1]) if vertex_count == 1 else 0)

    gaps = []
    for axis in range(3):
        along = vertices[axis, :]
        low, high = (
            ca.fmin(start[axis], end[axis]) + ca.mmin(along),
            ca.fmax(start[axis], end[axis]) + ca.mmax(along),
        )
        gaps.append(ca.fmax(low, -high) - half[axis])
        i, j = (axis + 1) % 3, (axis + 2) % 3
        a, b = end[j] - start[j], start[i] - end[i]
        size = ca.sqrt(a**2 + b**2)
        across, offset = a * vertices[i, :] + b * vertices[j, :], a * start[i] + b * start[j]
        apart = (
            ca.fmax(offset + ca.mmin(across), -offset - ca.mmax(across))
            - ca.fabs(a) * half[i]
            - ca.fabs(b) * half[j]
        )
        gaps.append(apart / (size + 1e-12) - 1e6 * (size < 1e-9))
    inputs = [first, first_bulge, last, last_bulge, span, clock, box, hull]
    return Kernel("sweep", inputs, [ca.mmax(ca.vertcat(*gaps)) - rounding])
