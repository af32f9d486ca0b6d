"""Where the vehicle has lately been, so that a scan can be placed at its own stamp. It needs no ROS."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

import numpy as np

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.transform import Transform

OLDEST = 2.0  #: s by which a scan may lag the odometry
NEWEST = 0.5  #: s by which it may lead, and wait
LONGEST_GAP = 0.25  #: s between two states, over which a pose is still interpolated
ROUNDING = 1e-6  #: s
CLOCK_RESET = 0.1  #: s by which a stamp goes back
MOST_POSES = 2048


class PoseHistory:
    """One thread notes states while another reads."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, State]] = deque(maxlen=MOST_POSES)

    @property
    def latest(self) -> float | None:
        """The newest stamp."""
        poses = self._poses
        return poses[-1][0] if poses else None

    def note(self, stamp: float, state: State) -> None:
        """`stamp` is on the sensors' clock, which need not be that of the state's time."""
        latest = self.latest
        if latest is None or stamp > latest:
            self._poses.append((stamp, state))
        elif stamp < latest - CLOCK_RESET:
            self._poses = deque([(stamp, state)], maxlen=MOST_POSES)

    def is_early_for(self, stamp: float) -> bool:
        """Whether the state that follows `stamp` is still to come."""
        latest = self.latest
        return latest is None or ROUNDING < stamp - latest <= NEWEST

    def at(self, stamp: float) -> tuple[float, Transform] | None:
        """The time on the states' clock, and the body's pose. None where there was no odometry.

        Raises `InputError` for a stamp that is on another clock.
        """
        poses = self._poses.copy()
        if not -NEWEST <= (lag := poses[-1][0] - stamp) <= OLDEST:
            raise InputError(
                f"its stamp is {-lag:+.2f} s from the odometry's; have the driver stamp with ROS time, "
                "and check use_sim_time"
            )
        index = bisect_left(poses, stamp - ROUNDING, key=lambda pose: pose[0])
        if index == len(poses):
            return None
        (start, before), (end, after) = poses[max(index - 1, 0)], poses[index]
        if end - stamp <= ROUNDING:
            return after.time, Transform(after.position, after.quaternion)
        if not 0 < end - start <= LONGEST_GAP:
            return None
        share = (stamp - start) / (end - start)
        first, second = (state.quaternion / np.linalg.norm(state.quaternion) for state in (before, after))
        quaternion = (1 - share) * first + share * (second if first @ second >= 0 else -second)
        position = before.position + share * (after.position - before.position)
        return before.time + share * (after.time - before.time), Transform(position, quaternion)
