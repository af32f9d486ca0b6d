"""A flight from a bag, as `ros2 bag record` or `write_bag` left it."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.declare import LARGEST, Array, number
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import PathLike
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import BODY_RATES, MAX_ROTORS, MIN_ROTORS, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.model.vehicle import Rotor, Vehicle
from rcoa_nmpc.report.bag.boxes import SIZE, boxes_from_sightings
from rcoa_nmpc.report.bag.load import Contents, Sample, load_bag
from rcoa_nmpc.report.record import Record, Series, mode_changes
from rcoa_nmpc.report.sources import STAND_IN_PRESET
from rcoa_nmpc.world.box import Bounds
from rcoa_nmpc.world.timed_box import TimedBox

LONGEST_TRANSIT = 1.0  #: s; a stamp farther than this from its arrival is on another clock, or was latched


def read_bag(path: PathLike, namespace: str | None = None, odometry: str | None = None) -> Record:
    """Only odometry is required. Pass the result to `sources.completed`. Raises `InputError`."""
    try:
        contents = load_bag(path, namespace, odometry)
        return _with_facts(_Reading(contents).record(Path(os.path.abspath(path)).name), contents.facts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reading:
    """Puts every topic on the odometry's clock and in its frame, and notes what had to be left out."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._notes = ["Positions and clearance are those of the recorded odometry, with any error in it."]
        odometry = contents.samples["odometry"]
        odometry = self._keep(
            odometry, [_sane(each.content[0]) for each in odometry], "odometry messages are not finite"
        )
        self._frame = odometry[0].frame if odometry else ""
        self._odometry = self._in_frame(odometry, "odometry messages")
        if len(self._odometry) < 2:
            raise InputError("it holds fewer than two usable odometry messages")
        self._received = np.maximum.accumulate([each.received for each in self._odometry])
        self._stamps = self._clock(np.array([each.stamp for each in self._odometry]))

    def record(self, name: str) -> Record:
        samples = self._contents.samples
        if missing := [role for role in ("rotor_commands", "predicted_path", "mode") if not samples[role]]:
            self._notes.append(f"Not recorded: {', '.join(missing)}.")
        times, rows = np.unique(self._stamps - self._stamps[0], return_index=True)
        mode_times = np.maximum([self._time(each) for each in samples["mode"]], 0.0)
        paths = self._poses("path")
        return Record(
            name=name,
            start=float(self._stamps[0]),
            times=times,
            states=self._states()[rows],
            vehicle=load_vehicle(STAND_IN_PRESET),
            vehicle_known=False,
            commands=self._commands(),
            tick_ms=self._ticks(),
            modes=mode_changes(mode_times, [each.content for each in samples["mode"]]),
            horizons=tuple(
                sorted(map(self._horizon, self._poses("predicted_path")), key=lambda each: each.times[0])
            ),
            obstacles=self._obstacles(),
            path=paths[-1].content[:, 1:][:, POSITION] if paths else np.zeros((0, 3)),
            notes=tuple(self._notes),
        )

    def _keep(self, samples: list[Sample], good: list[bool], complaint: str) -> list[Sample]:
        if not all(good):
            self._notes.append(f"Left out: {good.count(False)} {complaint}.")
        return [sample for sample, wanted in zip(samples, good, strict=True) if wanted]

    def _in_frame(self, samples: list[Sample], what: str) -> list[Sample]:
        others = {each.frame for each in samples} - {"", self._frame} if self._frame else set()
        complaint = f"{what} are in the frame {', '.join(sorted(others))}, not {self._frame}"
        return self._keep(samples, [each.frame not in others for each in samples], complaint)

    def _clock(self, stamps: Array) -> Array:
        """The odometry's stamps, unless they are unset or jump, as after a reset of the clock."""
        steps = np.diff(stamps)
        jumps = (steps < 0) | (steps - np.diff(self._received) > 10 * LONGEST_TRANSIT)
        if stamps[-1] > stamps[0] and not jumps.any():
            return stamps
        if self._received[-1] - self._received[0] < 1e-6:
            raise InputError("all of its odometry is of one instant")
        self._notes.append("The odometry's stamps stand still or jump, so times are those of recording.")
        return np.array(self._received)

    def _time(self, sample: Sample) -> float:
        """Seconds from the first odometry; negative before it."""
        beyond = sample.received - min(max(sample.received, self._received[0]), self._received[-1])
        arrival = float(np.interp(sample.received, self._received, self._stamps)) + beyond
        trusted = sample.stamp and abs(sample.stamp - arrival) <= LONGEST_TRANSIT
        return float((sample.stamp if trusted else arrival) - self._stamps[0])

    def _series(self, samples: list[Sample], values: list) -> Series | None:
        if not samples:
            return None
        times = np.array([self._time(each) for each in samples])
        order = np.argsort(times, kind="stable")
        return Series(times[order], np.array(values)[order])

    def _states(self) -> Array:
        states = np.array([each.content[0] for each in self._odometry])
        in_world = np.array([[each.content[1]] for each in self._odometry])
        states[:, QUATERNION] /= np.linalg.norm(states[:, QUATERNION], axis=1, keepdims=True)
        body_to_world = Rotation.from_quat(np.roll(states[:, QUATERNION], -1, axis=1))
        linear, angular = states[:, VELOCITY].copy(), states[:, BODY_RATES].copy()
        states[:, VELOCITY] = np.where(in_world, linear, body_to_world.apply(linear))
        states[:, BODY_RATES] = np.where(in_world, body_to_world.apply(angular, inverse=True), angular)
        return states

    def _commands(self) -> Series | None:
        samples = self._contents.samples["rotor_commands"]
        lengths = [len(each.content) for each in samples]
        count = max(range(MIN_ROTORS, MAX_ROTORS + 1), key=lengths.count)
        good = [len(each.content) == count and bool(np.isfinite(each.content).all()) for each in samples]
        samples = self._keep(samples, good, f"rotor commands do not hold {count} finite thrusts")
        return self._series(samples, [each.content for each in samples])

    def _ticks(self) -> Series | None:
        """Each tick's time from the receipts, or else the running figures of this vehicle's diagnostics."""
        samples, keys = self._contents.samples["receipts"], ["tick_ms"]
        if not samples:
            samples, keys = self._contents.samples["diagnostics"], ["tick_ms", "tick_max_ms"]
            namespace = self._contents.namespace
            samples = [
                each for each in samples if each.content[0].split(":")[0].rpartition("/")[0] == namespace
            ]
        good = [all(math.isfinite(_float(each.content[1].get(key))) for key in keys) for each in samples]
        samples = self._keep(samples, good, "tick times are not numbers")
        values = [[float(each.content[1][key]) for key in keys] for each in samples]
        return self._series(samples, [row[0] for row in values] if len(keys) == 1 else values)

    def _poses(self, role: str) -> list[Sample]:
        samples = self._in_frame(self._contents.samples[role], f"messages of {role}")
        good = [_sane(each.content[:, 1:]) for each in samples]
        return self._keep(samples, good, f"messages of {role} are not finite")

    def _horizon(self, sample: Sample) -> Series:
        stamps = sample.content[:, 0]
        return Series(self._time(sample) + np.maximum(stamps - stamps[0], 0.0), sample.content[:, 1:])

    def _obstacles(self) -> tuple[TimedBox, ...]:
        samples = self._contents.samples["obstacles"] + self._contents.samples["detections"]
        samples = [each if each.content.shape else each._replace(frame="") for each in samples]
        samples = self._in_frame(samples, "sightings of boxes")
        shapes = [each.content.shape for each in samples]
        good = [shape is None or (_sane(np.array(shape)) and min(shape[SIZE]) > 0) for shape in shapes]
        samples = self._keep(samples, good, "sightings of boxes are not finite or have no size")
        return boxes_from_sightings((self._time(each), each.content) for each in samples)


def _sane(rows: Array) -> bool:
    """Whether rows that begin with a pose are in range, and their quaternions can be made of unit length."""
    return bool(
        (np.abs(rows) <= LARGEST / 2).all() and (np.abs(rows[..., QUATERNION]).max(axis=-1) > 1e-3).all()
    )


def _float(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan


def _with_facts(record: Record, text: str) -> Record:
    if not text:
        return record
    try:
        facts = json.loads(text)
        rotors = tuple(Rotor(**rotor) for rotor in facts["vehicle"]["rotors"])
        return dataclasses.replace(
            record,
            outcome=str(facts["outcome"]),
            rate=facts["rate"] and number("rate", facts["rate"], 0.0),
            vehicle=Vehicle(**{**facts["vehicle"], "rotors": rotors}),
            vehicle_known=True,
            bounds=facts["bounds"] and Bounds(*facts["bounds"]),
        )
    except (ValueError, TypeError, KeyError) as error:
        return dataclasses.replace(record, notes=(*record.notes, f"The bag's metadata is unusable: {error}"))
