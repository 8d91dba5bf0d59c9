"""Reading TF. A listener is costly in Python, so one runs only once somebody has asked."""

from __future__ import annotations

import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

_DEPTH = 100  # messages; enough to hold a 10 Hz transform among a thousand a second


class NoTransformError(Exception):
    """Its text says why."""


class TfTree:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._listener: tf2_ros.TransformListener | None = None

    def lookup(self, parent: str, child: str, time: float = 0.0) -> TransformStamped:
        """Return the child's pose in the parent at that time, or the newest."""
        if not hasattr(tf2_ros, "Buffer"):
            raise NoTransformError("this tf2_ros has no buffer, so source a full ROS 2")
        self._listener = self._listener or tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
        when = Time(nanoseconds=round(time * 1e9))
        try:
            return self._listener.buffer.lookup_transform(parent, child, when)
        except tf2_ros.TransformException as error:
            raise NoTransformError(str(error).strip(" .\n")) from None

    def forget(self) -> None:
        """Drop the moving transforms."""
        if listener := self._listener:
            listener.buffer.clear()

    def close(self) -> None:
        """Stop listening until the next question."""
        if self._listener:
            self._listener.unregister()
            self._listener = None


class TfSamples:
    """A look at /tf once a second, with no listener.

    The messages wait in DDS, and never wake the executor. The node must publish on /tf too.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._subscription: Subscription | None = None

    def take(self) -> list[TransformStamped]:
        """Return the newest transforms since the last call, oldest first."""
        subscription = self._subscription = self._subscription or self._subscribe()
        if subscription is None:
            return []
        with subscription.handle:
            taken = [subscription.handle.take_message(TFMessage, False) for _ in range(_DEPTH)]
        return [heard for message, _ in filter(None, taken) for heard in message.transforms]

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _subscribe(self) -> Subscription | None:
        if self._node.count_publishers(self._node.resolve_topic_name("/tf")) < 2:
            return None
        group = MutuallyExclusiveCallbackGroup()
        qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        subscription = self._node.create_subscription(
            TFMessage, "/tf", lambda _: None, qos, callback_group=group
        )
        group.beginning_execution(subscription)  # an executor passes over a group that is busy
        return subscription
