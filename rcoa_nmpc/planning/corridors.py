"""Choose, for each box and each moment of a plan, the conditional axis and the face to pass.

A box that stands still is passed as the route passes it, so neighbours agree: four walls become a window. A
route that runs askew to a box passes an edge, and then the face is that of an enclosing box turned along it.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.given_faces import face_axis_and_sign
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import NO_FACE, Indices, Mask, Obstacles
from rcoa_nmpc.world.polyline import Polyline

#: The funnel's slope wherever the hull fits at any attitude.
OPEN_SLOPE = 0.6
#: A box's own face is taken unless a turned one leaves this much more room, in metres.
OWN_FACE_BONUS = 0.02
#: With this many metres of room, a face does not hinder the vehicle.
AMPLE = 1.5
LONG_AFTER = 8.0  # s


@dataclass(frozen=True, eq=False)
class Corridors:
    """Arrays with the same leading axes, of which the last runs over the boxes."""

    axis: Array  #: the conditional axis, a unit vector
    normal: Array  #: out of the chosen face
    center: Array  #: the box's coordinate along `axis` at time 0
    half_length: Array  #: along `axis`
    face: Array  #: the face's coordinate along `normal` at time 0
    velocity: Array  #: of the box
    slope: Array
    margin: Array
    narrow: Mask  #: whether the hull may have to roll

    def __getitem__(self, which: object) -> Corridors:
        return Corridors(*(values[which] for values in vars(self).values()))

    def beside(self, other: Corridors) -> Corridors:
        """The boxes of both, which must be by row and box."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Corridors(*(np.concatenate(pair, axis=1) for pair in pairs))

    def unless(self, where: Mask, other: Corridors) -> Corridors:
        """These, but the other's where the mask says so. All are by row and box."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Corridors(*(np.where(where if a.ndim == 2 else where[..., None], b, a) for a, b in pairs))

    def room(self, points: Array, times: Array, radius: float) -> Array:
        """How far each row's point is inside each funnel, when a hull of this radius opens it."""
        relative = points[:, None] - times[:, None, None] * self.velocity
        along = np.abs(np.einsum("...i,...i", self.axis, relative) - self.center)
        opening = self.slope * np.maximum(along - self.half_length - radius, 0.0)
        return np.asarray(np.einsum("...i,...i", self.normal, relative) - self.face + opening)


def corridors_along(
    line: Polyline,
    distances: Array,
    times: Array,
    boxes: Obstacles,
    limits: VehicleLimits,
    narrow_slope: float,
) -> Corridors:
    """By row and box, for boxes that stand still. A row is at a distance along the route."""
    legs, rows = line.leg_at(distances), np.arange(len(distances))
    first, stop = max(legs[0] - 1, 0), min(legs[-1] + 2, len(line.lengths))
    corners = line.at(np.maximum(line.distances[first : stop + 1], distances[0]))
    options = _candidates(boxes, line.directions[first:stop, None], limits)
    by_leg, gaps = _beside_legs(corners, options, limits, narrow_slope)

    def around(before: int, after: int) -> list[Array]:
        return [line.at(distances[np.clip(rows + shift, 0, rows[-1])]) for shift in (-before, after)]

    # Near a corner the vehicle may leave its leg's corridor a row early or late. The next leg's then serves.
    own, nearby = legs - first, around(1, 2)
    neighbours = np.clip([own, own + 1, own - 1], 0, len(gaps) - 1)
    rooms = np.array(
        [
            np.minimum(*(each.room(points, times, limits.radius) for points in nearby))
            for each in map(by_leg.__getitem__, neighbours)
        ]
    )
    choice = np.where(rooms[0] >= np.minimum(gaps[own], AMPLE) - 1e-3, 0, rooms.argmax(axis=0))
    every_box = np.arange(len(boxes))
    chosen = by_leg[neighbours[choice, rows[:, None]], every_box]

    # The face of a long box can run close beside a leg while the box itself is still far off.
    local = np.array([boxes.local(points, times) for points in around(3, 4)])
    beyond = np.concatenate([local.min(axis=0), -local.max(axis=0)], axis=2) - np.tile(boxes.halves, 2)
    far_off = (beyond.max(axis=2) > AMPLE) & (rooms.max(axis=0) < AMPLE) & ~chosen.narrow
    return chosen.unless(far_off, options[0, every_box, beyond.argmax(axis=2)])


