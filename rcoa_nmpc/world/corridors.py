"""Choose, for each box and each moment of a plan, the conditional axis and the face to pass.

A box that stands still is passed as the route passes it, so neighbours agree: four walls become a window. A
route that runs askew to a box passes an edge, and then the face is that of an enclosing box turned along it.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.envelope import Envelope
from rcoa_nmpc.world.given_faces import face_axis_and_sign
from rcoa_nmpc.world.obstacles import NO_FACE, Indices, Mask, Obstacles
from rcoa_nmpc.world.polyline import Polyline

#: The funnel's slope wherever the hull fits at any attitude.
OPEN_SLOPE = 0.6
#: A box's own face is taken unless a turned one leaves this much more room, in metres.
OWN_FACE_BONUS = 0.02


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

    def room(self, points: Array, times: Array, radius: float) -> Array:
        """How far each row's point is inside each funnel, when a hull of this radius opens it."""
        relative = points[:, None] - times[:, None, None] * self.velocity
        along = np.abs(np.einsum("...i,...i", self.axis, relative) - self.center)
        opening = self.slope * np.maximum(along - self.half_length - radius, 0.0)
        return np.asarray(np.einsum("...i,...i", self.normal, relative) - self.face + opening)


def corridors_along(
    line: Polyline, distances: Array, times: Array, boxes: Obstacles, envelope: Envelope, narrow_slope: float
) -> Corridors:
    """By row and box, for boxes that stand still. A row is at a distance along the route."""
    legs = line.leg_at(distances)
    spanned = range(max(legs[0] - 1, 0), min(legs[-1] + 2, len(line.lengths)))
    ends = np.maximum(line.distances, distances[0])
    each = [
        _beside_leg(line.at(ends[leg : leg + 2]), line.directions[leg], boxes, envelope) for leg in spanned
    ]
    by_leg = Corridors(*map(np.stack, zip(*(vars(chosen).values() for chosen, _ in each), strict=True)))
    by_leg.slope[by_leg.narrow] = narrow_slope
    own = legs - spanned.start
    if len(spanned) == 1:
        return by_leg[own]

    # Near a corner the vehicle may leave its leg's corridor a row early or late. The next leg's then serves.
    options = np.clip([own, own + 1, own - 1], 0, len(spanned) - 1)
    nearby = [
        line.at(np.interp(np.arange(len(legs)) + shift, np.arange(len(legs)), distances)) for shift in (-1, 2)
    ]
    rooms = []
    for option in options:
        corridors = by_leg[option]
        rooms.append(np.minimum(*(corridors.room(points, times, envelope.radius) for points in nearby)))
    enough = np.minimum(np.stack([gap for _, gap in each])[own], envelope.roomy + 1.0) - 1e-3
    choice = np.where(rooms[0] >= enough, 0, np.argmax(rooms, axis=0))
    return by_leg[options[choice, np.arange(len(legs))[:, None]], np.arange(len(boxes))]


def corridors_past_moving(
    guide: Array, times: Array, boxes: Obstacles, everything: Obstacles, envelope: Envelope, rank: int = 0
) -> Corridors:
    """By row and box: the face of each moving box that asks the least of a vehicle flying along `guide`.

    With a `rank`, the box that is most in the way gets its second or third best face instead.
    """
    if not len(boxes):
        return _candidates(boxes, np.zeros((0, 3)), envelope)[np.newaxis, :, 0][np.zeros(len(times), int)]
    rows = np.arange(len(boxes))
    meeting = np.minimum(boxes.room(guide, times).argmin(axis=0), len(times) - 2)
    passing = (guide[meeting + 1] - guide[meeting]) / (times[1] - times[0]) - boxes.velocities
    options = _candidates(
        boxes, passing / np.maximum(np.linalg.norm(passing, axis=1), 1e-9)[:, None], envelope
    )
    flat = Corridors(*(x.reshape(1, -1, *x.shape[2:]) for x in vars(options).values()))
    room = flat.room(guide, times, envelope.radius).reshape(len(times), len(boxes), -1)

    # Room that is lacking soon is harder to make up, and a dodge into another box is no dodge.
    lacking = envelope.radius + envelope.preferred_margin - room
    effort = (lacking / (times[:, None, None] + 0.3) ** 1.5).max(axis=0)
    worst = lacking.argmax(axis=0)
    dodged = guide[worst] + np.maximum(lacking.max(axis=0), 0.0)[..., None] * options.normal
    spare = everything.room(dodged.reshape(-1, 3), times[worst].ravel()).min(axis=1).reshape(effort.shape)
    too_deep = np.maximum(envelope.thin - envelope.radius - envelope.preferred_margin - spare, 0.0)
    effort += 10.0 * too_deep + 0.3 * np.maximum(envelope.tight - spare, 0.0)
    effort[~_allowed(boxes, options)] = np.inf

    choice = effort.argmin(axis=1)
    pressing = int(effort.min(axis=1).argmax())
    for _ in range(rank):
        same_side = options.normal[pressing] @ options.normal[pressing, choice[pressing]] > 0.7
        if np.isfinite(effort[pressing, ~same_side]).any():
            effort[pressing, same_side] = np.inf
            choice[pressing] = effort[pressing].argmin()
    chosen = options[rows, choice]
    squeeze = np.maximum(envelope.radius + envelope.preferred_margin - spare[rows, choice], 0.0) / 2
    margin = np.maximum(envelope.preferred_margin - squeeze, envelope.margin)
    chosen = dataclasses.replace(chosen, margin=margin, narrow=squeeze > envelope.preferred_margin)
    return chosen[np.newaxis][np.zeros(len(times), int)]


