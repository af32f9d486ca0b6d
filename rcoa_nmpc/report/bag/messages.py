"""The messages that go into a bag, in the types of `rosbags`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rosbags.typesys import Stores, get_typestore

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import BODY_RATES, POSE, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.world.box import Box

#: The types in use here are the same from Humble to Kilted.
TYPESTORE = get_typestore(Stores.ROS2_JAZZY)
WORLD_FRAME, BODY_FRAME = "map", "base_link"
UNTURNED = (1.0, 0.0, 0.0, 0.0)

# Constants of visualization_msgs/Marker.
CUBE, SPHERE, CYLINDER, LINE_LIST = 1, 2, 3, 5
ADD, DELETE, DELETEALL = 0, 2, 3


def make(kind: str, *values: Any, **fields: Any) -> Any:
    """A message from a type's name without its "msg", such as "std_msgs/String"."""
    return TYPESTORE.types[kind.replace("/", "/msg/")](*values, **fields)


def nanoseconds(seconds: float) -> int:
    """Never zero, which ROS reads as unset."""
    return max(round(seconds * 1e9), 1)


def header(seconds: float, frame: str = WORLD_FRAME) -> Any:
    return make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(nanoseconds(seconds), 10**9)), frame
    )


def odometry(seconds: float, state: Array) -> Any:
    velocity_body = state[VELOCITY] @ rotation_body_to_world(state[QUATERNION])
    twist = make("geometry_msgs/Twist", _vector(velocity_body), _vector(state[BODY_RATES]))
    return make(
        "nav_msgs/Odometry",
        header(seconds),
        BODY_FRAME,
        make("geometry_msgs/PoseWithCovariance", _pose(state[POSE]), np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def transforms(seconds: float, state: Array) -> Any:
    transform = make("geometry_msgs/Transform", _vector(state[POSITION]), _quaternion(state[QUATERNION]))
    stamped = make("geometry_msgs/TransformStamped", header(seconds), BODY_FRAME, transform)
    return make("tf2_msgs/TFMessage", [stamped])


def path(times: Array, poses: Array) -> Any:
    pairs = zip(times.tolist(), poses, strict=True)
    stamped = [make("geometry_msgs/PoseStamped", header(time), _pose(pose)) for time, pose in pairs]
    return make("nav_msgs/Path", header(times[0]), stamped)


def rotor_commands(seconds: float, names: list[str], thrusts: Array) -> Any:
    return make(
        "sensor_msgs/JointState", header(seconds, ""), names, np.zeros(0), np.zeros(0), np.array(thrusts)
    )


def diagnostics(seconds: float, name: str, text: str, values: Mapping[str, object]) -> Any:
    pairs = [make("diagnostic_msgs/KeyValue", key, str(value)) for key, value in values.items()]
    status = make("diagnostic_msgs/DiagnosticStatus", 0, name, text, "", pairs)
    return make("diagnostic_msgs/DiagnosticArray", header(seconds, ""), [status])


def obstacles(seconds: float, boxes: Mapping[int, Box]) -> Any:
    """The whole set, by id. It replaces the one before."""
    markers = [_marker(seconds, ns="obstacles", id=-1, action=DELETEALL)]
    for number, box in boxes.items():
        pose, size = _pose(np.r_[box.center, box.quaternion]), _vector(box.size)
        markers.append(
            _marker(seconds, ns="obstacles", id=number, pose=pose, scale=size, text=" ".join(box.faces))
        )
    return make("visualization_msgs/MarkerArray", markers)


def hull(seconds: float, state: Array, ends: Iterable[Array], width: float) -> Any:
    """Lines between pairs of `ends`, which are in the body frame."""
    marker = _marker(
        seconds,
        ns="hull",
        type=LINE_LIST,
        pose=_pose(state[POSE]),
        scale=_vector([width, 0, 0]),
        color=make("std_msgs/ColorRGBA", 0.2, 0.7, 1.0, 1.0),
        points=[make("geometry_msgs/Point", *end.tolist()) for end in ends],
    )
    return make("visualization_msgs/MarkerArray", [marker])


def _vector(values: ArrayLike) -> Any:
    return make("geometry_msgs/Vector3", *np.asarray(values, dtype=float).tolist())


def _quaternion(values: Array) -> Any:
    w, x, y, z = values.tolist()
    return make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)


def _pose(pose: Array) -> Any:
    position = make("geometry_msgs/Point", *pose[POSITION].tolist())
    return make("geometry_msgs/Pose", position, _quaternion(pose[QUATERNION]))


def _marker(seconds: float, **fields: Any) -> Any:
    nothing = np.zeros(0, np.uint8)
    defaults = {
        "header": header(seconds),
        "id": 0,
        "type": CUBE,
        "action": ADD,
        "pose": _pose(np.array([0, 0, 0, *UNTURNED])),
        "scale": _vector([0, 0, 0]),
        "color": make("std_msgs/ColorRGBA", 0.55, 0.6, 0.68, 0.6),
        "lifetime": make("builtin_interfaces/Duration", 0, 0),
        "frame_locked": False,
        "points": [],
        "colors": [],
        "texture_resource": "",
        "texture": make("sensor_msgs/CompressedImage", header(0, ""), "", nothing),
        "uv_coordinates": [],
        "text": "",
        "mesh_resource": "",
        "mesh_file": make("visualization_msgs/MeshFile", "", nothing),
        "mesh_use_embedded_materials": False,
    }
    return make("visualization_msgs/Marker", **{**defaults, **fields})
