"""The calibration node: uwb/ranges_raw in, uwb/ranges out."""

import threading
import time
from typing import Any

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
from uwb_pose.ranges import Ranges

_NLINK_TOPICS = "the topics of the vendor's driver, to take in place of uwb/ranges_raw"


class CalibrationNode(StageNode):
    def __init__(self, hand_on: Handler | None, *, subscribe: bool, **options: Any) -> None:
        super().__init__("uwb_calibration", **options)
        self._output, self._lock = RangeOutput(self, CORRECTED_TOPIC, hand_on), threading.Lock()
        self._load()
        self.on_reload(self._load)
        topics = self.parameters.names("nlink_topics", _NLINK_TOPICS, "topics")
        if topics and not subscribe:
            raise UwbPoseError("nlink_topics takes the place of the driver; add driver:=false")
        if topics:
            self.inputs.append(NlinkInput(self, topics, self.take))
        elif subscribe:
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
            corrected = self._corrector.correct(raw)
            if len(corrected):
                self._output.send(corrected)
            self._monitor.observe(raw)

    def check(self) -> Status:
        with self._lock:
            return Status(self._output.is_flowing, self._monitor.check(), self._monitor.values())
