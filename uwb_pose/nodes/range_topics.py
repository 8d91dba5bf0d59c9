"""Both ends of a RangeArray topic."""

import math
import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node

from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import OPTIONAL_COLUMNS, ranges_of, set_ranges
from uwb_pose.nodes.stage import Handler, StageNode
from uwb_pose.nodes.topic_input import DEPTH, MalformedError, TopicInput, valid_time
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

RAW_TOPIC, CORRECTED_TOPIC = "uwb/ranges_raw", "uwb/ranges"
_MAX_FOREIGN_LINKS = 4096  # that a message may hold beyond the layout's, for other robots


class RangeOutput:
    """Hands ranges to the next stage if it is in this process, and to any subscriber."""

    def __init__(self, node: StageNode, topic: str, hand_on: Handler | None) -> None:
        self._node, self._publisher = node, node.create_publisher(RangeArray, topic, DEPTH)
        self._message, self._hand_on, self._sent_at = RangeArray(), hand_on, -math.inf

    @property
    def is_flowing(self) -> bool:
        return time.monotonic() - self._sent_at < SILENCE

    def send(self, ranges: Ranges) -> None:
        self._sent_at = time.monotonic()
        if self._hand_on is not None:
            self._hand_on(ranges)
        if self._hand_on is None or self._publisher not in self._node.unheard:
            set_ranges(self._message, ranges)
            self._publisher.publish(self._message)


def range_input(
    node: Node, topic: str, layout: Callable[[], Layout], handle: Handler
) -> TopicInput:
    """Subscribe, and pass on the well-formed messages. Single bad entries are for the stages."""

    def read(message: RangeArray) -> None:
        count = len(message.range)
        optional = {len(getattr(message, name)) for name in OPTIONAL_COLUMNS}
        if not len(message.tag) == len(message.anchor) == count or optional - {0, count}:
            raise MalformedError("arrays of unequal length")
        if count > layout().link_count + _MAX_FOREIGN_LINKS:
            raise MalformedError("too many entries")
        valid_time(message.header.stamp)
        if ranges := ranges_of(message):
            if not np.isfinite(ranges.range).any():
                raise MalformedError("no finite range")
            if layout().link_index(ranges).max() < 0:
                raise MalformedError("no link of the layout")
            handle(ranges)

    wanted = "a stamp, the layout's ids, and arrays of one length"
    return TopicInput(node, RangeArray, topic, read, wanted)
