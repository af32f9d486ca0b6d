"""Opening a bag, and boiling each message of the chosen topics down to the numbers in it."""

from __future__ import annotations

import contextlib
import math
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader, AnyReaderError

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike
from rcoa_nmpc.report.bag import messages
from rcoa_nmpc.report.bag.topics import METADATA_KEY, TYPES, absolute, choose_topics

#: The shapes that the controller takes as the box round them.
SOLIDS = (messages.CUBE, messages.SPHERE, messages.CYLINDER)
MOST_SPARE_BYTES = 16


class Sample(NamedTuple):
    """One message, or one box in it."""

    received: float  #: s, on the recorder's clock
    stamp: float  #: s; 0 when it has none
    frame: str
    content: Any


class Sighting(NamedTuple):
    """What one marker or detection says of a box."""

    key: tuple[str | int, ...]  #: the topic, namespace and id; a shorter key stands for all that it begins
    shape: tuple[float, ...] | None = None  #: centre, quaternion and size; None deletes
    lifetime: float = math.inf  #: s


@dataclass(frozen=True, eq=False)
class Contents:
    """What a bag holds of one vehicle."""

    samples: dict[str, list[Sample]]  #: by the role of the topic; empty for one that is missing
    namespace: str
    facts: str  #: the JSON that `write_bag` leaves in the metadata, if it wrote this bag


def load_bag(path: PathLike, namespace: str | None, odometry: str | None) -> Contents:
    """Raises `InputError`."""
    if os.path.isdir(path) and not Path(path, "metadata.yaml").exists():
        raise InputError(
            "it has no metadata.yaml; name one of its .mcap or .db3 files, or mend it with `ros2 bag reindex`"
        )
    try:
        # Bags from before Iron carry no message definitions.
        with AnyReader([Path(path)], default_typestore=messages.TYPESTORE) as reader:
            return _load(reader, namespace, odometry)
    except InputError:
        raise
    except Exception as error:  # a damaged file comes out of the decoders as almost any exception
        raise InputError(f"it is not a readable bag: {' '.join(str(error).split()) or repr(error)}") from None


def _load(reader: Any, namespace: str | None, odometry: str | None) -> Contents:
    recorded = [connection for connection in reader.connections if connection.msgcount]
    namespace, topics = choose_topics([(each.topic, each.msgtype) for each in recorded], namespace, odometry)
    roles = {
        (topic, TYPES[role]): role
        for role, topic in topics.items()
        if role in _READERS and TYPES[role] in reader.typestore.fielddefs
    }
    samples: dict[str, list[Sample]] = defaultdict(list)
    chosen = [each for each in recorded if (absolute(each.topic), each.msgtype) in roles]
    for connection, nanoseconds, data in reader.messages(chosen):
        role = roles[absolute(connection.topic), connection.msgtype]
        samples[role] += _READERS[role](1e-9 * nanoseconds, _decode(reader, connection, data))
    storage = getattr(reader.readers[0], "storage", None)
    custom = (storage.metadata.custom if storage else None) or {}
    return Contents(samples, namespace, custom.get(METADATA_KEY, ""))


def _decode(reader: AnyReader, connection: Any, data: bytes) -> Any:
    # Fast DDS reserves alignment for each empty array and leaves it unused, as in every rotor command.
    # rosbags refuses a message with bytes to spare.
    for spare in range(0, MOST_SPARE_BYTES + 1, 4):
        with contextlib.suppress(AnyReaderError):
            return reader.deserialize(data[: len(data) - spare], connection.msgtype)
    raise InputError(f"it is not a readable bag: a message on {connection.topic} is damaged")


def _seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def _sample(received: float, header: Any, content: Any) -> Sample:
    return Sample(received, _seconds(header.stamp), header.frame_id.lstrip("/"), content)


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def _pose(pose: Any) -> tuple[float, ...]:
    quaternion = (pose.orientation.w, *_xyz(pose.orientation))
    return *_xyz(pose.position), *(quaternion if any(quaternion) else messages.UNTURNED)


def _odometry(received: float, message: Any) -> list[Sample]:
    """The 13 numbers as they stand in the message, and whether its twist is in the world frame."""
    twist = message.twist.twist
    numbers = np.array([*_pose(message.pose.pose), *_xyz(twist.linear), *_xyz(twist.angular)])
    in_world = bool(message.child_frame_id) and message.child_frame_id == message.header.frame_id
    return [_sample(received, message.header, (numbers, in_world))]


def _path(received: float, message: Any) -> list[Sample]:
    """A row for each pose: its stamp, position and quaternion."""
    rows: Array = np.array([(_seconds(each.header.stamp), *_pose(each.pose)) for each in message.poses])
    return [_sample(received, message.header, rows)] if len(rows) else []


def _markers(received: float, message: Any) -> list[Sample]:
    samples = []
    for marker in message.markers:
        key = ("obstacles", marker.ns, marker.id)
        if marker.action == messages.DELETEALL:
            sighting = Sighting(key[:2] if marker.ns else key[:1])
        elif marker.action == messages.DELETE:
            sighting = Sighting(key)
        elif marker.action == messages.ADD and marker.type in SOLIDS:
            shape = (*_pose(marker.pose), *_xyz(marker.scale))
            sighting = Sighting(key, shape, max(_seconds(marker.lifetime), 0.0) or math.inf)
        else:
            continue
        samples.append(_sample(received, marker.header, sighting))
    return samples


def _detections(received: float, message: Any) -> list[Sample]:
    sightings = [Sighting(("detections",))]
    ids = [detection.id for detection in message.detections]
    for index, detection in enumerate(message.detections):
        # Without an id of its own, a box cannot be followed from one message to the next.
        key = (detection.id,) if detection.id and ids.count(detection.id) == 1 else (repr(received), index)
        sightings.append(
            Sighting(("detections", *key), (*_pose(detection.bbox.center), *_xyz(detection.bbox.size)))
        )
    return [_sample(received, message.header, sighting) for sighting in sightings]


def _statuses(received: float, message: Any) -> list[Sample]:
    """The name and values of each status that has a tick time."""
    statuses = [(status.name, {pair.key: pair.value for pair in status.values}) for status in message.status]
    return [_sample(received, message.header, status) for status in statuses if "tick_ms" in status[1]]


_READERS: dict[str, Callable[[float, Any], list[Sample]]] = {
    "odometry": _odometry,
    "obstacles": _markers,
    "detections": _detections,
    "path": _path,
    "predicted_path": _path,
    "rotor_commands": lambda received, message: [_sample(received, message.header, np.array(message.effort))],
    "mode": lambda received, message: [Sample(received, 0.0, "", message.data)],
    "receipts": _statuses,
    "diagnostics": _statuses,
}
