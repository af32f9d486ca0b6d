"""What an odometry's twist means, judged against the motion of its poses. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import sub

import numpy as np

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.tick_clock import LONGEST_GAP
from rcoa_nmpc.declare import LARGEST, Array, check_declared, setting
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.controller.pose_filter import ANGULAR, LINEAR, PoseFilter, ThrustHistory
from rcoa_nmpc.ros.events import Events

Vector = Sequence[float]
ZERO: Vector = (0.0, 0.0, 0.0)

CHILD, WORLD, EULER, NONE = "child", "world", "euler", "none"
FINDINGS = {
    CHILD: "is in the child frame",
    WORLD: "is in the world frame",
    EULER: "holds the rates of Euler angles",
    NONE: "disagrees with its poses in any frame, so it is estimated from them",
}

DRIFT_TIME = 0.1  #: s over which the twist is integrated, so that noise in the poses cancels
MEMORY = 2.0  #: s for which a disagreement counts
#: A frame gives way to one whose misfit is smaller by this ratio, and by a margin as well.
RATIO = 1.3
PROVEN = 10.0  #: the same ratio, for a twist that has been given up
#: In m²·s and rad²·s, for each frame. Doing without the twist takes more, since a biased one is still of use.
#: Tuned to raise no alarm at 2 cm and 0.5° of noise, and to find a wrong frame before the vehicle tips.
LINEAR_MARGINS = {CHILD: 1e-5, WORLD: 1e-5, NONE: 2e-4}
ANGULAR_MARGINS = {CHILD: 2e-6, WORLD: 2e-6, EULER: 2e-6, NONE: 2e-5}
SPIKE = 15.0  #: rad/s beyond twice the rate that the poses show
EMPTY_FOR = 10  #: messages, before it is worth a word
CREEP = 0.005  #: m/s or rad/s; a source may round slower motion to zero, as Gazebo does


@dataclass(frozen=True, kw_only=True)
class TwistOptions:
    """How the odometry's twist is read until its poses show otherwise."""

    twist_frame: str = setting(
        CHILD, "", "The frame of the odometry's velocity; `none` estimates it.", choices=tuple(LINEAR_MARGINS)
    )
    rates_frame: str = setting(
        CHILD,
        "",
        "The frame of its angular velocity, `euler` for Euler rates.",
        choices=tuple(ANGULAR_MARGINS),
    )

    def __post_init__(self) -> None:
        check_declared(self)


class TwistReader:
    """Gives each state the velocity and body rates that fit the poses, and reports what it finds."""

    def __init__(self, vehicle: Vehicle, delay: float, options: TwistOptions, events: Events) -> None:
        self._options, self._events = options, events
        self._thrusts = ThrustHistory(vehicle, delay)
        self._linear = _Half("linear", "twist_frame", LINEAR_MARGINS, PoseFilter(LINEAR))
        self._angular = _Half("angular", "rates_frame", ANGULAR_MARGINS, PoseFilter(ANGULAR))
        self._last: State | None = None

    def note(self, command: Command, age: float) -> None:
        """Hear of a command, which leaves `age` seconds after its time."""
        self._thrusts.add(command.time + age, command.thrusts)

    def read(self, pose: State, linear: Vector, angular: Vector, child_is_world: bool = False) -> State:
        """`pose` with this twist, in the frames that have fitted so far. Bad numbers stay, to be refused."""
        self.judge()
        position, quaternion, last = pose.position.tolist(), pose.quaternion.tolist(), self._last
        size = math.hypot(pose.time * 1e-9, *position, *linear, *angular)
        if not (size < LARGEST and 0.5 < math.hypot(*quaternion) < 2.0):
            return replace(pose, velocity=np.array(linear), body_rates=np.array(angular))
        seconds, step, turn = math.inf if last is None else pose.time - last.time, ZERO, ZERO
        if last is not None and seconds == 0 and position == last.position.tolist():
            return last
        if last is not None and 0 < seconds <= LONGEST_GAP:
            step = list(map(sub, position, last.position.tolist()))
            turn = _turn(last.quaternion.tolist(), quaternion)
            if math.hypot(*angular) > 2 * math.hypot(*turn) / seconds + SPIKE:
                angular = ZERO  # as though it were missing
        frames = [
            WORLD if child_is_world and frame == CHILD else frame
            for frame in (self._options.twist_frame, self._options.rates_frame)
        ]
        velocity = self._linear.choose(partial(_velocity, linear, quaternion), frames[0], step, seconds)
        body_rates = self._angular.choose(partial(_body_rates, angular, quaternion), frames[1], turn, seconds)
        if last is not None and (self._linear.is_estimated or self._angular.is_estimated):
            ups = (np.array(_rotated((0.0, 0.0, 1.0), each.quaternion.tolist())) for each in (last, pose))
            pushed, turned = self._thrusts.effect(last.time, pose.time, *ups)
            if self._linear.is_estimated:
                velocity = self._linear.filter.update(last.velocity, np.array(step), seconds, pushed)
            if self._angular.is_estimated:
                body_rates = self._angular.filter.update(last.body_rates, np.array(turn), seconds, turned)
        self._last = State(
            pose.time, pose.position, velocity, pose.quaternion, body_rates, pose.position_deviation
        )
        return self._last

    def judge(self) -> None:
        """Hold the last twist against its poses. That can wait until its state has been answered."""
        halves = [half for half in (self._linear, self._angular) if half.judge()]
        if findings := [text for half in halves if (text := half.finding())]:
            self._events.report("twist", "; ".join(findings))


