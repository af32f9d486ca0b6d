"""Markers: the obstacles as the controller reads them, and the flight as RViz draws it."""

from __future__ import annotations

import itertools
import textwrap
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from rcoa_nmpc.control.command import Command, Funnel, Mode, Status
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.model.outline import hull_edges
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.conversions import header_of, point_of, pose_of, vector_of
from rcoa_nmpc.world.box import Bounds, Box

COLOURS = {
    "obstacles": (0.55, 0.6, 0.68, 0.6),
    "hull": (0.2, 0.7, 1.0, 1.0),
    "thrusts": (1.0, 0.45, 0.1, 1.0),
    "flown": (0.95, 0.95, 0.95, 1.0),
    "funnel": (1.0, 0.85, 0.2, 0.5),
    "corridor": (0.75, 0.45, 1.0, 0.9),
    "goal": (0.2, 0.9, 0.4, 0.8),
    "bounds": (0.9, 0.3, 0.3, 0.8),
    "trouble": (1.0, 0.4, 0.4, 1.0),
}
#: The controller takes each of these as the box round it.
SHAPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}
TRAIL_POINTS = 200
TRAIL_SPACING = 0.05  #: m
FUNNEL_REACH = 2.0  #: m drawn beyond each end of the obstacle
TEXT_HEIGHT = 0.2  #: m
TEXT_COLUMNS = 30


def obstacle_markers(boxes: Iterable[Box | None], frame: str, time: float) -> MarkerArray:
    """The whole set, replacing the last. A box's id is its place in `boxes`; None leaves one empty."""
    header = header_of(frame, time)
    # RViz refuses an array in which two markers share a namespace and an id, whatever their actions.
    markers = [Marker(header=header, ns="obstacles", id=-1, action=Marker.DELETEALL)]
    for number, box in enumerate(boxes):
        if box is None:
            continue
        marker = _marker("obstacles", SHAPES[box.shape], header, box.size)
        marker.id, marker.pose, marker.text = number, pose_of(box.center, box.quaternion), " ".join(box.faces)
        markers.append(marker)
    return MarkerArray(markers=markers)


class FlightMarkers:
    """One marker for each thing drawn, in a namespace of its own so that RViz can hide it."""

    def __init__(self, vehicle: Vehicle, bounds: Bounds | None) -> None:
        self._vehicle = vehicle
        self._size = hull_radius(vehicle)
        self._hull = _points(hull_edges(vehicle).reshape(-1, 3))
        self._bounds = _points(_edges(bounds)) if bounds else []
        self._hubs = np.array([rotor.position for rotor in vehicle.rotors])
        self._trail: deque[Point] = deque(maxlen=TRAIL_POINTS)
        self._trail_end: State | None = None

    def follow(self, state: State) -> None:
        """Lengthen the flown path."""
        end = self._trail_end
        if end is not None and state.time < end.time:
            self._trail.clear()
        elif end is not None and np.linalg.norm(state.position - end.position) < TRAIL_SPACING:
            return
        self._trail.append(point_of(state.position))
        self._trail_end = state

    def draw(
        self, header: Header, state: State, command: Command, status: Status, body_frame: str
    ) -> MarkerArray:
        """In a `body_frame`, RViz moves the vehicle on between messages, as it does its camera."""
        tips = (
            self._hubs
            + 2 * self._size / self._vehicle.thrust_max * command.thrusts[:, None] * self._vehicle.axes
        )
        thrusts = _points(np.stack([self._hubs, tips], axis=1))
        funnels = _points([_outline(funnel) for funnel in status.funnels])
        goal = _marker("goal", Marker.SPHERE, header, np.full(3, self._size / 2))
        if status.goal is None:
            goal.action = Marker.DELETE
        else:
            goal.pose.position = point_of(status.goal)
        vehicle = [
            _lines("hull", Marker.LINE_LIST, header, self._hull, self._size / 15),
            _lines("thrusts", Marker.LINE_LIST, header, thrusts, self._size / 12),
        ]
        for part in vehicle:
            if body_frame:
                part.header, part.frame_locked = Header(frame_id=body_frame), True
            else:
                part.pose = pose_of(state.position, state.quaternion / np.linalg.norm(state.quaternion))
        return MarkerArray(
            markers=[
                *vehicle,
                _lines("flown", Marker.LINE_STRIP, header, list(self._trail), self._size / 15),
                _lines("funnel", Marker.LINE_LIST, header, funnels, self._size / 40),
                _lines("corridor", Marker.LINE_STRIP, header, _points(status.route), self._size / 15),
                _lines("bounds", Marker.LINE_LIST, header, self._bounds, self._size / 10),
                goal,
                self._trouble(header, state, status),
            ]
        )

    def _trouble(self, header: Header, state: State, status: Status) -> Marker:
        """Why the vehicle does not do as it was told, written under it."""
        marker = _marker("trouble", Marker.TEXT_VIEW_FACING, header, np.full(3, TEXT_HEIGHT))
        if status.mode not in (Mode.BLOCKED, Mode.FALLBACK):
            marker.action = Marker.DELETE
            return marker
        cause = status.reason if status.mode is Mode.BLOCKED else status.fault
        # RViz draws a text byte by byte.
        lines = textwrap.wrap(
            f"{status.mode.value}: {cause}".encode("ascii", "replace").decode(), TEXT_COLUMNS
        )
        marker.text = "\n".join(lines)
        marker.pose.position = point_of(state.position - [0, 0, self._size + len(lines) * TEXT_HEIGHT])
        return marker


def _marker(name: str, shape: int, header: Header, scale: ArrayLike) -> Marker:
    red, green, blue, alpha = COLOURS[name]
    colour = ColorRGBA(r=red, g=green, b=blue, a=alpha)
    return Marker(header=header, ns=name, type=shape, scale=vector_of(scale), color=colour)


def _lines(name: str, shape: int, header: Header, points: Sequence[Point], width: float) -> Marker:
    marker = _marker(name, shape, header, (width, 0.0, 0.0))
    if len(points) < 2:  # RViz shows an error for a line without points
        marker.action = Marker.DELETE
    else:
        marker.points = points
    return marker


def _points(positions: ArrayLike) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in np.asarray(positions, dtype=float).reshape(-1, 3).tolist()]


def _edges(bounds: Bounds) -> Array:
    corners = np.array(list(itertools.product(*zip(bounds.min, bounds.max, strict=True))))
    return np.array([ends for ends in itertools.combinations(corners, 2) if np.not_equal(*ends).sum() == 1])


def _outline(funnel: Funnel) -> Array:
    """The ends of three segments: the slope in, the flat along the obstacle, and the slope out."""
    flat = funnel.half_length * funnel.axis
    reach, fall = FUNNEL_REACH * funnel.axis, FUNNEL_REACH * funnel.slope * funnel.normal
    corners = funnel.origin + np.array([-flat - reach - fall, -flat, flat, flat + reach - fall])
    return corners[[0, 1, 1, 2, 2, 3]]
