"""Both ends of a RangeArray topic."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import OPTIONAL_COLUMNS, ranges_of, set_ranges
from uwb_pose.nodes.stage import Status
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
        self._node, self._topic, self._layout, self._handle = node, topic, layout, handle
        self._malformed: Counter[str] = Counter()
        self._recent_defect: str | None = None
        self._subscription = self._subscribe(ReliabilityPolicy.RELIABLE)

    def add_to(self, status: Status) -> Status:
        """Add this input's share to its node's report. Call it once a second."""
        self._match_publishers()
        defect, self._recent_defect = self._recent_defect, None
        if defect is not None:
            cause = f"dropped a message on {self._subscription.topic_name} with {defect}"
            cure = "its publisher must send a stamp, the layout's ids, and arrays of one length"
            status.problems.append(Problem("malformed", cause, cure))
        status.values.update({f"malformed: {kind}": str(n) for kind, n in self._malformed.items()})
        return status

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
        defect = self._defect_of_form(message)
        if defect is None and len(message.range):
            ranges = ranges_of(message)
            defect = self._defect_of_content(ranges)
            if defect is None:
                self._handle(ranges)
        if defect is not None:
            self._malformed[defect] += 1
            self._recent_defect = defect

    def _defect_of_content(self, ranges: Ranges) -> str | None:
        """Single bad entries are left to the stages, which use the rest."""
        if not np.isfinite(ranges.range).any():
            return "no finite range"
        return "no link of the layout" if self._layout.link_index(ranges).max() < 0 else None

    def _defect_of_form(self, message: RangeArray) -> str | None:
        count, stamp = len(message.range), message.header.stamp
        optional = {len(getattr(message, name)) for name in OPTIONAL_COLUMNS}
        if not len(message.tag) == len(message.anchor) == count or optional - {0, count}:
            return "arrays of unequal length"
        if count > self._layout.link_count + _MAX_FOREIGN_LINKS:
            return "too many entries"
        if stamp.sec < 0 or stamp.nanosec >= 1e9 or not (stamp.sec or stamp.nanosec):
            return "no valid stamp"
        return None
