"""Sends map -> base, unless the base frame has a parent already."""

import math
import time
from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from uwb_pose.errors import Problem
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.tf_tree import TfLink
from uwb_pose.pose import Pose

_MEMORY = 10.0  # s after the other parent was last heard, until the frame counts as free again
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class MapToBase:
    def __init__(self, node: Node, frames: Frames) -> None:
        self._frames, self._link = frames, TfLink(node, frames.map, frames.base)
        self._static_parent: str | None = None
        self._moving_parent: str | None = None
        self._parent_heard_at = -math.inf
        node.create_subscription(TFMessage, "/tf_static", self._hear_static, _STATIC)

    def send(self, pose: Pose) -> None:
        # A frame with two parents flips between them, for every node of the robot.
        if not (self._static_parent or self._moving_parent):
            self._link.send(pose.time, pose.x, pose.y, self._frames.layout.base_height, pose.yaw)

    def check(self) -> list[Problem]:
        # A transform from the map is our own echo.
        if parents := self._parents(self._link.sample()) - {self._frames.map}:
            self._moving_parent, self._parent_heard_at = min(parents), time.monotonic()
        elif time.monotonic() - self._parent_heard_at > _MEMORY:
            self._moving_parent = None
        parent, base = self._static_parent or self._moving_parent, self._frames.base
        if parent is None:
            return []
        cause = (
            f"{base} already has the parent {parent}, so {self._frames.map} -> {base} is not sent"
        )
        fix = (
            "launch with tf:=map_to_odom if the robot has odometry, with tf:=none if another node "
            "localizes it, or else set base_frame to the root of the robot's frames"
        )
        return [Problem("two_parents", cause, fix)]

    def _hear_static(self, message: TFMessage) -> None:
        self._static_parent = min(self._parents(message.transforms), default=self._static_parent)

    def _parents(self, transforms: Iterable[TransformStamped]) -> set[str]:
        return {
            heard.header.frame_id.lstrip("/")
            for heard in transforms
            if heard.child_frame_id.lstrip("/") == self._frames.base
        }