def corridors_past_moving(
    guide: Array, times: Array, rest: Array, everything: Obstacles, limits: VehicleLimits, rank: int = 0
) -> Corridors:
    """By row and box: the face of each moving box that asks the least of a vehicle flying along `guide`.

    The flight ends at `rest`. With a `rank`, the box that is most in the way gets its next best faces.
    """
    boxes = everything[everything.moving]
    if not len(boxes):
        return _candidates(boxes, np.zeros((0, 3)), limits)[np.newaxis, :, 0][np.zeros(len(times), int)]
    rows = np.arange(len(boxes))
    meeting = np.minimum(boxes.room(guide, times).argmin(axis=0), len(times) - 2)
    passing = (guide[meeting + 1] - guide[meeting]) / (times[1] - times[0]) - boxes.velocities
    options = _candidates(boxes, passing / np.maximum(np.linalg.norm(passing, axis=1), 1e-9)[:, None], limits)
    flat = Corridors(*(x.reshape(1, -1, *x.shape[2:]) for x in vars(options).values()))
    room = flat.room(guide, times, limits.radius).reshape(len(times), len(boxes), -1)

    # Room that is lacking soon is harder to make up, and a dodge into another box is no dodge.
    lacking = limits.radius + limits.preferred_margin - room
    effort = (lacking / (times[:, None, None] + 0.3) ** 1.5).max(axis=0)
    worst = lacking.argmax(axis=0)
    dodged = guide[worst] + np.maximum(lacking.max(axis=0), 0.0)[..., None] * options.normal
    spare = everything.room(dodged.reshape(-1, 3), times[worst].ravel()).min(axis=1).reshape(effort.shape)
    too_deep = np.maximum(limits.thin - limits.radius - limits.preferred_margin - spare, 0.0)
    effort += 10.0 * too_deep + 0.3 * np.maximum(limits.tight - spare, 0.0)
    # A face that would still bar the way long after is one that the box pushes the vehicle along with.
    barring = limits.radius - flat.room(rest[None], times[-1:] + LONG_AFTER, limits.radius)
    effort += np.clip(barring.reshape(effort.shape), 0.0, 2.0)
    effort[~_allowed(boxes, options)] = np.inf

    choice = effort.argmin(axis=1)
    pressing = int(effort.min(axis=1).argmax())
    for _ in range(rank):
        same_side = options.normal[pressing] @ options.normal[pressing, choice[pressing]] > 0.7
        if np.isfinite(effort[pressing, ~same_side]).any():
            effort[pressing, same_side] = np.inf
            choice[pressing] = effort[pressing].argmin()
    chosen = options[rows, choice]
    squeeze = np.maximum(limits.radius + limits.preferred_margin - spare[rows, choice], 0.0) / 2
    margin = np.maximum(limits.preferred_margin - squeeze, limits.margin)
    chosen = dataclasses.replace(chosen, margin=margin, narrow=squeeze > limits.preferred_margin)
    return chosen[np.newaxis][np.zeros(len(times), int)]


def most_pressing(corridors: Corridors, room: Array, count: int) -> tuple[Indices, Indices]:
    """The index of the `count` corridors of each row with the least room, in the order of the boxes."""
    chosen = np.sort(np.argsort(room - corridors.margin, axis=1, kind="stable")[:, :count], axis=1)
    return np.arange(len(room))[:, None], chosen


def _beside_legs(
    corners: Array, options: Corridors, limits: VehicleLimits, narrow_slope: float
) -> tuple[Corridors, Array]:
    """By leg and box: the option that keeps the whole leg farthest out, and how far that is."""
    ends = (np.einsum("lbki,li->lbk", options.normal, points) for points in (corners[:-1], corners[1:]))
    gaps = np.minimum(*ends) - options.face
    score = np.where(options.normal.any(axis=3), gaps, -np.inf)
    score[..., :6] += OWN_FACE_BONUS
    best = (*np.indices(score.shape[:2]), score.argmax(axis=2))
    gap, is_a_leg = gaps[best], (corners[1:] != corners[:-1]).any(axis=1, keepdims=True)
    margin = np.clip(gap - limits.radius, limits.margin, limits.preferred_margin)
    narrow = (gap < limits.tight - 1e-3) & (gap > 0) & is_a_leg
    slope = np.where(narrow, narrow_slope, OPEN_SLOPE)
    return dataclasses.replace(options[best], margin=margin, narrow=narrow, slope=slope), gap


def _candidates(boxes: Obstacles, directions: Array, limits: VehicleLimits) -> Corridors:
    """A box's six faces, then the six that lie along its edges and along the direction of travel.

    If a straight flight misses the box, one of these parts the two. The last axis of `directions` but one
    runs over the boxes, or has length 1.
    """
    own, travel = np.broadcast_arrays(boxes.axes, directions[..., None, :])
    turned = np.cross(own, travel)
    sizes = np.linalg.norm(turned, axis=-1, keepdims=True)
    turned = np.where(sizes > 1e-3, turned / np.maximum(sizes, 1e-3), 0.0)
    alignment = np.abs(np.einsum("...i,...i", own, travel))
    first = alignment[..., [1, 2, 0]] >= alignment[..., [2, 0, 1]]
    own_axis = np.where(first[..., None], own[..., [1, 2, 0], :], own[..., [2, 0, 1], :])
    normal = np.concatenate([own, -own, turned, -turned], axis=-2)
    axis = np.concatenate([own_axis, own_axis, travel, travel], axis=-2)
    shape = normal.shape[:-1]
    return Corridors(
        axis=axis,
        normal=normal,
        center=(axis @ boxes.centers[..., None])[..., 0],
        half_length=boxes.extent(axis),
        face=(normal @ boxes.centers[..., None])[..., 0] + boxes.extent(normal),
        velocity=np.broadcast_to(boxes.velocities[:, None], normal.shape),
        slope=np.full(shape, OPEN_SLOPE),
        margin=np.full(shape, limits.preferred_margin),
        narrow=np.zeros(shape, dtype=bool),
    )


def _allowed(boxes: Obstacles, options: Corridors) -> Mask:
    allowed = np.asarray(options.normal.any(axis=2))
    for box in np.flatnonzero(boxes.faces[:, 0] != NO_FACE):
        axis, sign = face_axis_and_sign(int(boxes.faces[box, 0]))
        allowed[box] = np.arange(allowed.shape[1]) == (axis if sign > 0 else axis + 3)
    return allowed
