"""The estimator node: uwb/ranges in; pose, covariance and TF out."""

from __future__ import annotations

import math
import threading
import time

from uwb_pose.errors import Problem
from uwb_pose.nodes.display import Display
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.map_to_base import MapToBase
from uwb_pose.nodes.map_to_odom import MapToOdom
from uwb_pose.nodes.pose_topics import PoseOutput
from uwb_pose.nodes.range_topics import CORRECTED_TOPIC, range_input
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.static_transforms import send_static_transforms
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.backlog import Backlog
from uwb_pose.timeline.period import SILENCE
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings

_PLACEMENT = "x, y and yaw of the layout's frame in map_frame, as `uwb-pose align` prints them"


class EstimatorNode(StageNode):
    def __init__(self, *, subscribe: bool) -> None:
        super().__init__("uwb_estimator")
        layout, calibration = self.parameters.layout(), self.parameters.calibration()
        settings = self.parameters.settings(EstimatorSettings)
        sending = self.parameters.settings(FrameSettings)
        placement = self.parameters.value("anchor_frame_in_map", [0.0, 0.0, 0.0], _PLACEMENT)
        self._estimator = Estimator(layout, calibration, settings)
        self._frames = frames = Frames(sending, layout, placement)

        self._output = PoseOutput(self, frames.map, layout.base_height)
        self._display = Display(self, frames, layout)
        self._tf: MapToBase | MapToOdom | None = None
        if sending.tf == "map_to_base":
            self._tf = MapToBase(self, frames, layout.base_height, self._output.message)
        elif sending.tf == "map_to_odom":
            self._tf = MapToOdom(self, frames, layout.base_height, sending.transform_tolerance)
        if self._tf is not None:
            send_static_transforms(self, frames, layout)
        self._input = range_input(self, CORRECTED_TOPIC, layout, self.take) if subscribe else None

        self._backlog, self._skipped = Backlog(), 0
        self._lock = threading.Lock()  # guards the estimator, and all below
        self._changed = threading.Condition(self._lock)
        self._deadline = math.inf  # ROS time at which the open batch is closed
        self._stopping = False
        self._heard_at = self._started_at = time.monotonic()
        self._sent_at = -math.inf

    def take(self, ranges: Ranges) -> None:
        with self._lock:
            self._heard_at = time.monotonic()
            if self._backlog.holds(ranges.time, self._heard_at):
                self._skipped += 1
                return
            self._send(self._estimator.push(ranges))
            self._display.hear(ranges)
            patience, before = self._estimator.patience, self._deadline
            self._deadline = math.inf if patience is None else self.now() + patience
            if self._deadline < before:
                self._changed.notify()

    def work(self) -> None:
        """Close a batch whose last tag does not come. A ROS timer would cost far more."""
        with self._lock:
            while not self._stopping:
                left = self._deadline - self.now()
                if left > 0:
                    # ROS time may run slow, so the clock is read again afterwards.
                    self._changed.wait(None if left == math.inf else left)
                else:
                    self._deadline = math.inf
                    self._send(self._estimator.flush())

    def stop(self) -> None:
        with self._lock:
            self._stopping = True
            self._changed.notify()

    def check(self) -> Status:
        with self._lock:
            status = Status(time.monotonic() - self._sent_at < SILENCE, self._why(), self._values())
        self._display.check(posed=status.working)
        status.problems.extend(self._tf.check() if self._tf else [])
        if self._input:
            self._input.add_to(status)
        return status

    def _send(self, estimates: list[Pose | Position]) -> None:
        poses = [estimate for estimate in estimates if isinstance(estimate, Pose)]
        for pose in map(self._frames.pose_in_map, poses):
            self._output.send(pose)
            if self._tf is not None:
                self._tf.send(pose)
            self._display.pose, self._sent_at = pose, time.monotonic()

    def _why(self) -> list[Problem]:
        """Say why there is no pose, or why the poses may be wrong."""
        now, refusal = time.monotonic(), self._estimator.last_refusal
        if now - self._heard_at > SILENCE:
            cure = "see what the driver and the calibration node report"
            return [Problem("no_ranges", "no pose: no usable ranges arrive", cure)]
        clocks = self._estimator.timeline.problems
        if self._estimator.layout_problem is not None:
            return [*clocks, self._estimator.layout_problem]
        if refusal is not None and now - max(self._sent_at, self._started_at) > SILENCE / 2:
            return [*clocks, refusal.as_problem()]
        return clocks

    def _values(self) -> dict[str, str]:
        estimator, pose = self._estimator, self._display.pose
        values = {
            "pose age": f"{self.now() - pose.time:.3f} s" if pose else "no pose yet",
            "batches": str(estimator.batches),
            "poses": str(estimator.poses),
            "messages skipped after a stall": str(self._skipped),
        }
        values |= {f"no pose: {reason}": str(n) for reason, n in estimator.refused.items()}
        values |= {f"dropped: {why}": str(n) for why, n in estimator.timeline.dropped.items()}
        distrusted = sorted(estimator.distrusted.items())
        return values | {f"distrusted: tag {t}, anchor {a}": str(n) for (t, a), n in distrusted}
