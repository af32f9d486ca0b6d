"""Velocity commands, from a joystick, a keyboard or another controller."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped

from rcoa_nmpc.declare import Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.base_node import BaseNode
from rcoa_nmpc.ros.controller.frame_tree import IDENTITY, FrameTree, NoTransformError
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.conversions import BODY_FRAME, xyz
from rcoa_nmpc.ros.events import ERROR, Events
from rcoa_nmpc.ros.subscriptions import AnySubscription
from rcoa_nmpc.world.stick import HEADING, STICK_TIMEOUT, WORLD, Stick

#: What teleoperation tools stamp their commands with unless they are told a frame. They mean the vehicle's.
TELEOP_FRAMES = ("", "teleop_twist_joy", BODY_FRAME)


class StickInput:
    """A centred stick stops the vehicle. One that stays centred leaves it to goals and trajectories."""

    def __init__(
        self,
        node: BaseNode,
        tree: FrameTree,
        loop: ControlLoop,
        events: Events,
        aim: Callable[[Stick | None], None],
    ) -> None:
        self._node, self._tree, self._loop, self._events, self._aim = node, tree, loop, events, aim
        self._centred_at = -math.inf
        self._plain = AnySubscription(node, Twist, "cmd_vel", self._take, depth=1, latched=False)
        self._stamped = AnySubscription(
            node, TwistStamped, "cmd_vel_stamped", self._on_stamped, depth=1, latched=False
        )

    def poll(self) -> None:
        """Connect to new publishers, and name the mistake that nothing else would."""
        self._stamped.discover()
        if self._plain.discover():
            publishers = self._node.get_publishers_info_by_topic(self._plain.topic_name)
            if any(publisher.topic_type.endswith("/TwistStamped") for publisher in publishers):
                text = f"TwistStamped on {self._plain.topic_name} is not heard: remap it to cmd_vel_stamped"
                self._events.report("bad_input", text, ERROR)

    def _on_stamped(self, message: TwistStamped) -> None:
        self._take(message.twist, message.header.frame_id)

    def _take(self, twist: Twist, frame: str = "") -> None:
        try:
            linear, angular = vector("linear", xyz(twist.linear)), vector("angular", xyz(twist.angular))
            rotation, kind = self._turn(frame) if linear.any() or angular.any() else (np.eye(3), WORLD)
            stick = Stick(rotation @ linear, float(rotation[2] @ angular), kind)
        except NoTransformError as error:
            text = f"a velocity command in frame {frame} is ignored: the world is {self._loop.frame}"
            self._events.report("frame", f"{text}, and {error}", ERROR)
            return
        except InputError as error:
            self._events.report("bad_input", f"a velocity command is refused: {error}", ERROR)
            return
        now = self._loop.now
        resting, self._centred_at = abs(now - self._centred_at) < STICK_TIMEOUT, now
        if not stick.is_centred:
            self._centred_at = -math.inf
            self._aim(stick)
        elif not resting:
            self._aim(None)

    def _turn(self, frame: str) -> tuple[Array, str]:
        """The rotation from a frame to that of the world or of the heading, and which of the two it is."""
        name, world, body = frame.lstrip("/"), self._loop.frame, self._loop.body_frame
        if name in (*TELEOP_FRAMES, body.lstrip("/")):
            return IDENTITY.rotation, HEADING
        if not world or name == world.lstrip("/"):
            return IDENTITY.rotation, WORLD
        if self._tree.is_on_body(name, body, world):
            return self._tree.lookup(body, name).rotation, HEADING
        return self._tree.lookup(world, name).rotation, WORLD
