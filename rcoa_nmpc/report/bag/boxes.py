"""From sightings in a bag to boxes that appear, move and vanish."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, QUATERNION
from rcoa_nmpc.report.bag.load import Sighting
from rcoa_nmpc.world.box import FASTEST_BOX
from rcoa_nmpc.world.timed_box import TimedBox

SIZE = slice(7, 10)  #: after the pose, in a sighting's shape
#: A box that is seen again later or faster than this was put there, and did not move there.
LONGEST_GAP = 1.0  # s
SAME_MOMENT = 0.005  #: s; the markers of one message may each have been stamped in turn
TOLERANCE = 1e-4  #: m, and units of a quaternion; within it, steady motion explains a sighting


@dataclass
class _Run:
    """The sightings of one box, from when it was added until it was deleted or expired."""

    times: list[float] = field(default_factory=list)
    shapes: list[tuple[float, ...]] = field(default_factory=list)
    end: float = math.inf


def boxes_from_sightings(sightings: Iterable[tuple[float, Sighting]]) -> tuple[TimedBox, ...]:
    """From pairs of time and sighting, in the order recorded: a box for each stretch of steady motion."""
    runs: list[_Run] = []
    latest: dict[tuple[str | int, ...], _Run] = {}
    for time, (key, shape, lifetime) in sightings:
        if shape is None:
            # What ended earlier is forgotten. What ends now is kept, as it may be added again at once.
            for other in [key] if key in latest else [other for other in latest if other[: len(key)] == key]:
                if latest[other].end < time - SAME_MOMENT:
                    del latest[other]
                else:
                    latest[other].end = min(latest[other].end, time)
            continue
        if key not in latest or latest[key].end < time - SAME_MOMENT:
            runs.append(_Run())
            latest[key] = runs[-1]
        run = latest[key]
        if run.times and time <= run.times[-1]:
            run.shapes[-1] = shape
        else:
            run.times.append(time)
            run.shapes.append(shape)
        run.end = time + lifetime
    return tuple(
        box for run in runs for box in _stretches(np.array(run.times), np.array(run.shapes), run.end)
    )


def _stretches(times: Array, shapes: Array, end: float) -> Iterator[TimedBox]:
    first, count = 0, len(times)
    while first < count:
        change = _rate_of_change(times[first : first + 2], shapes[first : first + 2])
        after = first + 1
        while after < count:
            if (
                np.abs(shapes[first] + change * (times[after] - times[first]) - shapes[after]).max()
                > TOLERANCE
            ):
                break
            after += 1
        # The next stretch sets out from the last sighting of this one, if only to rest there.
        goes_on = after < count or (change.any() and end - times[-1] > LONGEST_GAP)
        following = max(after - 1, first + 1) if goes_on else count
        appear, vanish = max(times[first], 0.0), times[following] if following < count else end
        if vanish > appear:
            at_zero = shapes[first] - change * times[first]
            yield TimedBox(
                at_zero[POSITION],
                at_zero[SIZE],
                at_zero[QUATERNION],
                change[POSITION],
                appear=appear,
                vanish=vanish,
            )
        first = following


def _rate_of_change(times: Array, shapes: Array) -> Array:
    """Between two sightings. Only the centre moves smoothly: a turn or a new size comes as a step."""
    change = np.zeros(shapes.shape[1])
    if len(times) == 2 and times[1] - times[0] <= LONGEST_GAP:
        velocity = (shapes[1] - shapes[0])[POSITION] / (times[1] - times[0])
        if np.linalg.norm(velocity) <= FASTEST_BOX:
            change[POSITION] = velocity
    return change
