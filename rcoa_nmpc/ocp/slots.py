"""The obstacle slots of a node. Each holds one face of one box, as run-time parameters."""

from __future__ import annotations

import casadi as ca

from rcoa_nmpc.avoidance.funnel import axial_distance, funnel_room
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import POSITION, QUATERNION

#: Fewer leave the free space open in a sensed thicket, and a solution may flee into a box with no slot.
SLOT_COUNT = 12
#: The funnel's middle is at `origin`. `face` is the coordinate from there along `normal` at the plan's start,
#: with the margin, and moves at `face_rate`. `lean` says which way to roll out of level flight, in radians.
#: The hull counts as reaching at least `reach` towards the face, however it is turned.
FACE = Layout(origin=3, axis=3, normal=3, half_length=1, face=1, face_rate=1, slope=1, lean=1, reach=1)
#: For comparison only: with a non-zero `to_unit_ball`, the slot holds an ellipsoid in place of the face.
#: Its `center` counts from the face's `origin`.
FACE_OR_ELLIPSOID = Layout(face=FACE.size, center=3, velocity=3, to_unit_ball=9)
SLOTS = {"rncoa": FACE, "ellipsoid": FACE_OR_ELLIPSOID}
#: The metres of room that an empty slot leaves. Its `normal` is zero.
EMPTY_ROOM = 1e3
EMPTY_FACE = FACE.pack(face=-EMPTY_ROOM)
#: `time` counts from the plan's start. `span` is the longer of the steps on either side of the node.
#: `velocity` is the vehicle's in the warm start. A face that has a `lean` gives way by `easing` metres.
NODE_TIMING = Layout(time=1, span=1, velocity=3, easing=1)

#: The share of a step's travel by which a box is lengthened, so that no wall fits between two nodes.
PADDING_SHARE = 0.5
#: The sine of the roll at which the lean has faded to 1/e.
LEAN_FADE = 0.25


def face_room(state: ca.SX, slot: ca.SX, timing: ca.SX, hull: ca.SX) -> ca.SX:
    """How far each vertex of `hull` (3 by V, body frame) is inside the slot's funnel, in metres."""
    axis, normal, time = slot[FACE.axis], slot[FACE.normal], timing[NODE_TIMING.time]
    position, world_to_body = state[POSITION] - slot[FACE.origin], algebra.rotation(state[QUATERNION]).T
    travel_speed = ca.fabs(ca.dot(axis, timing[NODE_TIMING.velocity]))
    padding = PADDING_SHARE * timing[NODE_TIMING.span] * travel_speed
    # The box is brought into the body frame, which is cheaper than bringing every vertex out of it.
    center = -ca.dot(axis, position)
    face = slot[FACE.face] + time * slot[FACE.face_rate] - ca.dot(normal, position)
    face -= timing[NODE_TIMING.easing] * (slot[FACE.lean] != 0)
    axis_body, normal_body = world_to_body @ axis, world_to_body @ normal
    distance = axial_distance(hull, axis_body, center, slot[FACE.half_length] + padding)
    # Edge-on to a slit, a small roll either way gains nothing. Pretending to be rolled a little gives the
    # optimiser a gradient; the pretence fades as the real roll grows.
    lean = slot[FACE.lean] / (1 + (normal_body[2] / LEAN_FADE) ** 2) ** 2
    leaning = (normal_body + lean * ca.cross(axis_body, normal_body)) / ca.sqrt(1 + lean**2)
    unearned = ca.fmax(slot[FACE.reach] - algebra.support(hull, -leaning), 0)
    return funnel_room(hull, leaning, face + unearned, slot[FACE.slope], distance)


def ellipsoid_room(state: ca.SX, slot: ca.SX, timing: ca.SX, hull: ca.SX) -> ca.SX:
    """The paper's point-to-ellipsoid constraint on each vertex, or `face_room` for a wall of the fence."""
    layout = FACE_OR_ELLIPSOID
    center = slot[layout.center] + timing[NODE_TIMING.time] * slot[layout.velocity]
    vertices = algebra.rotation(state[QUATERNION]) @ hull + (state[POSITION] - slot[FACE.origin] - center)
    scaled = ca.reshape(slot[layout.to_unit_ball], 3, 3) @ vertices
    outside = ca.sqrt(ca.sum1(scaled**2) + 1e-12).T - 1
    is_ellipsoid = ca.sumsqr(slot[layout.to_unit_ball]) > 0
    return ca.if_else(is_ellipsoid, outside, face_room(state, slot[layout.face], timing, hull))


ROOM = {"rncoa": face_room, "ellipsoid": ellipsoid_room}
