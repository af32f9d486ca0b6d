"""Markers and detections, read as sightings of boxes."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Pose, Vector3
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.tracking import Key, Sighting
from rcoa_nmpc.ros.conversions import seconds_of, wxyz, xyz
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.world.box import MAX_BOXES, Box, parse_faces

MARKERS, DETECTIONS = "obstacles", "detections"
#: Shapes that their pose and scale bound, so that the box round them is safe to fly by.
SOLIDS = (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER)


class ObstacleReader:
    """Reads what it can of each message, and reports the rest. A box that has not changed is not rebuilt."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._built: dict[Key, tuple[tuple[Any, ...], Box]] = {}

    def from_markers(self, message: MarkerArray) -> list[Sighting]:
        sightings = []
        for marker in message.markers:
            key: Key = (MARKERS, marker.ns, marker.id)
            name = f"{marker.ns}/{marker.id}"
            if marker.action == Marker.DELETEALL:
                sightings.append(Sighting((MARKERS, marker.ns) if marker.ns else (MARKERS,), None))
            elif marker.action == Marker.DELETE:
                sightings.append(Sighting(key, None))
            elif marker.action != Marker.ADD:
                self._events.report("bad_obstacle", f"marker {name} has the unknown action {marker.action}")
            elif marker.type in SOLIDS:
                box = self._box(key, name, marker.pose, marker.scale, marker.text)
                if box is not None:
                    stamp, lifetime = seconds_of(marker.header.stamp), max(seconds_of(marker.lifetime), 0.0)
                    sightings.append(Sighting(key, box, stamp, lifetime, marker.header.frame_id))
            elif marker.type != Marker.TEXT_VIEW_FACING:
                text = f"marker {name} is not avoided: its type {marker.type} is no cube, sphere or cylinder"
                self._events.report("bad_obstacle", text, ERROR)
        return sightings

    def from_detections(self, message: Any) -> list[Sighting]:
        """A `vision_msgs/Detection3DArray` replaces the one before it. Ids tie the two together."""
        sightings = [Sighting((DETECTIONS,), None)]
        seen = set()
        for index, detection in enumerate(message.detections):
            tracked = bool(detection.id) and detection.id not in seen
            seen.add(detection.id)
            key: Key = (DETECTIONS, detection.id if tracked else index)
            box = self._box(key, f"detection {key[1]}", detection.bbox.center, detection.bbox.size, "")
            stamp = seconds_of(detection.header.stamp) or seconds_of(message.header.stamp)
            if box is None:  # better where it last was than forgotten
                box, tracked = self._built.get(key, ((), None))[1], False
            if box is not None:
                frame = detection.header.frame_id or message.header.frame_id
                sightings.append(Sighting(key, box, stamp if tracked else 0.0, frame=frame))
        return sightings

    def _box(self, key: Key, name: str, pose: Pose, size: Vector3, text: str) -> Box | None:
        shape: tuple[Any, ...] = (xyz(pose.position), xyz(size), wxyz(pose.orientation), text)
        if key in self._built and self._built[key][0] == shape:
            return self._built[key][1]
        try:
            box = Box(shape[0], shape[1], shape[2], faces=self._faces(name, text), name=name)
        except InputError as error:
            self._events.report("bad_obstacle", f"obstacle {name} is refused: {error}", ERROR)
            return None
        if len(self._built) >= 2 * MAX_BOXES:
            self._built.clear()
        self._built[key] = shape, box
        return box

    def _faces(self, name: str, text: str) -> tuple[str, ...]:
        """Text that names no face is a label, and no reason to drop the box."""
        try:
            return parse_faces(text.strip("[] "))
        except InputError as error:
            if text.lstrip("[ ").startswith(("+", "-")):
                self._events.report("bad_obstacle", f"obstacle {name} is passed on any side: {error}")
            return ()