class _Half:
    """The linear or the angular twist. Each frame that it could be in has a misfit with the poses."""

    def __init__(self, name: str, parameter: str, margins: dict[str, float], pose_filter: PoseFilter) -> None:
        self.filter, self.frame, self.is_estimated = pose_filter, "", False
        self._name, self._parameter, self._frames = name, parameter, list(margins)
        self._margins = np.array(list(margins.values()))
        self._declared, self._empty_for, self._missed = "", 0, False
        self._readings, self._drifts = np.zeros((2, len(margins), 3))
        self._misfits = np.zeros(len(margins))
        self._unjudged: tuple[Callable[[str], Vector], Vector, float] | None = None

    def choose(self, reading: Callable[[str], Vector], declared: str, step: Vector, seconds: float) -> Array:
        """The `reading` in the frame that fits the steps of the pose. With `is_estimated`, none does."""
        if declared != self._declared:
            self._declared = self.frame = declared
        # A pose that is merely repeated says nothing of the twist.
        self.is_estimated, self._unjudged = False, (reading, step, seconds)
        chosen = reading(self.frame)
        if any(step):
            self._empty_for = 0 if any(chosen) or any(reading(CHILD)) else self._empty_for + 1
            self._missed = self._empty_for > 0 and (self._missed or math.hypot(*step) > CREEP * seconds)
            self.is_estimated = bool(self._empty_for) or self.frame == NONE
        if not self.is_estimated:
            self.filter.forget()
        return np.array(chosen, dtype=float)

    def judge(self) -> bool:
        """Returns whether there was a new reading."""
        unjudged, self._unjudged = self._unjudged, None
        if unjudged is None:
            return False
        reading, step, seconds = unjudged
        before, self._readings = self._readings, np.array([reading(frame) for frame in self._frames])
        if any(step) and not self._empty_for and self._declared != NONE:
            self._compare(step - (before + self._readings) * (seconds / 2), seconds)
        return True

    def finding(self) -> str:
        """How the twist differs from what was declared, and the cure; empty if it does not."""
        if self._empty_for >= EMPTY_FOR and self._missed and self._declared != NONE:
            frame, text = NONE, "is empty, so it is estimated from the poses"
        elif self.frame != self._declared:
            frame, text = self.frame, FINDINGS[self.frame]
        else:
            return ""
        return f"the odometry's {self._name} twist {text}: set {self._parameter} to {frame}"

    def _compare(self, errors: Array, seconds: float) -> None:
        self._drifts = math.exp(-seconds / DRIFT_TIME) * self._drifts + errors
        self._misfits = math.exp(-seconds / MEMORY) * self._misfits + seconds * (self._drifts**2).sum(axis=1)
        bids = (PROVEN if self.frame == NONE else RATIO) * self._misfits + self._margins
        best = int(bids.argmin())
        if bids[best] < self._misfits[self._frames.index(self.frame)]:
            # If one finding has already failed, the twist may well be in none of the frames.
            self.frame = self._frames[best] if self.frame in (self._declared, NONE) else NONE


def _rotated(vector: Vector, quaternion: Vector, way: float = 1.0) -> Vector:
    """From the body to the world, or back with a `way` of -1. NumPy would take far longer over it."""
    (a, b, c), (w, x, y, z) = vector, quaternion
    scale, w = 2 / (w * w + x * x + y * y + z * z), way * w
    p, q, r = scale * (y * c - z * b), scale * (z * a - x * c), scale * (x * b - y * a)
    return a + w * p + y * r - z * q, b + w * q + z * p - x * r, c + w * r + x * q - y * p


def _velocity(linear: Vector, quaternion: Vector, frame: str) -> Vector:
    """In the world, of a twist that is in `frame`."""
    return _rotated(linear, quaternion) if frame == CHILD else linear if frame == WORLD else ZERO


def _body_rates(angular: Vector, quaternion: Vector, frame: str) -> Vector:
    """Of a twist that is in `frame`."""
    if frame != EULER:
        return angular if frame == CHILD else _rotated(angular, quaternion, -1.0) if frame == WORLD else ZERO
    # Yaw turns about the vertical.
    (roll_rate, pitch_rate, yaw_rate), (x, y, z) = angular, _rotated((0.0, 0.0, 1.0), quaternion, -1.0)
    roll = math.atan2(y, z)
    return (
        roll_rate + yaw_rate * x,
        pitch_rate * math.cos(roll) + yaw_rate * y,
        yaw_rate * z - pitch_rate * math.sin(roll),
    )


def _turn(before: Vector, after: Vector) -> Vector:
    """The rotation vector from one attitude to the next, in the body frame."""
    (a, b, c, d), (w, x, y, z) = before, after
    cosine = a * w + b * x + c * y + d * z
    axis = (a * x - b * w - (c * z - d * y), a * y - c * w - (d * x - b * z), a * z - d * w - (b * y - c * x))
    sine = math.hypot(*axis)
    scale = sine and math.copysign(2 * math.atan2(sine, abs(cosine)), cosine) / sine
    return [scale * part for part in axis]
