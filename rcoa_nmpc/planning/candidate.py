"""Turn a route and a few choices into a plan: its reference rows, and the faces in each row's slots."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import GRAVITY, POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import PLANNER_HORIZON, PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.slots import EMPTY_FACE, FACE, FACE_OR_ELLIPSOID, SLOT_COUNT, SLOTS
from rcoa_nmpc.planning.corridors import Corridors, corridors_along, corridors_past_moving, most_pressing
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.navigator import Navigator
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.route import Route
from rcoa_nmpc.planning.speed_profile import Motion, SpeedProfile, speed_profile_along
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.settings import ControllerSettings

#: A plan cruises for this many seconds, a little beyond the long horizon, before it brakes.
CRUISE_TIME = PLANNER_HORIZON.duration + 0.4
MIN_ROWS = round(3.0 / PLANNER_STEP)
#: Boxes within this many metres of the reference may get a slot.
RELEVANT = 2.5
LEAN = 0.2  # rad
#: Without the planner only the funnel looks beyond the horizon, so it closes in this much more slowly.
ALONE = 0.15
#: A gap is snug if it leaves fewer metres than this on each side, beyond the margin.
SNUG = 0.05
#: A vehicle that finds itself inside a box is led out at this speed, in m/s.
ESCAPE_SPEED = 0.7


@dataclass(frozen=True)
class Choice:
    """One candidate among the ways to fly a route."""

    speed_share: float = 1.0  #: of the cruise speed; 0 stops
    lean: float = 1.0  #: the way to roll into a narrow gap
    dodge: int = 0  #: 0 passes the most pressing moving box on its best side, 1 on its second best, and so on


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan that nothing has checked yet."""

    plan: Plan
    pace: SpeedProfile
    gaps: list[tuple[Gap, float]]  #: the narrow gaps within the long horizon, and the row of each
    has_moving: bool  #: whether a moving box comes near


