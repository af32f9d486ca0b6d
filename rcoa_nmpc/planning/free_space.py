"""Hand free space to RNCOA: the half-spaces that part each row of a reference from the obstacles."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_level_reach
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.slots import EMPTY_FACE, FACE, FACE_OR_ELLIPSOID, SLOT_COUNT, SLOTS
from rcoa_nmpc.planning.gaps import STEP, Gap
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import BOX, FENCE_THICKNESS, extents, is_moving
from rcoa_nmpc.world.polyline import norms
from rcoa_nmpc.world.settings import ControllerSettings

#: Obstacles within this many metres of the hull get a slot.
RELEVANT = 1.5
#: The funnel's slope wherever the hull fits at any attitude.
OPEN_SLOPE = 0.6
#: A gap's funnels take at most this many slots.
GAP_SLOTS = 4
#: Of two of them whose normals have this cosine, the farther is dropped.
PARALLEL = 0.999
#: A box that stands out of a slit's side by less than this many metres is part of that side.
BUMP = 0.1
LEAN = 0.2  # rad
#: The rows beyond a gap's middle for which its funnels stay shallow, in case the vehicle is late.
GUIDED_ROWS = 2
#: Without the planner only the funnel looks beyond the horizon, so it closes in this much more slowly.
ALONE = 0.15
#: The share of a reference's room beyond the margin that the faces leave to the vehicle. Without it they
#: would all touch the ball round the reference, and any error would be fought as hard as a collision.
PLAY = 0.5


class Passage(NamedTuple):
    """A gap, as a reference meets it."""

    gap: Gap
    row: float  #: at which the reference is half-way through
    rows: slice  #: in which its funnels hold


class FreeSpace:
    """Fills the slots of one vehicle's problems."""

    def __init__(self, limits: VehicleLimits, settings: ControllerSettings, vehicle: Vehicle) -> None:
        self._limits, self._settings = limits, settings
        self._rounding, self._reach = vehicle.hull_rounding, hull_level_reach(vehicle)

    def slots(self, track: Array, passages: list[Passage], lean: float, speed: float, space: Space) -> Array:
        """By row and slot. Each row's planes hold from the row before it to the second after it."""
        limits, rows = self._limits, np.arange(len(track))
        first, last = np.maximum(rows - 1, 0), np.minimum(rows + 2, rows[-1])
        slabs = np.zeros((len(track), 5))
        for gap, _, held in passages:
            middle, reach = gap.center @ gap.direction, gap.half_depth + 2 * STEP + limits.margin
            slabs[held] = *gap.direction, middle - reach, middle + reach
        times = (PLANNER_STEP * first, PLANNER_STEP * last)
        starts, ends = track.take(first, 0), track.take(last, 0)
        planes = space.half_spaces(
            starts, ends, limits.radius + RELEVANT, SLOT_COUNT, limits.roomy, times, slabs
        )
        travel = ends - starts
        lengths = norms(travel)
        axes = travel / np.maximum(lengths, 1e-6)[:, None]
        axes[lengths <= 1e-6] = (1.0, 0.0, 0.0)
        slots = self._filled(planes, axes, track, lengths / 2 + RELEVANT, space)
        plain = limits.with_growth(0.0)
        if planes.item(0, 0, PLANE.distance.start) < plain.thin:
            # A vehicle that is led out of a box need be no farther out than its reference is.
            out = (planes[..., PLANE.normal] @ track[..., None])[..., 0] - planes[..., PLANE.face.start]
            lacking = (plain.needed_level(planes[..., PLANE.normal]) - out) * (
                planes[..., PLANE.rate.start] == 0
            )
            lacking *= planes[..., PLANE.box.start] >= 0
            leaving = np.logical_and.accumulate(lacking.max(axis=1) > 0)
            slots[leaving, :, FACE.face.start] -= np.maximum(lacking[leaving], 0.0)
        for gap, row, held in passages:
            funnels = self._funnels(gap, lean, speed, space)
            # They reach back for as long as the reference is lined up with the gap, and the slots are free.
            taken = SLOT_COUNT - len(funnels)
            offsets = track[: held.start] - gap.center
            lined_up = norms(offsets - np.outer(offsets @ gap.direction, gap.direction)) < limits.radius
            lined_up &= (slots[: held.start, taken:, FACE.normal] == 0).all(axis=(1, 2))
            slots[np.flatnonzero(~lined_up).max(initial=-1) + 1 : held.stop, taken:] = funnels
            # Behind the gap they have nothing to guide, and would keep a drifting vehicle on its side.
            slopes = slots[math.ceil(row) + GUIDED_ROWS : held.stop, taken:, FACE.slope.start]
            np.maximum(slopes, OPEN_SLOPE, out=slopes)
        return slots

    def _funnels(self, gap: Gap, lean: float, speed: float, space: Space) -> Array:
        """The half-spaces round the gap's own centre line, which open out before and behind it."""
        limits = self._limits
        # From mouth to mouth: a plane through an edge beyond the line's end would slant away from the gap.
        (planes,) = space.half_spaces(gap.entry, gap.exit, limits.radius + RELEVANT, 3 * GAP_SLOTS)
        planes = planes[
            (planes[:, PLANE.box.start] >= 0) & (np.abs(planes[:, PLANE.normal] @ gap.direction) < 0.5)
        ]
        if gap.needs_roll(limits):
            planes = self._squared(planes, gap, space)
        planes = planes[None, :GAP_SLOTS]
        funnels = self._filled(
            planes, gap.direction[None], gap.center[None], np.array([gap.half_depth]), space, in_gap=True
        )[0]
        narrow = planes[0, :, PLANE.distance.start] < limits.tight
        closing = self._settings.funnel_speed * (1.0 if self._settings.planner else ALONE)
        funnels[narrow, FACE.slope], funnels[narrow, FACE.lean] = closing / max(speed, 1.0), LEAN * lean
        return funnels

    def _squared(self, planes: Array, gap: Gap, space: Space) -> Array:
        """Without the planes of boxes that its sides can stand for. It overwrites `planes`.

        A bump on a wall, a little above the centre line, has a plane that slants across the whole slit.
        """
        limits, normals = self._limits, planes[:, PLANE.normal]
        across, boxes = normals @ gap.normal, space.boxes(planes[:, PLANE.box.start])
        square = np.outer(np.copysign(1.0, across), gap.normal)
        faces = (square * boxes[:, BOX.center]).sum(axis=1) + extents(boxes, square)
        distances = square @ gap.center - faces
        edge_on = np.abs(across) * limits.thin + np.sqrt(np.maximum(1 - across**2, 0.0)) * limits.slim
        is_flush = distances > max(limits.thin, gap.width / 2 - BUMP)
        leaves_more = distances - limits.thin > planes[:, PLANE.distance.start] - edge_on
        better = (is_flush | leaves_more) & ~is_moving(boxes)
        planes[better, PLANE.normal] = square[better]
        planes[better, PLANE.face.start], planes[better, PLANE.distance.start] = (
            faces[better],
            distances[better],
        )
        planes = planes[np.argsort(planes[:, PLANE.distance.start], kind="stable")]
        parallel = planes[:, PLANE.normal] @ planes[:, PLANE.normal].T > PARALLEL
        return planes[~np.tril(parallel, -1).any(axis=1)]

    def _filled(
        self,
        planes: Array,
        axes: Array,
        centers: Array,
        half_lengths: Array,
        space: Space,
        in_gap: bool = False,
    ) -> Array:
        """Slots from planes, by row. `axes`, `centers` and `half_lengths` give each row's funnels."""
        slots = np.zeros((*planes.shape[:2], SLOTS[self._settings.avoidance].size))
        margins = self._margins(planes, space, in_gap)
        slots[..., FACE.axis], slots[..., FACE.normal] = axes[:, None], planes[..., PLANE.normal]
        slots[..., FACE.origin] = centers[:, None]
        slots[..., FACE.half_length.start] = half_lengths[:, None] + self._rounding
        faces = planes[..., PLANE.face] - planes[..., PLANE.normal] @ centers[..., None]
        slots[..., FACE.face] = faces + margins + self._rounding
        slots[..., FACE.face_rate], slots[..., FACE.slope] = planes[..., PLANE.rate], OPEN_SLOPE
        # Where a level hull fits, tilting earns no room. Or a squeezed vehicle would wobble, or fall edge-on.
        fits_level = planes[..., PLANE.distance.start] >= self._limits.slim
        slots[..., FACE.reach.start] = fits_level * self._reach * norms(planes[..., PLANE.normal][..., :2])
        numbers = planes[..., PLANE.box.start].astype(int)
        slots[numbers < 0, : FACE.size] = EMPTY_FACE
        if self._settings.avoidance == "ellipsoid":
            slots[numbers >= 0, FACE.size :] = self._ellipsoids(space.boxes(numbers[numbers >= 0]))[
                :, FACE.size :
            ]
            slots[..., FACE_OR_ELLIPSOID.center] -= slots[..., FACE.origin]
        return slots

    def _margins(self, planes: Array, space: Space, in_gap: bool) -> Array:
        """Outside a gap, their growth counts only as far as the reference has room for it.

        It is the route that leads out of a grown margin. A face would throw the vehicle out, or roll it.
        """
        limits, plain = self._limits, self._limits.with_growth(0.0)
        room, growth = planes[..., PLANE.distance] - limits.radius, np.zeros(1)
        if limits.growth:
            halves = space.boxes(planes[..., PLANE.box].ravel())[:, BOX.half]
            growth = limits.growth * (halves.max(axis=1) < FENCE_THICKNESS).reshape(room.shape)
        if not in_gap:
            room = room - PLAY * np.maximum(room - plain.margin - growth, 0.0)
        least, most = plain.margin + in_gap * growth, plain.preferred_margin + growth
        return np.asarray(np.minimum(np.maximum(room, least), most))

    def _ellipsoids(self, boxes: Array) -> Array:
        """The least ellipsoid round a box has √3 times its half lengths. The fence keeps its faces."""
        layout, halves = FACE_OR_ELLIPSOID, boxes[:, BOX.half]
        radii = math.sqrt(3) * halves + self._limits.margin + self._rounding
        to_unit_ball = boxes[:, BOX.axes].reshape(-1, 3, 3) / radii[..., None]
        to_unit_ball *= (halves.max(axis=1) < FENCE_THICKNESS)[:, None, None]
        slots = np.zeros((len(boxes), layout.size))
        slots[:, layout.center], slots[:, layout.velocity] = boxes[:, BOX.center], boxes[:, BOX.velocity]
        slots[:, layout.to_unit_ball] = to_unit_ball.transpose(0, 2, 1).reshape(-1, 9)
        return slots
