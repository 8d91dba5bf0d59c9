"""Both ends of a RangeArray topic."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import OPTIONAL_COLUMNS, ranges_of, set_ranges
from uwb_pose.nodes.stage import Health
from uwb_pose.ranges import Ranges

RAW_TOPIC, CORRECTED_TOPIC = "uwb/ranges_raw", "uwb/ranges"
Handler = Callable[[Ranges], None]

_DEPTH = 100  # a radio may send a whole cycle as single ranges, all at once
_MAX_FOREIGN_LINKS = 4096  # that a message may hold beyond the layout's, for other robots


class RangeOutput:
    """Hands ranges to the next stage if it is in this process, and to any subscriber."""

    def __init__(self, node: Node, topic: str, hand_on: Handler | None) -> None:
        self._publisher = node.create_publisher(RangeArray, topic, _DEPTH)
        self._message = RangeArray()
        self._hand_on = hand_on

    def send(self, ranges: Ranges) -> None:
        if self._hand_on is not None:
            self._hand_on(ranges)
        if self._publisher.get_subscription_count():
            set_ranges(self._message, ranges)
            self._publisher.publish(self._message)


class RangeInput:
    """Passes on well-formed messages, and counts the others by their defect."""

    def __init__(self, node: Node, topic: str, layout: Layout, handle: Handler) -> None:
        self._node, self._topic, self._handle = node, topic, handle
        self._longest = layout.link_count + _MAX_FOREIGN_LINKS
        self._malformed: Counter[str] = Counter()
        self._recent_defect: str | None = None
        self._subscription = self._subscribe(ReliabilityPolicy.RELIABLE)

    def add_to(self, health: Health) -> Health:
        """Add this input's share to its node's report. Call it once a second."""
        self._match_publishers()
        defect, self._recent_defect = self._recent_defect, None
        if defect is not None:
            cause = f"dropped a message on {self._subscription.topic_name} with {defect}"
            cure = "its publisher must set the stamp, and give each array one entry for each link"
            health.problems.append(Problem("malformed", cause, cure))
        health.values.update({f"malformed: {kind}": str(n) for kind, n in self._malformed.items()})
        return health

    def _subscribe(self, reliability: ReliabilityPolicy) -> Subscription:
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        return self._node.create_subscription(RangeArray, self._topic, self._receive, qos)

    def _match_publishers(self) -> None:
        """Many sensor drivers publish best-effort, which a reliable subscription never hears."""
        best_effort = ReliabilityPolicy.BEST_EFFORT
        if self._subscription.qos_profile.reliability == best_effort:
            return
        publishers = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        if any(publisher.qos_profile.reliability == best_effort for publisher in publishers):
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe(best_effort)
            self._node.get_logger().info(f"now taking {self._topic} best-effort, as it is sent")

    def _receive(self, message: RangeArray) -> None:
        defect = self._defect(message)
        if defect is not None:
            self._malformed[defect] += 1
            self._recent_defect = defect
        elif len(message.range):
            self._handle(ranges_of(message))

    def _defect(self, message: RangeArray) -> str | None:
        count, stamp = len(message.range), message.header.stamp
        optional = {len(getattr(message, name)) for name in OPTIONAL_COLUMNS}
        if not len(message.tag) == len(message.anchor) == count or optional - {0, count}:
            return "arrays of unequal length"
        if count > self._longest:
            return "too many entries"
        if stamp.sec < 0 or stamp.nanosec >= 1e9 or not (stamp.sec or stamp.nanosec):
            return "no valid stamp"
        return None
