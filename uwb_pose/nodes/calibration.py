"""The calibration node: uwb/ranges_raw or the vendor's driver's topics in, uwb/ranges out."""

import threading
import time
from collections import Counter
from importlib import import_module
from typing import Any

from uwb_pose.calibration.corrector import UNCALIBRATED, CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.link_monitor import LinkMonitor
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.ranges.nlink import MESSAGE_KINDS, NlinkDriver, kind_of, to_frame
from uwb_pose.nodes.messages import seconds
from uwb_pose.nodes.range_topics import CORRECTED_TOPIC, RAW_TOPIC, RangeOutput, range_input
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.topic_input import MalformedError, TopicInput, full_topic_name
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

_NLINK_TOPICS = "the topics of the vendor's driver, to take in place of uwb/ranges_raw"


class CalibrationNode(StageNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("uwb_calibration", **options)
        self._output = RangeOutput(self, CORRECTED_TOPIC, self.hand_on)
        self._lock = threading.Lock()
        self._load()
        self.on_reload(self._load)
        topics = self.parameters.names("nlink_topics", _NLINK_TOPICS, "topics")
        if topics and not self.subscribes:
            raise UwbPoseError("nlink_topics takes the place of the driver; add driver:=false")
        if topics:
            self.inputs.append(NlinkInput(self, topics))
        elif self.subscribes:
            self.inputs.append(range_input(self, RAW_TOPIC, lambda: self._layout, self.take))

    def _load(self) -> None:
        layout, calibration = self.parameters.layout(), self.parameters.calibration()
        settings = self.parameters.settings(CorrectorSettings)
        corrector = RangeCorrector(layout, calibration, settings)
        with self._lock:
            self._layout, self._corrector = layout, corrector
            self._monitor = LinkMonitor(layout, corrector, settings, time.monotonic)
        asking = self.parameters.value("ask_for_calibration", True, "warn if there is none")
        for problem in calibration.check(layout) if calibration else [UNCALIBRATED] * bool(asking):
            self.get_logger().warning(str(problem))

    def take(self, raw: Ranges) -> None:
        with self._lock:
            if corrected := self._corrector.correct(raw):
                self._output.send(corrected)
            self._monitor.observe(raw)

    def check(self) -> Status:
        with self._lock:
            return Status(self._output.is_flowing, self._monitor.check(), self._monitor.values())


class NlinkInput:
    """Each port of nlink_parser names its message package anew, so the topic's type decides."""

    def __init__(self, node: CalibrationNode, topics: list[str]) -> None:
        self._node, self._started_at, self._dropped = node, time.monotonic(), Counter[str]()
        self._load()
        node.on_reload(self._load)
        self._output = RangeOutput(node, RAW_TOPIC, node.take)
        names = (full_topic_name(node, topic) for topic in topics)
        self._inputs: dict[str, TopicInput | None] = dict.fromkeys(names)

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

        def read(message: Any) -> None:
            try:
                frame = to_frame(kind, message)
            except AttributeError as error:
                raise MalformedError(f"no field {error.name}") from None
            # Only some ports of the driver have a header, stamped when the bytes came.
            stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
            arrival = stamp or self._node.now()
            if arrival > 0 and (ranges := self._driver.ranges(frame, arrival, topic)):
                self._output.send(ranges)

        wanted = "the fields of nlink_parser's messages"
        return TopicInput(self._node, message_type, topic, read, wanted, topic)
