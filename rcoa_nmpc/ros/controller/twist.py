"""What an odometry's twist means, judged against the motion of its poses. It needs no ROS."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.tick import LONGEST_GAP
from rcoa_nmpc.declare import LARGEST, Array, check_declared, setting
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ros.controller.pose_filter import ANGULAR, LINEAR, PoseFilter, ThrustHistory
from rcoa_nmpc.ros.events import Events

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
        self._rotation = np.eye(3)

    def note(self, command: Command, age: float) -> None:
        """Hear of a command, which leaves `age` seconds after its time."""
        self._thrusts.add(command.time + age, command.thrusts)

    def read(self, pose: State, linear: Array, angular: Array, child_is_world: bool = False) -> State:
        """`pose` with this twist. One with unusable numbers is returned as it is, to be refused."""
        size = math.hypot(pose.time * 1e-9, *pose.position.tolist(), *linear.tolist(), *angular.tolist())
        if not (size < LARGEST and 0.5 < math.hypot(*pose.quaternion.tolist()) < 2.0):
            return pose
        last, rotation = self._last, rotation_body_to_world(pose.quaternion)
        seconds = math.inf if last is None else pose.time - last.time
        if last is not None and seconds == 0 and np.array_equal(pose.position, last.position):
            return last
        step = turn = np.zeros(3)
        if last is not None and 0 < seconds <= LONGEST_GAP:
            step, turn = pose.position - last.position, _turn(last.quaternion, pose.quaternion)
            if math.hypot(*angular.tolist()) > 2 * math.hypot(*turn.tolist()) / seconds + SPIKE:
                angular = np.zeros(3)  # as though it were missing
        frames = [
            WORLD if child_is_world and frame == CHILD else frame
            for frame in (self._options.twist_frame, self._options.rates_frame)
        ]
        rates = [angular, angular @ rotation, _rates_from_euler(angular, rotation)]
        velocity = self._linear.choose([rotation @ linear, linear], frames[0], step, seconds)
        body_rates = self._angular.choose(rates, frames[1], turn, seconds)
        if last is not None and (self._linear.is_estimated or self._angular.is_estimated):
            pushed, turned = self._thrusts.effect(last.time, pose.time, self._rotation[:, 2], rotation[:, 2])
            if self._linear.is_estimated:
                velocity = self._linear.filter.update(last.velocity, step, seconds, pushed)
            if self._angular.is_estimated:
                body_rates = self._angular.filter.update(last.body_rates, turn, seconds, turned)
        self._report()
        self._last = State(
            pose.time, pose.position, velocity, pose.quaternion, body_rates, pose.position_deviation
        )
        self._rotation = rotation
        return self._last

    def _report(self) -> None:
        if findings := [text for half in (self._linear, self._angular) if (text := half.finding())]:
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

    def choose(self, readings: list[Array], declared: str, step: Array, seconds: float) -> Array:
        """The reading that fits the `step` of the pose. With `is_estimated`, none does."""
        if declared != self._declared:
            self._declared = self.frame = declared
        before, self._readings = self._readings, np.array([*readings, (0.0, 0.0, 0.0)])
        # A pose that is merely repeated says nothing of the twist.
        self.is_estimated = False
        if step.any():
            self._empty_for = 0 if readings[0].any() else self._empty_for + 1
            self._missed = self._empty_for > 0 and (self._missed or math.hypot(*step) > CREEP * seconds)
            if not self._empty_for and declared != NONE:
                self._judge(step - (before + self._readings) * (seconds / 2), seconds)
            self.is_estimated = bool(self._empty_for) or self.frame == NONE
        if not self.is_estimated:
            self.filter.forget()
        return np.asarray(self._readings[self._frames.index(self.frame)])

    def finding(self) -> str:
        """How the twist differs from what was declared, and the cure; empty if it does not."""
        if self._empty_for >= EMPTY_FOR and self._missed and self._declared != NONE:
            frame, text = NONE, "is empty, so it is estimated from the poses"
        elif self.frame != self._declared:
            frame, text = self.frame, FINDINGS[self.frame]
        else:
            return ""
        return f"the odometry's {self._name} twist {text}: set {self._parameter} to {frame}"

    def _judge(self, errors: Array, seconds: float) -> None:
        self._drifts = math.exp(-seconds / DRIFT_TIME) * self._drifts + errors
        self._misfits = math.exp(-seconds / MEMORY) * self._misfits + seconds * (self._drifts**2).sum(axis=1)
        bids = (PROVEN if self.frame == NONE else RATIO) * self._misfits + self._margins
        best = int(bids.argmin())
        if bids[best] < self._misfits[self._frames.index(self.frame)]:
            # If one finding has already failed, the twist may well be in none of the frames.
            self.frame = self._frames[best] if self.frame in (self._declared, NONE) else NONE


def _turn(before: Array, after: Array) -> Array:
    """The rotation vector from one attitude to the next, in the body frame."""
    (a, b, c, d), (w, x, y, z) = before.tolist(), after.tolist()
    cosine = a * w + b * x + c * y + d * z
    axis = (a * x - b * w - (c * z - d * y), a * y - c * w - (d * x - b * z), a * z - d * w - (b * y - c * x))
    sine = math.hypot(*axis)
    return np.array(axis) * (sine and math.copysign(2 * math.atan2(sine, abs(cosine)), cosine) / sine)


def _rates_from_euler(rates: Array, rotation: Array) -> Array:
    """Body rates from those of roll, pitch and yaw. Yaw turns about the vertical, which is the last row."""
    (roll_rate, pitch_rate, yaw_rate), (x, y, z) = rates.tolist(), rotation[2].tolist()
    roll = math.atan2(y, z)
    return np.array(
        [
            roll_rate + yaw_rate * x,
            pitch_rate * math.cos(roll) + yaw_rate * y,
            yaw_rate * z - pitch_rate * math.sin(roll),
        ]
    )