def most_pressing(corridors: Corridors, room: Array, count: int) -> tuple[Indices, Indices]:
    """The index of the `count` corridors of each row with the least room, in the order of the boxes."""
    chosen = np.sort(np.argsort(room - corridors.margin, axis=1, kind="stable")[:, :count], axis=1)
    return np.arange(len(room))[:, None], chosen


def _beside_leg(
    ends: Array, direction: Array, boxes: Obstacles, envelope: Envelope
) -> tuple[Corridors, Array]:
    """By box: the face that keeps the whole leg farthest out, and how far that is."""
    options = _candidates(boxes, np.broadcast_to(direction, (len(boxes), 3)), envelope)
    gaps = (options.normal @ ends.T).min(axis=2) - options.face
    score = np.where(options.normal.any(axis=2), gaps, -np.inf)
    score[:, :6] += OWN_FACE_BONUS
    best = np.arange(len(boxes)), score.argmax(axis=1)
    gap = gaps[best]
    margin = np.clip(gap - envelope.radius, envelope.margin, envelope.preferred_margin)
    narrow = (gap < envelope.tight - 1e-3) & (gap > 0) & direction.any()
    return dataclasses.replace(options[best], margin=margin, narrow=narrow), gap


def _candidates(boxes: Obstacles, directions: Array, envelope: Envelope) -> Corridors:
    """By box: its six faces, then the six that lie along its edges and along the direction of travel.

    If a straight flight misses the box, one of these parts the two.
    """
    own = boxes.axes
    turned = np.cross(own, directions[:, None])
    sizes = np.linalg.norm(turned, axis=2, keepdims=True)
    turned = np.where(sizes > 1e-3, turned / np.maximum(sizes, 1e-3), 0.0)
    alignment = np.abs(np.einsum("bij,bj->bi", own, directions))
    first = alignment[:, [1, 2, 0]] >= alignment[:, [2, 0, 1]]
    own_axis = np.where(first[..., None], own[:, [1, 2, 0]], own[:, [2, 0, 1]])
    travel = np.broadcast_to(directions[:, None], own.shape)
    normal = np.concatenate([own, -own, turned, -turned], axis=1)
    axis = np.concatenate([own_axis, own_axis, travel, travel], axis=1)
    shape = normal.shape[:2]
    return Corridors(
        axis=axis,
        normal=normal,
        center=np.einsum("bki,bi->bk", axis, boxes.centers),
        half_length=boxes.extent(axis),
        face=np.einsum("bki,bi->bk", normal, boxes.centers) + boxes.extent(normal),
        velocity=np.broadcast_to(boxes.velocities[:, None], normal.shape),
        slope=np.full(shape, OPEN_SLOPE),
        margin=np.full(shape, envelope.margin),
        narrow=np.zeros(shape, dtype=bool),
    )


def _allowed(boxes: Obstacles, options: Corridors) -> Mask:
    allowed = np.asarray(options.normal.any(axis=2))
    for box in np.flatnonzero(boxes.faces[:, 0] != NO_FACE):
        axis, sign = face_axis_and_sign(int(boxes.faces[box, 0]))
        allowed[box] = np.arange(allowed.shape[1]) == (axis if sign > 0 else axis + 3)
    return allowed
