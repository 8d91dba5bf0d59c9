"""Sends map -> base, unless the base frame has a parent already."""

from __future__ import annotations

import math
import time

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage
from tf2_ros import TransformBroadcaster

from uwb_pose.errors import Problem
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import transform
from uwb_pose.pose import Pose

_LISTEN = 10.0  # s after a new publisher appears on /tf, or after the other parent was last heard
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DYNAMIC = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class MapToBase:
    """`published` is the pose's own message. Its header and rotation serve the transform too."""

    def __init__(self, node: Node, frames: Frames, height: float, published: PoseStamped) -> None:
        self._node, self._frames = node, frames
        self._broadcaster = TransformBroadcaster(node)
        self._message = transform(frames.map, frames.base, z=height)
        self._message.header = published.header
        self._message.transform.rotation = published.pose.orientation
        self._static_parent: str | None = None
        self._moving_parent: str | None = None
        self._publishers = 1  # on /tf, with ours
        self._listen_until = -math.inf
        self._listener: Subscription | None = None
        node.create_subscription(TFMessage, "/tf_static", self._hear_static, _STATIC)

    def send(self, pose: Pose) -> None:
        # A frame with two parents flips between them, for every node of the robot.
        if self._static_parent or self._moving_parent:
            return
        shift = self._message.transform.translation
        shift.x, shift.y = float(pose.x), float(pose.y)
        self._broadcaster.sendTransform(self._message)

    def check(self) -> list[Problem]:
        self._listen_to_newcomers()
        parent, base = self._static_parent or self._moving_parent, self._frames.base
        if parent is None:
            return []
        cause = (
            f"{base} already has the parent {parent}, so {self._frames.map} -> {base} is not sent"
        )
        cure = (
            "launch with tf:=map_to_odom if the robot has odometry, with tf:=none if another node "
            "localizes it, or else set base_frame to the root of the robot's frames"
        )
        return [Problem("two_parents", cause, cure)]

    def _listen_to_newcomers(self) -> None:
        """Listen only for a while: in Python, each message on /tf costs more than a pose."""
        publishers = self._node.count_publishers(self._node.resolve_topic_name("/tf"))
        if publishers > self._publishers:
            self._listen_until = time.monotonic() + _LISTEN
        self._publishers = max(publishers, 1)
        wanted = publishers > 1 and time.monotonic() < self._listen_until
        if wanted and self._listener is None:
            self._listener = self._node.create_subscription(TFMessage, "/tf", self._hear, _DYNAMIC)
        elif not wanted and self._listener is not None:
            self._node.destroy_subscription(self._listener)
            self._listener = self._moving_parent = None

    def _hear(self, message: TFMessage) -> None:
        parent = self._parent(message)
        if parent not in (None, self._frames.map):  # that one is our own echo
            self._moving_parent, self._listen_until = parent, time.monotonic() + _LISTEN

    def _hear_static(self, message: TFMessage) -> None:
        self._static_parent = self._parent(message) or self._static_parent

    def _parent(self, message: TFMessage) -> str | None:
        for heard in message.transforms:
            if heard.child_frame_id.lstrip("/") == self._frames.base:
                return str(heard.header.frame_id.lstrip("/"))
        return None
