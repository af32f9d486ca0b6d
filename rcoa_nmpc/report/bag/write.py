"""Writing a flight as a rosbag2 directory with one MCAP file."""

from __future__ import annotations

import dataclasses
import heapq
import json
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike, check_writable
from rcoa_nmpc.model.outline import hull_edges
from rcoa_nmpc.report.bag import messages
from rcoa_nmpc.report.bag.topics import METADATA_KEY, TYPES
from rcoa_nmpc.report.record import Record
from rcoa_nmpc.world.timed_box import lifetime

STATE_PERIOD, MARKER_PERIOD, MOVING_BOX_PERIOD, DIAGNOSTICS_PERIOD = 0.005, 0.02, 0.05, 0.2  # s
LATCHED = ("obstacles", "path", "mode")
#: Version 9 changed how quality of service is written. Newer players still read the older form.
BAG_VERSION = 8

Stream = Iterator[tuple[float, str, Any]]  #: time, topic and message, in order of time


def check_bag(path: PathLike) -> None:
    """Refuse at once a bag that could not be written. As in `ros2 bag record`, none is overwritten."""
    if not os.fspath(path) or os.path.lexists(path):
        raise InputError(f"{path}: cannot be written: a bag needs the name of a new directory")
    check_writable(path)


def write_bag(path: PathLike, record: Record) -> None:
    """Write the bag, whole or not at all."""
    check_bag(path)
    target = Path(os.path.abspath(path))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as scratch:
            _write(Path(scratch, target.name), record)
            os.rename(Path(scratch, target.name), target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _write(directory: Path, record: Record) -> None:
    streams = (_path(record), _obstacles(record), _states(record), _decisions(record), _ticks(record))
    connections = {}
    with Writer(directory, version=BAG_VERSION, storage_plugin=StoragePlugin.MCAP) as writer:  # type: ignore[arg-type]
        writer.set_custom_data(METADATA_KEY, json.dumps(_facts(record)))
        for time, topic, message in heapq.merge(*streams, key=lambda item: item[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    f"/{topic}",
                    TYPES[topic],
                    typestore=messages.TYPESTORE,
                    offered_qos_profiles=[_qos(topic)],
                )
            data = messages.TYPESTORE.serialize_cdr(message, TYPES[topic])
            writer.write(connections[topic], messages.nanoseconds(time), data)


def _facts(record: Record) -> dict[str, Any]:
    return {
        "outcome": record.outcome,
        "rate": record.rate,
        "vehicle": dataclasses.asdict(record.vehicle),
        "bounds": record.bounds and [record.bounds.min.tolist(), record.bounds.max.tolist()],
    }


def _qos(topic: str) -> Qos:
    durability = QosDurability.TRANSIENT_LOCAL if topic in LATCHED else QosDurability.VOLATILE
    unset = QosTime(0, 0)
    depth = 1 if topic in LATCHED else 10
    return Qos(
        QosHistory.KEEP_LAST,
        depth,
        QosReliability.RELIABLE,
        durability,
        unset,
        unset,
        QosLiveliness.AUTOMATIC,
        unset,
        False,
    )


def _every(period: float, times: np.ndarray) -> list[int]:
    """The first row of each period, and the last row of all."""
    return np.union1d(
        np.unique(np.floor(times / period + 1e-6), return_index=True)[1], [len(times) - 1]
    ).tolist()


def _path(record: Record) -> Stream:
    if count := len(record.path):
        yield (
            0.0,
            "path",
            messages.path(np.zeros(count), np.hstack((record.path, [messages.UNTURNED] * count))),
        )


def _obstacles(record: Record) -> Stream:
    spans = [lifetime(box) for box in record.obstacles]
    times = {0.0, *(moment for span in spans for moment in span if moment <= record.duration)}
    if any(box.velocity.any() for box in record.obstacles):
        times.update(
            np.linspace(0, record.duration, math.ceil(record.duration / MOVING_BOX_PERIOD) + 1).tolist()
        )
    for time in sorted(times):
        present = {
            i: box.after(time) for i, box in enumerate(record.obstacles) if spans[i][0] <= time < spans[i][1]
        }
        yield time, "obstacles", messages.obstacles(time, present)


def _states(record: Record) -> Stream:
    ends = hull_edges(record.vehicle).reshape(-1, 3)
    drawn = set(_every(MARKER_PERIOD, record.times)) if len(ends) else set()
    for row in _every(STATE_PERIOD, record.times):
        time, state = float(record.times[row]), record.states[row]
        yield time, "tf", messages.transforms(time, state)
        yield time, "odometry", messages.odometry(time, state)
        if row in drawn:
            yield time, "markers", messages.hull(time, state, ends, record.vehicle.reach / 25)


def _decisions(record: Record) -> Stream:
    modes = ((time, "mode", messages.make("std_msgs/String", mode)) for time, mode in record.modes)
    plans = (
        (each.times[0], "predicted_path", messages.path(each.times, each.values)) for each in record.horizons
    )
    names = [rotor.name for rotor in record.vehicle.rotors]
    sent = zip(record.commands.times, record.commands.values, strict=True) if record.commands else ()
    commands = (
        (time, "rotor_commands", messages.rotor_commands(time, names, thrusts)) for time, thrusts in sent
    )
    return iter(heapq.merge(modes, plans, commands, key=lambda item: item[0]))


def _ticks(record: Record) -> Stream:
    if record.tick_ms is None:
        return
    times, tick_ms = record.tick_ms.times, record.tick_ms.values
    summed_up = set(_every(DIAGNOSTICS_PERIOD, times))
    for i, time in enumerate(times.tolist()):
        mode = record.mode_at(time)
        yield time, "receipts", messages.diagnostics(time, "odometry", mode, {"tick_ms": tick_ms[i]})
        if i in summed_up:
            recent = tick_ms[max(i - 999, 0) : i + 1]
            values = {"mode": mode, "tick_ms": np.median(recent), "tick_max_ms": recent.max()}
            yield time, "diagnostics", messages.diagnostics(time, "/controller", "ok", values)
