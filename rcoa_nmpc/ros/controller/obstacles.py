"""Markers and detections, read as sightings of boxes."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Pose, Vector3
from transforms3d.quaternions import qmult
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.declare import LARGEST, Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller import marker_shapes as shapes
from rcoa_nmpc.ros.controller.marker_shapes import THINNEST, Parts
from rcoa_nmpc.ros.controller.tracking import Key, Sighting, take_keys
from rcoa_nmpc.ros.controller.transform import Transform
from rcoa_nmpc.ros.conversions import seconds_of, wxyz, xyz
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.world.box import MAX_BOXES, Box, parse_faces

MARKERS, DETECTIONS = "obstacles", "detections"
#: Shapes that their pose and scale bound, so that the box round them is safe to fly by.
SOLIDS = (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER)
CLOUDS = (Marker.CUBE_LIST, Marker.SPHERE_LIST, Marker.POINTS)
ARROW_STRIP = 12  # Humble has no such constant
#: A list of more boxes than this is a map, whose boxes come and go but do not move.
MOST_TRACKED = 100
MOST_REMEMBERED = 20 * MAX_BOXES  #: markers and their points


class _Shape(NamedTuple):
    """All that decides the boxes of a marker or detection."""

    kind: int
    position: tuple[float, ...]
    quaternion: tuple[float, ...]
    scale: tuple[float, ...]
    points: tuple[tuple[float, ...], ...] = ()
    text: str = ""

    @classmethod
    def of(cls, kind: int, pose: Pose, scale: Vector3, *more: Any) -> _Shape:
        return cls(kind, xyz(pose.position), wxyz(pose.orientation), xyz(scale), *more)


class ObstacleReader:
    """Reads what it can of each message, and reports the rest. A box that has not changed is not rebuilt."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._built: dict[Key, tuple[_Shape, list[Box]]] = {}
        self._built_count = 0
        self._part_counts: dict[Key, int] = {}  # of the markers that are several boxes

    def from_markers(self, message: MarkerArray) -> list[Sighting]:
        sightings = []
        for marker in message.markers:
            key: Key = (MARKERS, marker.ns, marker.id)
            if marker.action == Marker.DELETEALL:
                key = key[:2] if marker.ns else key[:1]
                take_keys(self._part_counts, key)
                sightings.append(Sighting(key, None))
            elif marker.action == Marker.DELETE or marker.type == Marker.TEXT_VIEW_FACING:
                sightings += self._as_parts(Sighting(key, None), [])
            else:
                sightings += self._from_marker(key, marker)
        return sightings

    def from_detections(self, message: Any) -> list[Sighting]:
        """A `vision_msgs/Detection3DArray` replaces the one before it."""
        sightings = [Sighting((DETECTIONS,), None)]
        seen = {""}
        for index, detection in enumerate(message.detections):
            key: Key = (DETECTIONS, index if detection.id in seen else detection.id)
            seen.add(detection.id)
            stamp = seconds_of(detection.header.stamp) or seconds_of(message.header.stamp)
            sighting = Sighting(key, None, stamp, frame=detection.header.frame_id or message.header.frame_id)
            name, shape = (
                f"detection {key[1]}",
                _Shape.of(Marker.CUBE, detection.bbox.center, detection.bbox.size),
            )
            try:
                sightings.append(dataclasses.replace(sighting, box=self._boxes(key, name, shape)[0]))
            except InputError as error:
                sightings.append(self._unread(sighting, name, error))
        return sightings

    def _from_marker(self, key: Key, marker: Marker) -> list[Sighting]:
        stamp, lifetime = seconds_of(marker.header.stamp), max(seconds_of(marker.lifetime), 0.0)
        name, sighting = (
            f"{marker.ns}/{marker.id}",
            Sighting(key, None, stamp, lifetime, marker.header.frame_id),
        )
        shape = _Shape.of(marker.type, marker.pose, marker.scale, tuple(map(xyz, marker.points)), marker.text)
        try:
            if marker.action != Marker.ADD:
                raise InputError(f"its action {marker.action} is unknown")
            is_rigid = key not in self._built or self._built[key][0].points == shape.points
            boxes = self._boxes(key, name, shape)
            # The centre of a merged box shifts as a map grows or slides, though nothing moves.
            is_map = marker.type in CLOUDS and len(boxes) < len(shape.points) and not is_rigid
            return self._as_parts(sighting, boxes, tracked=len(boxes) <= MOST_TRACKED and not is_map)
        except InputError as error:
            return [self._unread(sighting, name, error)]

    def _as_parts(self, whole: Sighting, boxes: list[Box], tracked: bool = False) -> list[Sighting]:
        """A sighting for each box of a marker, and a deletion for each that it no longer has."""
        key = whole.key
        surplus = [None] * (self._part_counts.pop(key, 1) - len(boxes))
        if len(boxes) > 1:
            self._part_counts[key] = len(boxes)
        return [
            Sighting(
                (*key, part) if part else key, box, whole.stamp, whole.lifetime, whole.frame, "", tracked
            )
            for part, box in enumerate([*boxes, *surplus])
        ]

    def _unread(self, sighting: Sighting, name: str, error: InputError) -> Sighting:
        fault = f"obstacle {name} cannot be read: {error}"
        self._events.report("bad_obstacle", fault, ERROR)
        return dataclasses.replace(sighting, fault=f"{fault}; mend or delete it")

    def _boxes(self, key: Key, name: str, shape: _Shape) -> list[Box]:
        if key in self._built and self._built[key][0] == shape:
            return self._built[key][1]
        scale, faces = np.abs(vector("scale", shape.scale)), self._faces(name, shape.text)
        if shape.kind in SOLIDS:
            size = np.maximum(_checked(scale), THINNEST)
            boxes = [Box(np.array(shape.position), size, np.array(shape.quaternion), faces=faces, name=name)]
        elif (parts := _parts(shape.kind, scale, np.array(shape.points).reshape(-1, 3))) is None:
            boxes = []
        elif len(parts.centers) > MAX_BOXES:
            raise InputError(f"it takes {len(parts.centers)} boxes, and the limit is {MAX_BOXES}")
        else:
            pose = Transform(shape.position, shape.quaternion)
            rows = zip(pose.points(parts.centers), parts.sizes.clip(THINNEST), parts.quaternions, strict=True)
            boxes = [
                Box(center, size, qmult(pose.quaternion, turn), name=name) for center, size, turn in rows
            ]
        self._built_count += 1 + len(shape.points)
        if self._built_count > MOST_REMEMBERED:
            self._built, self._built_count = {}, 0
        self._built[key] = shape, boxes
        return boxes

    def _faces(self, name: str, text: str) -> tuple[str, ...]:
        """Text that names no face is a label, and no reason to drop the box."""
        try:
            return parse_faces(text.strip("[] "))
        except InputError as error:
            if text.lstrip("[ ").startswith(("+", "-")):
                self._events.report("bad_obstacle", f"obstacle {name} is passed on any side: {error}")
            return ()


