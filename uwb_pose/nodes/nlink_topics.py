"""Ranges from the topics of nlink_parser, the vendor's ROS driver, in place of a serial port."""

import time
from collections import Counter
from importlib import import_module
from typing import Any

from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.ranges.nlink import MESSAGE_KINDS, NlinkDriver, kind_of, to_frame
from uwb_pose.nodes.messages import seconds
from uwb_pose.nodes.range_topics import RAW_TOPIC, Handler, RangeOutput
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.topic_input import MalformedError, TopicInput, full_topic_name
from uwb_pose.radios.linktrack.protocol import Kind
from uwb_pose.timeline.period import SILENCE


class NlinkInput:
    """Each port of that driver names its message package anew, so the topic's type decides."""

    def __init__(self, node: StageNode, topics: list[str], handle: Handler) -> None:
        self._node, self._started_at = node, time.monotonic()
        self._dropped: Counter[str] = Counter()
        self._load()
        node.on_reload(self._load)
        self._output = RangeOutput(node, RAW_TOPIC, handle)
        self._inputs: dict[str, TopicInput | None] = {
            full_topic_name(node, topic): None for topic in topics
        }

    def _load(self) -> None:
        self._driver = NlinkDriver(self._node.parameters.layout(), self._dropped)

    def add_to(self, status: Status) -> None:
        """Subscribe to the topics that have appeared, and report."""
        for topic, source in self._inputs.items():
            publishers = self._node.get_publishers_info_by_topic(topic)
            if publishers and source is None:
                source = self._inputs[topic] = self._subscribe(topic, publishers[0].topic_type)
            if source is not None:
                source.add_to(status)
            if not publishers and time.monotonic() - self._started_at > SILENCE:
                fix = "start the vendor's driver, and check nlink_topics against `ros2 topic list`"
                status.problems.insert(0, Problem("no_topic", f"nobody publishes {topic}", fix))
        status.values.update({f"dropped: {why}": str(n) for why, n in self._dropped.items()})

    def _subscribe(self, topic: str, type_name: str) -> TopicInput:
        kind, (package, _, name) = kind_of(type_name), type_name.partition("/msg/")
        if kind is None:
            raise UwbPoseError(
                f"{topic} carries {type_name}, which is no range message of nlink_parser; "
                f"name a topic of {', '.join(MESSAGE_KINDS)}"
            )
        try:
            message_type = getattr(import_module(f"{package}.msg"), name)
        except (ImportError, AttributeError):
            raise UwbPoseError(
                f"{topic} carries {type_name}, which cannot be imported; "
                f"source the workspace that holds {package}"
            ) from None
        wanted = "the fields of nlink_parser's messages"
        return TopicInput(
            self._node, message_type, topic, lambda m: self._read(topic, kind, m), wanted, topic
        )

    def _read(self, topic: str, kind: Kind, message: Any) -> None:
        try:
            frame = to_frame(kind, message)
        except AttributeError as error:
            raise MalformedError(f"no field {error.name}") from None
        # Only some ports of the driver have a header, stamped when the bytes came.
        stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
        arrival = stamp or self._node.now()
        if arrival > 0 and (ranges := self._driver.ranges(frame, arrival, topic)):
            self._output.send(ranges)
