"""Paths and goals, read with the frame and the stamp of each pose."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage

from rcoa_nmpc.ros.controller.frame_tree import IDENTITY
from rcoa_nmpc.ros.controller.pending_inputs import FlatPath
from rcoa_nmpc.ros.controller.placement import Placement
from rcoa_nmpc.ros.controller.transform import frames_agree
from rcoa_nmpc.ros.conversions import FLAT, heading_from_orientation, path_from_message, seconds_of, xyz
from rcoa_nmpc.world.path import Path

#: z = 0 stands for "no height" only in a frame whose z axis is this near to the vertical, as a cosine.
UPRIGHT = 0.5


@dataclass(frozen=True, eq=False)
class Target:
    """A path whose waypoints are each in a frame of their own."""

    path: Path
    sources: list[tuple[str, float]]  #: the frame and the stamp of each waypoint
    frame: str  #: that of the message as a whole
    kind = "a path or goal"

    @classmethod
    def from_goal(cls, message: PoseStamped) -> Target:
        heading, frame = heading_from_orientation(message.pose.orientation), message.header.frame_id
        path = Path(np.array([xyz(message.pose.position)]), heading=heading)
        return cls(path, [(frame, seconds_of(message.header.stamp))], frame)

    @classmethod
    def from_path(cls, message: PathMessage, stop: str) -> Target | None:
        """None for an empty path. In the path's own frame a pose's stamp may be a time of arrival."""
        path = path_from_message(message, stop)
        frame, stamp = message.header.frame_id, seconds_of(message.header.stamp)
        sources = [
            (frame, stamp)
            if pose.header.frame_id.lstrip("/") in ("", frame.lstrip("/"))
            else (pose.header.frame_id, seconds_of(pose.header.stamp) or stamp)
            for pose in message.poses
        ]
        return None if path is None else cls(path, sources, frame or sources[0][0])

    def other_frames(self, world: str) -> list[str]:
        """Where the odometry names no frame, the message's own is taken for the world's."""
        return sorted({frame for frame, _ in self.sources if not frames_agree(frame, world or self.frame)})

    def anchored(self, placement: Placement, world: str) -> tuple[Path, str]:
        """The path in one frame that the loop can place, and that frame. Raises `NoTransformError`."""
        others, transforms = self.other_frames(world), {}
        anchor = world = world or self.frame
        if others:
            anchor = placement.anchor(others[0], world)
            transforms = {
                (frame, stamp): placement.tree.lookup(anchor, frame or world, stamp)
                for frame, stamp in set(self.sources)
            }
        each = [transforms.get(source, IDENTITY) for source in self.sources]
        points, heading = self.path.waypoints.copy(), self.path.heading
        flat = (np.abs(points[:, 2]) < FLAT) & [transform.rotation[2, 2] > UPRIGHT for transform in each]
        if others:
            points = np.array(
                [transform.points(point) for transform, point in zip(each, points, strict=True)]
            )
            heading = each[-1].heading(heading)
        # A 2D planner may copy the start and the goal into its path, each with a height.
        is_flat = flat.all() or (len(flat) > 3 and flat[1:-1].all())
        if is_flat and flat[-1]:
            return FlatPath(points, stop=self.path.stop, heading=heading), anchor
        if is_flat:
            points[:, 2] = points[-1, 2]
        return dataclasses.replace(self.path, waypoints=points, heading=heading), anchor
