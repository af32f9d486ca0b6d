"""Brings obstacles from the frames that they were given in to the world frame."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.frame_tree import FrameTree, NoTransformError
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.tracking import Key, Sighting, take_keys
from rcoa_nmpc.ros.controller.transform import Transform, frames_agree
from rcoa_nmpc.world.box import MAX_BOXES

TF_PATIENCE = 0.3  #: s that a message waits for the transform at its stamp
#: An anchor is placed anew once that moves something within `RANGE` of the vehicle by `DEADBAND`, in metres.
DEADBAND, RANGE = 0.005, 10.0


class Placement:
    """Each input is put in its anchor frame at its stamp, and the loop is told where each anchor is now.

    So a jump of `map` against `odom` moves what was given in `map`, and gives no box a velocity.
    """

    def __init__(self, tree: FrameTree, loop: ControlLoop) -> None:
        self.tree, self._loop = tree, loop
        self._messages: deque[tuple[list[Sighting], bool, float, Callable[[], None]]] = deque()
        self._unplaced: dict[Key, Sighting] = {}
        self._anchors: set[str] = set()
        self._placements: dict[str, Transform] = {}
        self._world = ""

    def see(self, sightings: list[Sighting], detections: bool, done: Callable[[], None]) -> None:
        """Pass a message on, in its turn, and then call `done`."""
        self._messages.append((sightings, detections, time.monotonic() + TF_PATIENCE, done))
        self._pass_messages_on()

    def anchor(self, frame: str, world: str) -> str:
        """The anchor of a frame other than the world's, which is followed from now on."""
        anchor = self.tree.anchor(frame, world)
        if not frames_agree(anchor, self._loop.frame) and anchor not in self._placements:
            self._place(anchor)
            self._anchors.add(anchor)
        return anchor

    def update(self) -> None:
        """Follow the anchors, and try again whatever has waited for tf."""
        if self._loop.frame != self._world:
            self._world, self._placements = self._loop.frame, {}
            self._loop.request(lambda _: self._loop.pending.forget_placements())
        for anchor in self._anchors:
            if not frames_agree(anchor, self._world):
                with contextlib.suppress(InputError):  # it stays where it last was
                    self._place(anchor)
        if self._world and self._unplaced:
            waiting = list(self._unplaced.values())
            sightings, unplaced, _ = self._anchored(waiting)
            self._unplaced = {sighting.key: sighting for sighting in unplaced[-MAX_BOXES:]}
            if placed := [new for new, old in zip(sightings, waiting, strict=True) if new is not old]:
                self._hand_over(placed, [], detections=False)
        self._pass_messages_on()

    def _place(self, anchor: str) -> None:
        loop = self._loop
        transform, last = self.tree.lookup(loop.frame, anchor), self._placements.get(anchor)
        vehicle = np.zeros(3) if loop.state is None else loop.state.position
        if last is None or transform.distance(last, vehicle, RANGE) > DEADBAND:
            self._placements[anchor] = transform
            for box in loop.pending.tracker.still_boxes(anchor):  # here, and not between ticks
                transform.box(box)
            loop.request(lambda _: loop.pending.place(anchor, transform))

    def _pass_messages_on(self) -> None:
        while self._messages:
            given, detections, deadline, done = self._messages[0]
            sightings, unplaced, connected = self._anchored(given)
            if connected and time.monotonic() < deadline:
                return
            self._messages.popleft()
            self._hand_over(sightings, unplaced, detections)
            done()

    def _hand_over(self, sightings: list[Sighting], unplaced: list[Sighting], detections: bool) -> None:
        waiting = set(unplaced)
        for sighting in sightings:
            if sighting in waiting and self.tree.available:
                self._unplaced[sighting.key] = sighting
            elif sighting.box is None:
                take_keys(self._unplaced, sighting.key)
            else:
                self._unplaced.pop(sighting.key, None)
        loop = self._loop
        loop.request(lambda _: loop.pending.see(sightings, loop.now, detections=detections))

    def _anchored(self, given: list[Sighting]) -> tuple[list[Sighting], list[Sighting], bool]:
        """All of them, anchored where possible; those left as they were; and whether waiting may help."""
        world = self._loop.frame
        found: dict[tuple[str, float], tuple[str, Transform] | NoTransformError] = {}
        sightings, unplaced = [], []
        for sighting in given:
            if sighting.box is not None and not (world and frames_agree(sighting.frame, world)):
                source = sighting.frame, sighting.stamp
                if source not in found:
                    found[source] = self._to_anchor(*source)
                if isinstance(result := found[source], NoTransformError):
                    unplaced.append(sighting)
                else:
                    sighting = dataclasses.replace(sighting, box=result[1].box(sighting.box), frame=result[0])
            sightings.append(sighting)
        errors = [result for result in found.values() if isinstance(result, NoTransformError)]
        return sightings, unplaced, any(error.connected for error in errors)

    def _to_anchor(self, frame: str, stamp: float) -> tuple[str, Transform] | NoTransformError:
        if not self._loop.frame:
            return NoTransformError("the world frame is not known")
        try:
            anchor = self.anchor(frame, self._loop.frame)
            return anchor, self.tree.lookup(anchor, frame, stamp)
        except NoTransformError as error:
            self._loop.pending.frame_fault = str(error)
            return error
