"""Sends map -> base, unless the base frame has a parent already."""

import math
import time
from collections.abc import Iterable

from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from tf2_ros import TransformBroadcaster

from uwb_pose.errors import Problem
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import transform
from uwb_pose.nodes.tf_tree import TfSamples
from uwb_pose.pose import Pose

_MEMORY = 10.0  # s after the other parent was last heard, until the frame counts as free again
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class MapToBase:
    """`published` is the pose's own message. Its header and rotation serve the transform too."""

    def __init__(self, node: Node, frames: Frames, published: PoseStamped) -> None:
        self._frames = frames
        self._broadcaster = TransformBroadcaster(node)
        self._message = transform(frames.map, frames.base)
        self._message.header = published.header
        self._message.transform.rotation = published.pose.orientation
        self._static_parent: str | None = None
        self._moving_parent: str | None = None
        self._parent_heard_at = -math.inf
        self._samples = TfSamples(node)
        node.create_subscription(TFMessage, "/tf_static", self._hear_static, _STATIC)

    def send(self, pose: Pose) -> None:
        # A frame with two parents flips between them, for every node of the robot.
        if self._static_parent or self._moving_parent:
            return
        shift = self._message.transform.translation
        shift.x, shift.y, shift.z = float(pose.x), float(pose.y), self._frames.layout.base_height
        self._broadcaster.sendTransform(self._message)

    def check(self) -> list[Problem]:
        self._hear_moving()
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

    def _hear_moving(self) -> None:
        # A transform from the map is our own echo.
        if parents := self._parents(self._samples.take()) - {self._frames.map}:
            self._moving_parent, self._parent_heard_at = min(parents), time.monotonic()
        elif time.monotonic() - self._parent_heard_at > _MEMORY:
            self._moving_parent = None

    def _hear_static(self, message: TFMessage) -> None:
        self._static_parent = min(self._parents(message.transforms), default=self._static_parent)

    def _parents(self, transforms: Iterable[TransformStamped]) -> set[str]:
        return {
            heard.header.frame_id.lstrip("/")
            for heard in transforms
            if heard.child_frame_id.lstrip("/") == self._frames.base
        }
