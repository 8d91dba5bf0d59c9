"""A look at /tf once a second, as a listener in Python would cost more than the poses do."""

from __future__ import annotations

from geometry_msgs.msg import TransformStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

_DEPTH = 100  # messages; enough to hold a 10 Hz transform among a thousand a second


class TfSamples:
    """The messages wait in DDS, and never wake the executor. The node must publish on /tf too."""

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