def _parts(kind: int, scale: Array, points: Array) -> Parts | None:
    """Each type's scale means what it does to RViz. None for a marker without a body."""
    if kind == Marker.MESH_RESOURCE:
        raise InputError("a mesh's size is not in the message, so it needs a CUBE in its place")
    if not 0 <= kind <= ARROW_STRIP:
        raise InputError(f"its type {kind} is unknown")
    if not (np.abs(points) <= LARGEST).all():
        raise InputError(f"its points must be finite and within ±{LARGEST:g}")
    if kind == Marker.ARROW and not len(points):  # its head is twice as wide as its shaft
        return Parts.between(np.array([_checked(scale) * [0, -1, -1]]), scale[None])
    if not len(points):
        return None
    if kind in (Marker.CUBE_LIST, Marker.SPHERE_LIST):
        return shapes.cubes(points, np.where(scale > 0, scale, _checked(scale).max()))
    if kind == Marker.POINTS:
        return shapes.cubes(points, np.full(3, scale[:2].max()))
    if kind == Marker.TRIANGLE_LIST:
        return shapes.triangles(points * _checked(scale))
    if kind == Marker.LINE_LIST:
        return shapes.lines(points, scale[0])
    width = scale[0] if kind == Marker.LINE_STRIP else scale[:2].max()
    return shapes.rods(points[:-1], points[1:], width) if len(points) > 1 else None


def _checked(scale: Array) -> Array:
    if not scale.any():
        raise InputError("its size is zero")
    return scale
