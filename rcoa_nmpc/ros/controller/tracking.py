"""The set of obstacles that successive messages describe. It needs no ROS."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.motion_fit import HISTORY, fit_motion
from rcoa_nmpc.ros.controller.transform import Transform, frames_agree
from rcoa_nmpc.world.box import FASTEST_BOX, MAX_BOXES, Box

#: The topic, then the namespace and id that name a box on it. A shorter key stands for all that it begins.
Key = tuple[str | int, ...]

LONGEST_TRANSIT = 1.0  #: s; a stamp farther than this from now is on another clock, or was latched
#: A box is taken for another id's only if that one was expected this many times nearer than its own.
ID_TRUST = 2.0


@dataclass(frozen=True, eq=False)
class Sighting:
    """What one marker or detection says of one box."""

    key: Key
    box: Box | None  #: None deletes, unless there is a `fault`
    stamp: float = 0.0  #: s; 0 means unstamped
    lifetime: float = 0.0  #: s; 0 means for ever
    frame: str = ""
    fault: str = ""  #: why an obstacle that is there cannot be read
    tracked: bool = True  #: False for a box that is to have no velocity


def take_keys(entries: dict[Key, Any], key: Key) -> dict[Key, Any]:
    """Remove and return the entry of this key, or else all those that it begins."""
    keys = [key] if key in entries else [other for other in entries if other[: len(key)] == key]
    return {other: entries.pop(other) for other in keys}


@dataclass(eq=False)
class _Track:
    sighting: Sighting
    box: Box  # with its estimated centre and velocity
    time: float  # when it was at `box.center`
    received: float
    serial: int  # stays with the box when its id changes
    history: Array | None = None  # as `fit_motion` takes it; None while the box has never been elsewhere
    is_new: bool = True
    moving: bool = False


class ObstacleTracker:
    """Honours deletions and lifetimes, and takes each box's velocity from its successive stamped poses.

    A moving box that is not seen for `timeout` seconds is stale: it stays where it was expected to be then,
    since a guess carried on for ever would take it out of the way.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._tracks: dict[Key, _Track] = {}
        self._unread: dict[Key, tuple[Sighting, float]] = {}  # and when each was received
        self._stale: set[Key] = set()
        self._serials = itertools.count()
        self._valid_until = -math.inf
        self._latest = -math.inf

    def __len__(self) -> int:
        return len(self._tracks)

    @property
    def stale_count(self) -> int:
        return len(self._stale)

    @property
    def fault(self) -> str:
        """Why some obstacle is not among the boxes as it was last given; empty if all are."""
        return next((sighting.fault for sighting, _ in self._unread.values()), "")

    def still_boxes(self, frame: str) -> list[Box]:
        """Those in `frame`. Any thread may ask."""
        tracks = self._tracks.copy().values()
        return [track.box for track in tracks if track.sighting.frame == frame and not track.moving]

    def update(self, sightings: Iterable[Sighting], now: float) -> None:
        """Take in one message. Past `MAX_BOXES` new boxes are left out, and `InputError` says so."""
        self._follow_clock(now)
        self._valid_until = -math.inf
        replaced: dict[Key, _Track] = {}  # "delete all, then add again" must not lose the velocities
        added: dict[Key, _Track] = {}
        left_out = 0
        for sighting in sightings:
            key = sighting.key
            if sighting.fault:
                self._unread[key] = sighting, now
                self._tracks.update(take_keys(replaced, key))  # better where it last was than forgotten
            elif sighting.box is None:
                take_keys(self._unread, key)
                replaced.update(item for item in take_keys(self._tracks, key).items() if item[0] not in added)
            elif key in self._tracks or len(self._tracks) < MAX_BOXES:
                if key in self._tracks and key not in added:
                    replaced[key] = self._tracks[key]
                recent = sighting.stamp and abs(now - sighting.stamp) <= LONGEST_TRANSIT
                track = _Track(
                    sighting, sighting.box, sighting.stamp if recent else now, now, next(self._serials)
                )
                self._tracks[key] = added[key] = track
                self._unread.pop(key, None)
                self._stale.discard(key)
            else:
                left_out += 1
                fault = f"there are more than {MAX_BOXES} boxes; publish fewer, or coarser ones"
                self._unread[key] = dataclasses.replace(sighting, box=None, fault=fault), now
        self._follow(_pair(added, replaced))
        self._stale.intersection_update(self._tracks)
        for key in list(itertools.islice(self._unread, max(len(self._unread) - MAX_BOXES, 0))):
            del self._unread[key]
        if left_out:
            raise InputError(f"{left_out} boxes are left out, because the limit is {MAX_BOXES}")

    def has_news(self, now: float) -> bool:
        """Whether `boxes` would differ from its last answer by more than steady motion."""
        return not self._latest - LONGEST_TRANSIT <= now < self._valid_until

    def boxes(
        self, now: float, frame: str, placements: Mapping[str, Transform] | None = None
    ) -> tuple[list[Box], set[str]]:
        """The boxes in `frame` as they stand at `now`, and the frames that no placement takes into it."""
        self._follow_clock(now)
        self._unread = {key: entry for key, entry in self._unread.items() if now < _expiry(*entry)}
        self._valid_until = min((_expiry(*entry) for entry in self._unread.values()), default=math.inf)
        boxes, other_frames = [], set()
        for key, track in sorted(self._tracks.items(), key=lambda item: item[1].serial):
            expiry = _expiry(track.sighting, track.received)
            if now >= expiry:
                del self._tracks[key]
                self._stale.discard(key)
                continue
            if track.moving and now >= track.received + self._timeout:
                _halt(track, track.received + self._timeout)
                self._stale.add(key)
            staleness = track.received + self._timeout if track.moving else math.inf
            self._valid_until = min(self._valid_until, expiry, staleness)
            box = track.box.after(now - track.time) if track.moving else track.box
            if frames_agree(track.sighting.frame, frame):
                boxes.append(box)
            elif placements and track.sighting.frame in placements:
                boxes.append(placements[track.sighting.frame].box(box))
            else:
                other_frames.add(track.sighting.frame)
        return boxes, other_frames

    def _follow_clock(self, now: float) -> None:
        """When the clock starts or is set back, the boxes stay, at rest, and their lifetimes begin again."""
        if now < self._latest - LONGEST_TRANSIT or (self._latest == 0 and now > LONGEST_TRANSIT):
            for track in self._tracks.values():
                _halt(track, track.time)
                track.time = track.received = now
            self._unread = {key: (sighting, now) for key, (sighting, _) in self._unread.items()}
            self._latest = now
        self._latest = max(self._latest, now)

    def _follow(self, pairs: Iterable[tuple[_Track, _Track]]) -> None:
        """Give each new track the past of the earlier one, and the motion that follows from it."""
        fitted, histories, speeds = [], [], []
        for track, earlier in pairs:
            track.serial, now, before = earlier.serial, track.sighting, earlier.sighting
            if earlier.history is None and _differ_only_in_name(track.box, earlier.box):
                track.box = earlier.box  # so that the controller hears of no change
            if not (now.tracked and now.stamp and before.stamp and now.frame == before.frame):
                continue
            interval = now.stamp - before.stamp
            if interval == 0:
                track.history, track.is_new = earlier.history, earlier.is_new
                _move(track, track.box.center, earlier.box.velocity)
            if not 0 < interval <= self._timeout:
                continue
            track.is_new = False
            if earlier.history is None and _is_in_place(track.box, earlier.box):
                continue
            past = [[before.stamp, *earlier.box.center]] if earlier.history is None else earlier.history
            history = np.vstack([[now.stamp, *track.box.center], past])[:HISTORY]
            track.history = history if (history[:, 1:] != history[0, 1:]).any() else None
            if len(history) > 2:
                fitted.append(track)
                histories.append(history)
                speeds.append(math.hypot(*earlier.box.velocity))
            elif earlier.is_new:
                # Two poses cannot tell motion from noise, unless two coordinates show that there is no noise.
                step = history[0, 1:] - history[1, 1:]
                farthest = min(track.box.size.min(), FASTEST_BOX * interval)
                if np.count_nonzero(step) == 1 and math.hypot(*step) <= farthest:
                    _move(track, track.box.center, step / interval)
        if fitted:
            for track, center, velocity in zip(fitted, *fit_motion(histories, np.array(speeds)), strict=True):
                _move(track, center, velocity)


