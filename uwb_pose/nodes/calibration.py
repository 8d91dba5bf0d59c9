"""The calibration node: uwb/ranges_raw in, uwb/ranges out."""

from __future__ import annotations

import threading
import time

from uwb_pose.calibration.corrector import UNCALIBRATED, CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.link_monitor import LinkMonitor
from uwb_pose.errors import UwbPoseError
from uwb_pose.nodes.nlink_topics import NlinkInput
from uwb_pose.nodes.range_topics import (
    CORRECTED_TOPIC,
    RAW_TOPIC,
    Handler,
    RangeOutput,
    range_input,
)
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.topic_input import TopicInput
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

_NLINK_TOPICS = "the topics of the vendor's driver, to take in place of uwb/ranges_raw"


class CalibrationNode(StageNode):
    def __init__(self, hand_on: Handler | None, *, subscribe: bool) -> None:
        super().__init__("uwb_calibration")
        layout, calibration = self.parameters.layout(), self.parameters.calibration()
        settings = self.parameters.settings(CorrectorSettings)
        self._corrector = RangeCorrector(layout, calibration, settings)
        self._monitor = LinkMonitor(layout, self._corrector, settings)
        self._output = RangeOutput(self, CORRECTED_TOPIC, hand_on)
        topics = self.parameters.names("nlink_topics", _NLINK_TOPICS, "topics")
        self._input: NlinkInput | TopicInput | None = None
        if topics and not subscribe:
            raise UwbPoseError("nlink_topics takes the place of the driver; add driver:=false")
        if topics:
            self._input = NlinkInput(self, topics, layout, self.take)
        elif subscribe:
            self._input = range_input(self, RAW_TOPIC, layout, self.take)
        self._lock = threading.Lock()
        self._sent_at = -SILENCE
        for problem in calibration.check(layout) if calibration else [UNCALIBRATED]:
            self.get_logger().warning(str(problem))

    def take(self, raw: Ranges) -> None:
        with self._lock:
            corrected = self._corrector.correct(raw)
            if len(corrected):
                self._output.send(corrected)
                self._sent_at = time.monotonic()
            self._monitor.observe(raw)

    def check(self) -> Status:
        with self._lock:
            working = time.monotonic() - self._sent_at < SILENCE
            status = Status(working, self._monitor.check(), self._monitor.values())
        if self._input:
            self._input.add_to(status)
        return status
