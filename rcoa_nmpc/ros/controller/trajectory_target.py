"""Timed trajectories, read with their frame and their stamp."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from trajectory_msgs.msg import MultiDOFJointTrajectory

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.controller.pending_inputs import StampedTrajectory
from rcoa_nmpc.ros.controller.placement import Placement
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.conversions import heading_from_orientation, seconds_of, xyz

#: Points that are at least this many seconds apart may each be a stop. Between closer ones, zero is "unset".
STOPS_APART = 1.0


@dataclass(frozen=True, eq=False)
class TrajectoryTarget:
    """It has the methods of a `Target`."""

    trajectory: StampedTrajectory
    frame: str
    kind = "a trajectory"

    @classmethod
    def from_message(cls, message: MultiDOFJointTrajectory) -> TrajectoryTarget | None:
        """None for an empty one."""
        if not (points := message.points):
            return None
        times = np.array([seconds_of(point.time_from_start) for point in points])
        transforms = _of_each(points, "transforms", optional=False)
        velocities, accelerations = (
            _linear(_of_each(points, name, optional=True)) for name in ("velocities", "accelerations")
        )
        if len(times) == 1:
            times[0] = 0.0  # a sampler counts it from the start of the whole, but the point is for now
        elif velocities is not None and not velocities.any() and np.median(np.diff(times)) < STOPS_APART:
            velocities = None
        headings = [heading_from_orientation(transform.rotation) for transform in transforms]
        trajectory = StampedTrajectory(
            times,
            np.array([xyz(transform.translation) for transform in transforms]),
            velocities,
            accelerations if accelerations is not None and accelerations.any() else None,
            None if set(headings) == {None} else np.array([heading or 0.0 for heading in headings]),
            seconds_of(message.header.stamp),
        )
        return cls(trajectory, message.header.frame_id)

    def other_frames(self, world: str) -> list[str]:
        return [] if frames_agree(self.frame, world) else [self.frame]

    def anchored(self, placement: Placement, world: str) -> tuple[StampedTrajectory, str]:
        """Its stamp may be still to come, so a frame that moves is taken where it is now."""
        if not self.other_frames(world):
            return self.trajectory, world or self.frame
        anchor = placement.anchor(self.frame, world)
        return placement.tree.lookup(anchor, self.frame).trajectory(self.trajectory), anchor


def _of_each(points: list[Any], name: str, optional: bool) -> list[Any]:
    """The one entry that each point has of a list; or none, if they all may and do lack it."""
    counts = [len(getattr(point, name)) for point in points]
    if optional and not any(counts):
        return []
    for index, count in enumerate(counts):
        if count != 1:
            rule = "each point must have one" + (", or all none" if optional else "")
            raise InputError(f"points[{index}] has {count} {name}; {rule}")
    return [getattr(point, name)[0] for point in points]


def _linear(twists: list[Any]) -> Array | None:
    return np.array([xyz(twist.linear) for twist in twists]) if twists else None
