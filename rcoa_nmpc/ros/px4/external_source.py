"""Odometry from outside PX4, such as motion capture or a lidar's, on its way to PX4's estimator."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike

from rcoa_nmpc.control.odometry_check import checked_body
from rcoa_nmpc.declare import LARGEST, Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.conversions import state_from_odometry
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.ros.px4.clock import ClockOffset
from rcoa_nmpc.ros.px4.frames import swap_attitude, swap_body, swap_world

TOPIC = "external_odometry"
OLDEST = 0.5  #: s; PX4 keeps 0.2 s of its own past by default, and can be set to keep more
NEWEST = 0.1  #: s by which a stamp may lie ahead
CLOSEST = 0.007  #: s between two samples; PX4 fuses at most 100 a second, and a serial link is narrow
LOST_AFTER = 0.4  #: s without a sample, after which PX4 stops fusing the source
LARGEST_TILT_ERROR = math.radians(30)  #: against PX4's, at rest; mistaken axes are off by 90° or more
LARGEST_DISAGREEMENT = 0.3  #: m from PX4's position
DISAGREEMENT_TIME = 3.0  #: s; PX4 resets its position to a source that it has rejected for 1 s

_UNKNOWN = np.full(3, np.nan)


@dataclass(frozen=True, eq=False)
class Measurement:
    """One sample in PX4's terms. NaN marks what the source does not state."""

    time: float  #: s on PX4's clock; 0 for the time of arrival
    position_ned: Array
    quaternion: Array  #: w, x, y, z; FRD to NED
    velocity_frd: Array
    position_variance_ned: Array
    attitude_variance_frd: Array
    velocity_variance_frd: Array


def measurement_of(message: Odometry, state: State, origin: Array, time: float) -> Measurement:
    """`state` is the message's. Raises `InputError` for numbers that are no pose, twist or covariance."""
    checked_body(state)
    quaternion = state.quaternion / np.linalg.norm(state.quaternion)
    to_world = rotation_body_to_world(quaternion)
    pose, twist = (_covariance(name, getattr(message, name).covariance) for name in ("pose", "twist"))
    in_world = bool(message.child_frame_id) and message.child_frame_id == message.header.frame_id
    # Motion capture leaves the twist empty, which must not reach PX4 as a vehicle that stands still.
    has_velocity = state.velocity.any() or (twist.diagonal()[:3] > 0).any()
    return Measurement(
        time,
        swap_world(state.position - origin),
        swap_attitude(quaternion),
        swap_body(state.velocity @ to_world) if has_velocity else _UNKNOWN,
        np.abs(swap_world(_variances(pose[:3, :3], np.eye(3)))),
        _variances(pose[3:, 3:], to_world),
        _variances(twist[:3, :3], to_world if in_world else np.eye(3)),
    )


def _covariance(name: str, numbers: ArrayLike) -> Array:
    covariance = np.reshape(np.asarray(numbers, dtype=float), (6, 6))
    # PX4 would take an infinite variance for an unstated one, and trust the sample fully.
    if not np.isfinite(covariance).all():
        raise InputError(f"the covariance of its {name} is not finite")
    return np.clip(covariance, -LARGEST, LARGEST)


def _variances(covariance: Array, axes: Array) -> Array:
    """Along each column of `axes`. ROS leaves an unknown covariance at zero, or begins it with -1."""
    if not (covariance.diagonal() > 0).any():
        return _UNKNOWN
    return np.maximum((axes.T @ covariance @ axes).diagonal(), 0.0)


class ExternalSource:
    """Checks each message, puts its stamp on PX4's clock, and says when the source is lost or unheeded."""

    def __init__(self, origin: ArrayLike, offset: ClockOffset, events: Events) -> None:
        self.samples = 0  #: how many have been passed on
        self._origin, self._offset, self._events = vector("origin", origin), offset, events
        self._frame = ""
        self._stamp = -math.inf
        self._heard_at: float | None = None
        self._distance, self._agreed_at = 0.0, math.inf

    def is_lost(self, now: float) -> bool:
        """Whether it has given samples, and has none at this time on the node's clock."""
        return self._heard_at is not None and now - self._heard_at > LOST_AFTER

    def take(self, message: Odometry, now: float, estimate: State | None, armed: bool) -> Measurement | None:
        """What to send to PX4, whose latest state is `estimate`. None for a message that is dropped."""
        try:
            state = state_from_odometry(message)
            stamp = state.time or now
            if -OLDEST < stamp - self._stamp < CLOSEST:
                return None
            measurement = measurement_of(message, state, self._origin, self._px4_time(stamp, now))
            if estimate is not None and not armed:
                _check_axes(state, estimate)
            self._check_frame(message.header.frame_id)
        except InputError as error:
            self._events.report("bad_external_odometry", f"{TOPIC} is refused: {error}", ERROR)
            return None
        self._stamp, self._heard_at = stamp, now
        self.samples += 1
        if estimate is not None:
            self._compare(state, estimate, now, age=now - (self._offset.seconds or 0.0) - measurement.time)
        return measurement

    def report(self, now: float, world: str) -> None:
        """Report what is lastingly wrong. `world` names the node's world frame."""
        if self.is_lost(now):
            self._events.report(TOPIC, f"{TOPIC} is lost: tight gaps are shut until it returns", ERROR)
        elif now - self._agreed_at > DISAGREEMENT_TIME:
            text = f"PX4's position is {self._distance:.2f} m from that of {TOPIC}, so PX4 does not follow it"
            self._events.report(TOPIC, f"{text}: check EKF2_EV_CTRL, EKF2_HGT_REF and EKF2_GPS_CTRL")
        elif not frames_agree(self._frame, world):
            text = f"{TOPIC} is in frame {self._frame}, which is taken to be {world}"
            self._events.report(TOPIC, f"{text}: set the parameter frame to {self._frame}")

    def _px4_time(self, stamp: float, now: float) -> float:
        offset = self._offset.seconds
        if -NEWEST <= now - stamp <= OLDEST:
            return 0.0 if offset is None else max(stamp - offset, 0.0)
        if offset is not None and -NEWEST <= now - offset - stamp <= OLDEST:
            return stamp  # it is on PX4's clock already, as a simulator's may be
        raise InputError(
            f"its stamp is {stamp - now:+.2f} s from the node's clock; synchronise the source's computer, "
            "check use_sim_time, or leave the stamp at zero and set PX4's EKF2_EV_DELAY"
        )

    def _check_frame(self, frame: str) -> None:
        if not frames_agree(frame, self._frame):
            raise InputError(f"it is in frame {frame}, and was in {self._frame}; publish only one source")
        self._frame = self._frame or frame

    def _compare(self, state: State, estimate: State, now: float, age: float) -> None:
        self._distance = math.dist(state.position + min(age, OLDEST) * estimate.velocity, estimate.position)
        self._agreed_at = now if self._distance <= LARGEST_DISAGREEMENT else min(self._agreed_at, now)


def _check_axes(state: State, estimate: State) -> None:
    """PX4 knows which way is up without any source."""
    ups = [rotation_body_to_world(each.quaternion)[2] for each in (state, estimate)]
    error = math.acos(np.clip(ups[0] @ ups[1], -1.0, 1.0))
    if error > LARGEST_TILT_ERROR:
        raise InputError(
            f"its tilt is {math.degrees(error):.0f}° from PX4's; its world must have z up, and its body "
            "x forward, y left and z up"
        )
