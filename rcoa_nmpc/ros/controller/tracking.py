"""The set of obstacles that successive messages describe. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.world.box import FASTEST_BOX, MAX_BOXES, Box

#: The topic, then the namespace and id that name a box on it. A shorter key stands for all that it begins.
Key = tuple[str | int, ...]

SMOOTHING = 0.1  #: s, time constant of the velocity estimate
LONGEST_TRANSIT = 1.0  #: s; a stamp farther than this from now is on another clock, or was latched


@dataclass(frozen=True, eq=False)
class Sighting:
    """What one marker or detection says."""

    key: Key
    box: Box | None  #: None deletes
    stamp: float = 0.0  #: s; 0 means unstamped
    lifetime: float = 0.0  #: s; 0 means for ever
    frame: str = ""


@dataclass(frozen=True, eq=False)
class _Track:
    sighting: Sighting
    box: Box  # with its estimated velocity
    time: float  # when it was at `box.center`
    received: float
    moving: bool = False


class ObstacleTracker:
    """Honours deletions and lifetimes, and takes each box's velocity from its successive stamped poses.

    A moving box that is not seen for `timeout` seconds is stale: it stays where it was expected to be then,
    since a guess carried on for ever would take it out of the way.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._tracks: dict[Key, _Track] = {}
        self._stale: set[Key] = set()
        self._valid_until = -math.inf
        self._latest = -math.inf

    def __len__(self) -> int:
        return len(self._tracks)

    @property
    def stale_count(self) -> int:
        return len(self._stale)

    def update(self, sightings: Iterable[Sighting], now: float) -> None:
        """Take in one message. Past `MAX_BOXES` new boxes are left out, and `InputError` says so."""
        self._follow_clock(now)
        self._valid_until = -math.inf
        deleted: dict[Key, _Track] = {}  # "delete all, then add again" must not lose the velocities
        left_out = 0
        for sighting in sightings:
            key = sighting.key
            if sighting.box is None:
                keys = [key] if key in self._tracks else [k for k in self._tracks if k[: len(key)] == key]
                deleted.update((k, self._tracks.pop(k)) for k in keys)
            elif key in self._tracks or len(self._tracks) < MAX_BOXES:
                earlier = self._tracks.get(key) or deleted.get(key)
                self._tracks[key] = self._follow(earlier, sighting, sighting.box, now)
                self._stale.discard(key)
            else:
                left_out += 1
        self._stale.intersection_update(self._tracks)
        if left_out:
            raise InputError(f"{left_out} boxes are left out, because the limit is {MAX_BOXES}")

    def has_news(self, now: float) -> bool:
        """Whether `boxes` would differ from its last answer by more than steady motion."""
        return not self._latest - LONGEST_TRANSIT <= now < self._valid_until

    def boxes(self, now: float, frame: str) -> tuple[list[Box], set[str]]:
        """The boxes in `frame` as they stand at `now`, and the other frames that boxes were given in."""
        self._follow_clock(now)
        self._valid_until = math.inf
        boxes, other_frames = [], set()
        for key, track in list(self._tracks.items()):
            expiry = track.received + (track.sighting.lifetime or math.inf)
            if now >= expiry:
                del self._tracks[key]
                self._stale.discard(key)
                continue
            if track.moving and now >= track.received + self._timeout:
                track = self._tracks[key] = _halted(track, track.received + self._timeout)
                self._stale.add(key)
            staleness = track.received + self._timeout if track.moving else math.inf
            self._valid_until = min(self._valid_until, expiry, staleness)
            if not frames_agree(track.sighting.frame, frame):
                other_frames.add(track.sighting.frame)
            else:
                boxes.append(track.box.after(now - track.time) if track.moving else track.box)
        return boxes, other_frames

    def _follow_clock(self, now: float) -> None:
        """When the clock starts or is set back, the boxes stay, at rest, and their lifetimes begin again."""
        if now < self._latest - LONGEST_TRANSIT or (self._latest == 0 and now > LONGEST_TRANSIT):
            for key, track in self._tracks.items():
                self._tracks[key] = dataclasses.replace(_halted(track, track.time), time=now, received=now)
            self._latest = now
        self._latest = max(self._latest, now)

    def _follow(self, earlier: _Track | None, sighting: Sighting, box: Box, now: float) -> _Track:
        time = sighting.stamp if sighting.stamp and abs(now - sighting.stamp) <= LONGEST_TRANSIT else now
        velocity = None if earlier is None else self._velocity(earlier, sighting, box)
        if velocity is None:
            return _Track(sighting, box, time, now)
        return _Track(sighting, dataclasses.replace(box, velocity=velocity), time, now, moving=True)

    def _velocity(self, earlier: _Track, sighting: Sighting, box: Box) -> Array | None:
        """None for a box at rest."""
        before = earlier.sighting
        if before.box is None or not before.stamp or before.frame != sighting.frame:
            return None
        interval = sighting.stamp - before.stamp
        if interval == 0:
            return earlier.box.velocity if earlier.moving else None
        if box is before.box or not 0 < interval <= self._timeout:
            return None
        measured = (box.center - before.box.center) / interval
        if not 0 < np.linalg.norm(measured) <= FASTEST_BOX:
            return None
        if not earlier.moving:
            return measured
        return earlier.box.velocity + interval / (interval + SMOOTHING) * (measured - earlier.box.velocity)


def frames_agree(first: str, second: str) -> bool:
    """An empty frame name stands for whichever frame is in use."""
    return not first or not second or first.lstrip("/") == second.lstrip("/")


def _halted(track: _Track, time: float) -> _Track:
    if not track.moving:
        return track
    box = dataclasses.replace(track.box.after(time - track.time), velocity=np.zeros(3))
    return _Track(track.sighting, box, time, track.received)