class CandidateBuilder:
    """Makes drafts for one vehicle."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings, navigator: Navigator) -> None:
        self._settings, self._navigator, self._mass = settings, navigator, vehicle.mass
        self._limits, self._rounding = VehicleLimits.of(vehicle, settings), vehicle.hull_rounding

    def draft(
        self, request: Request, route: Route, progress: float, choice: Choice, guide: Array | None = None
    ) -> Candidate:
        """`guide` is where the vehicle is expected to be in the first rows, if that is known better."""
        navigator, limits, position = self._navigator, self._limits, request.state[POSITION]
        forward = route.line.directions[route.line.leg_at(progress)]
        speed = max(float(request.state[VELOCITY] @ forward), 0.0)
        thrust = rotation_body_to_world(request.state[QUATERNION])[:, 2] * request.state[ROTOR_THRUSTS].sum()
        motion = Motion(progress, speed, float(thrust @ forward / self._mass - GRAVITY * forward[2]))
        cruise = navigator.speed * choice.speed_share if choice.speed_share else max(speed, 0.5)
        cruise = max(cruise, speed) if navigator.done else cruise
        top = max(speed, cruise) if choice.speed_share else speed
        reach = (CRUISE_TIME * top if choice.speed_share else 0.0) + limits.stopping_distance(top)
        part = route.ending_at(progress + reach)
        pace = speed_profile_along(part.line, motion, cruise, limits, PLANNER_STEP, MIN_ROWS)
        times = PLANNER_STEP * np.arange(len(pace.distances), dtype=np.float64)

        known = position[None] if guide is None else guide
        offset = known[-1] - pace.positions[len(known) - 1]
        fading = np.exp(-times[: len(times) - len(known) + 1] / 0.7)
        expected = np.vstack([known[:-1], pace.positions[len(known) - 1 :] + np.outer(fading, offset)])
        boxes = self._relevant(expected, times, top)
        narrow_slope = (
            self._settings.funnel_speed * (1.0 if self._settings.planner else ALONE) / max(top, 1.0)
        )
        corridors = corridors_along(
            part.line, pace.distances, times, boxes[~boxes.moving], limits, narrow_slope
        )
        corridors = corridors.beside(
            corridors_past_moving(expected, times, pace.positions[-1], boxes, limits, choice.dodge)
        )
        boxes = boxes[np.argsort(boxes.moving, kind="stable")]

        at_goal = part.line.length >= route.line.length - 1e-6
        hover, hover_after = self._hover(route, pace, times, at_goal)
        rows = np.zeros((len(times), ROW.size))
        rows[:, ROW.state][:, POSITION], rows[:, ROW.state][:, VELOCITY] = pace.positions, pace.velocities
        rows[:, ROW.acceleration], rows[:, ROW.heading] = pace.accelerations, navigator.heading
        rows[:, ROW.hover] = hover[:, None]
        gaps, committed = _gaps_in_sight(part, pace)
        gate = None
        if route.release is not None:
            gate = (route.line.at(route.release), route.line.directions[route.line.leg_at(route.release)])
        resting = np.linalg.norm(position - pace.positions[-1]) < 0.3 and pace.distances[-1] - progress < 0.3
        plan = Plan(
            start=request.time,
            rows=rows,
            slots=self._slots(corridors, boxes, expected, times, choice.lean),
            route=route.line.points,
            remaining=navigator.remaining,
            blocked=route.blocked,
            hover_after=hover_after,
            hover_gate=gate,
            committed=committed,
            snug=any(gap.spare(limits) < SNUG for gap, _ in gaps),
            settled=bool(at_goal and resting and not request.obstacles.moving.any()),
        )
        return Candidate(plan, pace, gaps, bool(boxes.moving.any()))

    def _relevant(self, expected: Array, times: Array, speed: float) -> Obstacles:
        boxes, every = self._navigator.forbidden, 4
        travel = (speed + np.linalg.norm(boxes.velocities, axis=1)) * every * PLANNER_STEP / 2
        room = boxes.room(expected[::every], times[::every]).min(axis=0)
        return boxes[room < RELEVANT + self._limits.radius + travel]

    def _hover(self, route: Route, pace: SpeedProfile, times: Array, at_goal: bool) -> tuple[Array, float]:
        """The share of the hover problem in each row, and when the mode changes."""
        if self._navigator.done:
            return np.ones(len(times)), -math.inf
        left = (
            np.linalg.norm(pace.positions - pace.positions[-1], axis=1) + pace.distances[-1] - pace.distances
        )
        hover, arrived = np.clip(1.0 - left / 2, 0.0, 1.0), (left < 0.2) & at_goal
        if route.release is not None:
            arrived = pace.distances >= route.release
            hover = np.maximum(hover, np.clip(np.cumsum(arrived) * PLANNER_STEP / 0.3, 0.0, 1.0))
        return hover, float(times[arrived.argmax()]) if arrived.any() else math.inf

    def _slots(
        self, corridors: Corridors, boxes: Obstacles, expected: Array, times: Array, lean: float
    ) -> Array:
        limits = self._limits
        slots = np.zeros((len(times), SLOT_COUNT, SLOTS[self._settings.avoidance].size))
        slots[..., : FACE.size] = EMPTY_FACE
        if not len(boxes):
            return slots
        inside = np.maximum(limits.thin - boxes.room(expected[:1])[0], 0.0) * ~boxes.moving
        inside += (inside > limits.margin) * (corridors.margin[0] - limits.margin)
        allowance = np.maximum(inside - ESCAPE_SPEED * np.maximum(times - 0.2, 0.0)[:, None], 0.0)
        allowance *= inside > limits.margin
        index = most_pressing(corridors, corridors.room(expected, times, limits.radius), SLOT_COUNT)
        chosen, used = corridors[index], slots[:, : index[1].shape[1]]
        used[..., FACE.axis], used[..., FACE.normal] = chosen.axis, chosen.normal
        for name, values in {
            "center": chosen.center,
            "center_rate": np.einsum("rsi,rsi->rs", chosen.axis, chosen.velocity),
            "half_length": chosen.half_length + self._rounding,
            "face": chosen.face + chosen.margin + self._rounding - allowance[index],
            "face_rate": np.einsum("rsi,rsi->rs", chosen.normal, chosen.velocity),
            "slope": chosen.slope,
            "lean": LEAN
            * lean
            * chosen.narrow
            * np.sign(np.einsum("rsi,ri->rs", chosen.axis, _travel(expected))),
        }.items():
            used[..., getattr(FACE, name).start] = values
        if self._settings.avoidance == "ellipsoid":
            # The least ellipsoid round a box has √3 times its half lengths.
            radii = math.sqrt(3) * boxes.halves + limits.margin + self._rounding
            to_unit_ball = boxes.axes / radii[..., None] * ~boxes.fence[:, None, None]
            used[..., FACE_OR_ELLIPSOID.center] = boxes.centers[index[1]]
            used[..., FACE_OR_ELLIPSOID.velocity] = boxes.velocities[index[1]]
            used[..., FACE_OR_ELLIPSOID.to_unit_ball] = to_unit_ball.transpose(0, 2, 1).reshape(-1, 9)[
                index[1]
            ]
        return slots


def _travel(expected: Array) -> Array:
    return np.broadcast_to(expected[-1] - expected[0] + 1e-9, expected.shape)


def _gaps_in_sight(route: Route, pace: SpeedProfile) -> tuple[list[tuple[Gap, float]], float]:
    """The gaps that the long horizon reaches with their rows, and when the last is behind the vehicle."""
    distances, gaps, committed = pace.distances, [], 0.0
    for gap, middle in zip(route.gaps, route.gap_distances(), strict=True):
        if distances[0] - gap.half_depth < middle < distances[len(PLANNER_HORIZON)] + gap.half_depth + 1.0:
            gaps.append((gap, float(np.interp(middle, distances, np.arange(len(distances))))))
            committed = PLANNER_STEP * float(np.searchsorted(distances, middle + gap.half_depth + 1.0))
    return gaps, committed
