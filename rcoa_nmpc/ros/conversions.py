"""Between ROS messages and the package's own types. ROS orders a quaternion x, y, z, w."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Vector3
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from numpy.typing import ArrayLike
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from rcoa_nmpc.control.command import Prediction
from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import heading_of, rotation_body_to_world
from rcoa_nmpc.model.state import State, largest_deviation
from rcoa_nmpc.world.path import Path

BODY_FRAME = "base_link"
#: What a message holds when nobody filled its orientation in.
UNTOUCHED_ORIENTATION = (1.0, 0.0, 0.0, 0.0)
#: m. A z nearer to zero than this was never filled in.
FLAT = 1e-9


def seconds_of(stamp: Any) -> float:
    """A `Time` or a `Duration` in seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def stamp_of(seconds: float) -> Time:
    """The nearest stamp. Time zero becomes one nanosecond, because ROS reads a zero stamp as unset."""
    whole, nanoseconds = divmod(max(round(seconds * 1e9), 1), 1_000_000_000)
    return Time(sec=whole, nanosec=nanoseconds)


def header_of(frame: str, seconds: float) -> Header:
    return Header(frame_id=frame, stamp=stamp_of(seconds))


def xyz(message: Point | Vector3) -> tuple[float, float, float]:
    return message.x, message.y, message.z


def wxyz(message: Quaternion) -> tuple[float, float, float, float]:
    return message.w, message.x, message.y, message.z


def point_of(values: ArrayLike) -> Point:
    x, y, z = np.asarray(values, dtype=float).tolist()
    return Point(x=x, y=y, z=z)


def vector_of(values: ArrayLike) -> Vector3:
    x, y, z = np.asarray(values, dtype=float).tolist()
    return Vector3(x=x, y=y, z=z)


def quaternion_of(values: ArrayLike) -> Quaternion:
    w, x, y, z = np.asarray(values, dtype=float).tolist()
    return Quaternion(w=w, x=x, y=y, z=z)


def pose_of(position: ArrayLike, quaternion: ArrayLike) -> Pose:
    return Pose(position=point_of(position), orientation=quaternion_of(quaternion))


def state_from_odometry(message: Odometry) -> State:
    """The twist is in the child frame: the body, unless it is named the same as the world frame."""
    placed, twist, covariance = message.pose.pose, message.twist.twist, np.asarray(message.pose.covariance)
    pose = State(
        seconds_of(message.header.stamp),
        np.array(xyz(placed.position)),
        quaternion=np.array(wxyz(placed.orientation)),
        position_deviation=largest_deviation(covariance.reshape(6, 6)[:3, :3]),
    )
    linear, angular = np.array(xyz(twist.linear)), np.array(xyz(twist.angular))
    with np.errstate(all="ignore"):
        body_to_world = rotation_body_to_world(pose.quaternion)
        if message.child_frame_id and message.child_frame_id == message.header.frame_id:
            return dataclasses.replace(pose, velocity=linear, body_rates=angular @ body_to_world)
        return dataclasses.replace(pose, velocity=body_to_world @ linear, body_rates=angular)


def odometry_from_state(state: State, frame: str) -> Odometry:
    message = Odometry(header=header_of(frame, state.time), child_frame_id=BODY_FRAME)
    message.pose.pose = pose_of(state.position, state.quaternion)
    message.pose.covariance[:15:7] = state.position_deviation**2
    message.twist.twist.linear = vector_of(state.velocity @ rotation_body_to_world(state.quaternion))
    message.twist.twist.angular = vector_of(state.body_rates)
    return message


def thrusts_from_message(message: JointState, rotor_names: Sequence[str]) -> Array:
    """The thrusts in the order of `rotor_names`. A message without names is taken to be in that order."""
    thrusts = vector("effort", message.effort, len(rotor_names))
    names = list(message.name) or list(rotor_names)
    if sorted(names) != sorted(rotor_names):
        raise InputError(f"the rotors are {', '.join(rotor_names)}, not {', '.join(names)}")
    return thrusts[[names.index(name) for name in rotor_names]]


def heading_from_orientation(orientation: Quaternion) -> float | None:
    """None for the empty quaternion, which means unset."""
    quaternion = vector("orientation", wxyz(orientation), 4)
    return heading_of(quaternion) if quaternion.any() else None


def path_from_message(message: PathMessage, stop: str) -> Path | None:
    """None for an empty path. The last pose gives the heading, if its orientation was filled in."""
    if not message.poses:
        return None
    last = message.poses[-1].pose.orientation
    heading = None if wxyz(last) == UNTOUCHED_ORIENTATION else heading_from_orientation(last)
    return Path(np.array([xyz(pose.pose.position) for pose in message.poses]), stop=stop, heading=heading)


def message_from_path(path: Path, frame: str, seconds: float) -> PathMessage:
    header = header_of(frame, seconds)
    orientation: tuple[float, ...] = UNTOUCHED_ORIENTATION
    if isinstance(path.heading, float):
        # Of the two signs, this one differs from the untouched orientation even when heading east.
        half = math.remainder(path.heading, math.tau) / 2
        orientation = (-math.cos(half), 0.0, 0.0, -math.sin(half))
    points = path.waypoints.copy()
    points[np.abs(points[:, 2]) < FLAT, 2] = FLAT  # a height of zero that is meant
    poses = [PoseStamped(header=header, pose=pose_of(point, orientation)) for point in points]
    return PathMessage(header=header, poses=poses)


def message_from_prediction(prediction: Prediction, header: Header) -> PathMessage:
    """Each pose is stamped with the time that it is predicted for."""
    nodes = zip(prediction.times.tolist(), prediction.positions, prediction.quaternions, strict=True)
    poses = [
        PoseStamped(header=header_of(header.frame_id, time), pose=pose_of(position, quaternion))
        for time, position, quaternion in nodes
    ]
    return PathMessage(header=header, poses=poses)
