"""When to be where on a route: cruising, and slowing for its turns and its end."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.world.obstacles import Indices
from rcoa_nmpc.world.polyline import Polyline, norms

#: A turn is judged by the change of velocity from the last so many seconds to the next. So a sharp corner, an
#: arc and a grid's stairs all get the speed at which they can really be flown.
TURN_TIME = 0.35
#: The shares of the top speed at which each turn is judged.
SPEED_LADDER = 0.6 ** np.arange(5)[:, None]
#: Corners and changes of speed are rounded over this many steps on either side.
ROUNDING = 5
_WINDOW = np.pad(np.bartlett(2 * ROUNDING + 1) / ROUNDING, 2)
#: The weights on neighbouring samples that give the rounded position, its velocity and its acceleration.
_ROUNDED = np.array([_WINDOW, -np.gradient(_WINDOW), np.gradient(np.gradient(_WINDOW))])
_ROUNDED /= PLANNER_STEP ** np.arange(3)[:, None]
#: A slow flight is also a gentle one: it takes this many seconds to reach its speed.
TIME_TO_CRUISE = 0.7
#: A vehicle that finds itself touching a box is led out at this speed, in m/s.
ESCAPE_SPEED = 0.7
#: The share of hard braking for an end that is provisional.
LATE_SHARE = 0.7
SAMPLES = 96
_SHARES = np.linspace(0.0, 1.0, SAMPLES)
_AROUND = TURN_TIME * np.vstack([0.0, SPEED_LADDER, -SPEED_LADDER])


class Motion(NamedTuple):
    """Along a route."""

    distance: float
    speed: float
    acceleration: float


@dataclass(frozen=True, eq=False)
class Reference:
    """Samples at every `PLANNER_STEP`."""

    distances: Array  #: m along the route
    positions: Array
    velocities: Array
    accelerations: Array


def speed_profile(
    line: Polyline,
    motion: Motion,
    end: float,
    cruise: float,
    space: Space,
    limits: VehicleLimits,
    count: int,
    provisional: bool = False,
    blur: float = 0.0,
    wary: bool = False,
) -> Reference:
    """`count` samples from the vehicle's motion along the line, towards rest at the distance `end`.

    An end that is `provisional`, as the limit of sight is, will most likely have moved on before it matters.
    It is braked for late, since a vehicle that tilts to brake looks away.
    `blur` is how far an obstacle may stand out of its box, in metres for each m/s. It slows tight passes.
    A `wary` one gathers speed gently where there is little room, since the next scan may call it back.
    """
    top = max(cruise, motion.speed)
    reach = top * (count + ROUNDING) * PLANNER_STEP + limits.stopping_distance(top)
    places = motion.distance + max(min(end - motion.distance, reach), 0.0) * _SHARES
    usual = min(1.0, max(top, 0.5) / TIME_TO_CRUISE / limits.acceleration)
    allowed, accelerations, room = _speed_limits(line, places, top, usual, space, limits, blur)
    # The vehicle swings on by 2·a·t² while it tilts back, and that must fit in the room that is spare.
    gentle = np.maximum(room - limits.radius, SURE_ROOM) / (2 * limits.tilt_time**2)
    rising = np.where(wary & (room < limits.roomy), np.minimum(accelerations, gentle), accelerations)
    hard = limits.hard_braking / limits.acceleration / usual
    speeds = _speeds(
        places - places[0],
        allowed,
        (accelerations, rising),
        motion.speed,
        cruise,
        hard,
        max(LATE_SHARE * hard, 1.0) if provisional else 1.0,
    )

    step = places[1] - places[0]
    spans = 2 * step / np.maximum(speeds[1:] + speeds[:-1], 1e-6)
    arrivals = np.concatenate(([0.0], spans.cumsum()))
    times = PLANNER_STEP * np.arange(count + ROUNDING + 2)
    piece = arrivals[1:-1].searchsorted(times, "right")
    since = np.minimum(times - arrivals[piece], spans[piece])
    changes = (speeds[1:] - speeds[:-1]) / np.maximum(spans, 1e-9)
    distances = np.minimum(places[piece] + since * (speeds[piece] + since / 2 * changes[piece]), places[-1])
    # The rounding looks back too, at how the vehicle came here.
    past, most = -times[ROUNDING + 2 : 0 : -1], accelerations.item(0) * (abs(motion.speed) > 0.1)
    push = min(max(motion.acceleration, -most), most)
    raw = line.extended_at(np.concatenate([places[0] + past * (motion.speed + push / 2 * past), distances]))
    rounded = _ROUNDED @ (raw - raw[-1]).take(_neighbours(count), 0).reshape(len(_WINDOW), -1)
    positions, velocities, accelerations = rounded.reshape(3, count, 3)
    return Reference(distances[:count], raw[-1] + positions, velocities, accelerations)


@lru_cache(maxsize=64)
def _neighbours(count: int) -> Indices:
    return np.arange(len(_WINDOW))[:, None] + np.arange(count)


def _speed_limits(
    line: Polyline, places: Array, top: float, usual: float, space: Space, limits: VehicleLimits, blur: float
) -> tuple[Array, Array, Array]:
    """At each place: the speed that its turn and room allow, the acceleration along the line, the room."""
    scale = usual * np.array([limits.acceleration, limits.acceleration, limits.climb_acceleration])
    ladder = max(top, 1e-3) * SPEED_LADDER
    points = line.extended_at(places + max(top, 1e-3) * _AROUND)
    bends = points[1 : 1 + len(ladder)] + points[1 + len(ladder) :] - 2 * points[0]
    room = space.distances(points[0], limit=limits.roomy)
    # The rounding cuts inside a bend by about an eighth of this, which must fit in the room that is spare.
    spare = np.maximum(room - limits.radius, limits.preferred_margin / 2 + 0.02)
    excess = np.maximum(norms(bends / scale) / TURN_TIME**2, norms(bends) / (8 * spare))
    allowed = ladder / np.sqrt(np.maximum(excess, 1.0))
    allowed[excess <= 1] = math.inf
    allowed = allowed.min(axis=0)
    allowed[room < limits.thin - limits.margin + limits.growth] = ESCAPE_SPEED
    if blur * top > limits.margin:
        passing = space.distances(points[0, :-1], points[0, 1:], limits.radius + blur * top) - limits.radius
        allowed[:-1] = np.minimum(allowed[:-1], np.maximum(passing, max(limits.margin, SURE_ROOM)) / blur)
    slopes = norms(line.directions.take(line.leg_at(places), 0) / scale)
    return allowed, 1 / np.maximum(slopes, 1 / scale[0]), room


def _speeds(
    ahead: Array,
    allowed: Array,
    rates: tuple[Array, Array],
    speed: float,
    cruise: float,
    hard: float,
    last: float,
) -> Array:
    """From `speed` to rest at the last place. It brakes `last` times the usual for that, and up to `hard`
    times the usual if it is too fast. `rates` are the m/s² at each place, for slowing and for speeding up.
    """
    shed, gained = (2 * ahead[1] * (each.cumsum() - each[0]) for each in rates)  # in the square of the speed
    squares = allowed * allowed
    squares[-1] = 0.0
    needed = ((speed**2 - squares) / (shed + 0.1 * speed * rates[0][0] + 1e-9)).max()
    squares = np.minimum(squares, cruise**2)
    squares[-1] = cruise**2 if last > 1 else 0.0
    squares = np.minimum.accumulate((squares + shed)[::-1])[::-1] - shed
    squares = np.minimum(squares, last * (shed[-1] - shed)) if last > 1 else squares
    squares[0] = speed**2
    squares = np.maximum(squares, speed**2 - min(max(needed, 1.0), hard) * shed)
    squares = np.minimum.accumulate(squares - gained) + gained
    return np.sqrt(np.maximum(squares, 0.0))
