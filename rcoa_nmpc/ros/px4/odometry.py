"""Reading PX4's `VehicleOdometry`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import State, largest_deviation
from rcoa_nmpc.ros.px4.clock import Px4Clock
from rcoa_nmpc.ros.px4.frames import swap_attitude, swap_body, swap_world

FRAME_NED = 1
FRAME_FRD = 2  # fixed to the world with z down, but at any heading
FRAME_BODY_FRD = 3

#: m. A reset that moves the position by less is left to the controller, as is one of heading or velocity:
#: PX4 resets its heading in the first climb of most flights.
_SMALL_SHIFT = 0.3
_BIAS_TIME = 1.0  # s, over which the velocity is made to agree with the position


@dataclass(frozen=True, eq=False)
class Sample:
    """One good message."""

    state: State
    jump: Array | None  #: m, world frame: how far a large estimator reset has just moved the position


def stamp_of(message: Any) -> int:
    """The microseconds on PX4's clock at which it was sampled."""
    return int(message.timestamp_sample or message.timestamp)


def state_from_px4(message: Any, time: float) -> State:
    """The state in ENU and FLU. Raises `InputError` when PX4 has marked a part of it as unknown."""
    pose_frame, velocity_frame = message.pose_frame, message.velocity_frame
    if pose_frame not in (FRAME_NED, FRAME_FRD):
        raise InputError(f"pose_frame is {pose_frame}, neither NED ({FRAME_NED}) nor FRD ({FRAME_FRD})")
    quaternion = swap_attitude(vector("q", message.q, 4))
    norm = float(np.linalg.norm(quaternion))
    if abs(norm - 1.0) > 0.1:
        raise InputError(f"q has length {norm:.3g}, so it is no attitude")
    quaternion /= norm
    velocity = vector("velocity", message.velocity)
    if velocity_frame == FRAME_BODY_FRD:
        velocity_world = rotation_body_to_world(quaternion) @ swap_body(velocity)
    elif velocity_frame == pose_frame:
        velocity_world = swap_world(velocity)
    else:
        raise InputError(f"velocity_frame is {velocity_frame}, neither the pose's frame nor the body's")
    position = swap_world(vector("position", message.position))
    body_rates = swap_body(vector("angular_velocity", message.angular_velocity))
    deviation = largest_deviation(message.position_variance)
    return State(time, position, velocity_world, quaternion, body_rates, deviation)


class OdometryReader:
    """Follows the stream: its clock, the resets of PX4's estimator, and the bias of its velocity.

    With GPS, PX4's velocity can differ from the change of its position by 0.5 m/s for seconds on
    end. The controller would then hover off its goal, in the belief that it is on its way there.
    """

    def __init__(self, origin: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        self.clock = Px4Clock()
        self._origin = vector("origin", origin)
        self._last: State | None = None
        self._reset_counter = 0
        self._velocity_bias = np.zeros(3)

    def read(self, message: Any, arrival: float) -> Sample | None:
        """The sample, or None for a repeated message. Raises `InputError` as `state_from_px4` does."""
        time = self.clock.advance(stamp_of(message), arrival)
        if time is None:
            return None
        state, jump = state_from_px4(message, time), None
        if self._last is not None:
            jump = self._compare(self._last, state, was_reset=message.reset_counter != self._reset_counter)
        self._last, self._reset_counter = state, message.reset_counter
        position, velocity = state.position + self._origin, state.velocity - self._velocity_bias
        return Sample(dataclasses.replace(state, position=position, velocity=velocity), jump)

    def _compare(self, before: State, after: State, was_reset: bool) -> Array | None:
        """Learn from the movement that the velocity does not explain. Returns it if it is a large reset."""
        step = after.time - before.time
        shift = after.position - before.position - step * (before.velocity + after.velocity) / 2
        large = np.linalg.norm(shift) > _SMALL_SHIFT
        # The counter tells that there was a reset, but neither of what nor by how much.
        if was_reset:
            return shift if large else None
        if not large:
            self._velocity_bias -= (shift + step * self._velocity_bias) / (_BIAS_TIME + step)
        return None