def _pair(added: dict[Key, _Track], replaced: dict[Key, _Track]) -> list[tuple[_Track, _Track]]:
    """Which earlier box each new one is. Many publishers number their boxes afresh in each message."""
    pairs, old, new = [], dict(replaced), {}
    for key, track in added.items():
        if key in old and _is_in_place(track.box, old[key].box):
            pairs.append((track, old.pop(key)))
        else:
            new[key] = track
    if not (old and new):
        return pairs
    time, places = max(track.time for track in new.values()), {key: row for row, key in enumerate(old)}
    earlier, later = list(old.values()), list(new.values())
    expected, seen = _features(earlier, time), _features(later, time)
    distances, nearest = KDTree(expected).query(seen)
    offers = list(zip(distances.tolist(), range(len(later)), nearest.tolist(), strict=True))
    offers += [
        (math.dist(seen[row], expected[places[key]]) / ID_TRUST, row, places[key])
        for row, key in enumerate(new)
        if key in places
    ]
    unpaired_later, unpaired_earlier = dict(enumerate(later)), dict(enumerate(earlier))
    for _, row, place in sorted(offers):
        if row in unpaired_later and place in unpaired_earlier:
            pairs.append((unpaired_later.pop(row), unpaired_earlier.pop(place)))
    return pairs


def _features(tracks: list[_Track], time: float) -> Array:
    """The centre at `time`, and the size."""
    rows = np.array([(track.box.center, track.box.size, track.box.velocity) for track in tracks])
    rows[:, 0] += rows[:, 2] * np.array([[time - track.time] for track in tracks])
    return rows[:, :2].reshape(-1, 6)


def _is_in_place(box: Box, earlier: Box) -> bool:
    return box is earlier or box.center.tolist() == earlier.center.tolist()


def _differ_only_in_name(box: Box, earlier: Box) -> bool:
    if box is earlier:
        return False
    fields = ("center", "size", "quaternion", "velocity", "faces")
    return all(list(getattr(box, field)) == list(getattr(earlier, field)) for field in fields)


def _expiry(sighting: Sighting, received: float) -> float:
    return received + (sighting.lifetime or math.inf)


def _move(track: _Track, center: Array, velocity: Array) -> None:
    track.moving = bool(velocity.any())
    if track.moving or center is not track.box.center:
        track.box = dataclasses.replace(track.box, center=center, velocity=velocity)


def _halt(track: _Track, time: float) -> None:
    if track.moving:
        _move(track, track.box.after(time - track.time).center, np.zeros(3))
        track.time = time
