"""The estimator node: uwb/ranges, odometry and a gyro in; pose, covariance and TF out."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict

from uwb_pose.errors import Problem
from uwb_pose.motion import Motion
from uwb_pose.nodes.display import Display
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.map_to_base import MapToBase
from uwb_pose.nodes.map_to_odom import MapToOdom
from uwb_pose.nodes.motion_topics import MotionSettings, gyro_input, hint_input, odometry_input
from uwb_pose.nodes.mounts import Mounts
from uwb_pose.nodes.odom_to_base import TopicOdometry
from uwb_pose.nodes.pose_topics import PoseOutput
from uwb_pose.nodes.range_topics import CORRECTED_TOPIC, range_input
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.static_transforms import send_static_transforms
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE
from uwb_pose.timeline.stalls import Backlog
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings

_PLACEMENT = "x, y and yaw of the layout's frame in map_frame, as `uwb-pose align` prints them"


class EstimatorNode(StageNode):
    def __init__(self, *, subscribe: bool) -> None:
        super().__init__("uwb_estimator")
        layout, calibration = self.parameters.layout(), self.parameters.calibration()
        settings = self.parameters.settings(EstimatorSettings)
        sensors = self.parameters.settings(MotionSettings)
        sending = self.parameters.settings(FrameSettings)
        placement = self.parameters.value("anchor_frame_in_map", [0.0, 0.0, 0.0], _PLACEMENT)
        self._estimator = Estimator(
            layout, calibration, settings, odometry=bool(sensors.odometry), gyro=bool(sensors.gyro)
        )
        self._frames = frames = Frames(sending, layout, placement)
        self._heading_expected = len(layout.tags) > 1 or bool(sensors.odometry)

        self._mounts = mounts = Mounts(self, frames.base)
        wheels = TopicOdometry(sensors.odometry) if sensors.odometry else None
        self._inputs = [hint_input(self, frames, self._hint)]
        if subscribe:
            self._inputs.append(range_input(self, CORRECTED_TOPIC, layout, self.take))
        if wheels:
            self._inputs.append(odometry_input(self, sensors.odometry, mounts, wheels, self.take))
        if sensors.gyro:
            self._inputs.append(gyro_input(self, sensors.gyro, mounts, self.take))

        height = layout.base_height
        self._output = PoseOutput(self, frames, height)
        self._display = Display(self, frames, layout)
        self._tf: MapToBase | MapToOdom | None = None
        if sending.tf == "map_to_base":
            self._tf = MapToBase(self, frames, height, self._output.message)
        elif sending.tf == "map_to_odom":
            self._tf = MapToOdom(self, frames, height, sending.transform_tolerance, wheels, mounts)
        if self._tf is not None:
            send_static_transforms(self, frames, layout)

        self._backlogs: defaultdict[bool | type, Backlog] = defaultdict(Backlog)
        self._skipped = 0
        self._lock = threading.Lock()  # guards the estimator, and all below
        self._changed = threading.Condition(self._lock)
        self._deadline = math.inf  # ROS time at which the open batch is closed
        self._stopping = False
        self._heard_at = self._started_at = time.monotonic()
        self._posed_at = self._placed_at = -math.inf
        self._pose_time: float | None = None

    def take(self, measured: Ranges | Motion) -> None:
        with self._lock:
            now, ranges = time.monotonic(), isinstance(measured, Ranges)
            if isinstance(measured, Ranges):
                self._heard_at = now
                self._display.hear(measured)
            if self._backlogs[ranges or type(measured)].holds(measured.time, now):
                self._skipped += 1
                return
            self._send(self._estimator.push(measured))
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
            now = time.monotonic()
            posed, placed = now - self._posed_at < SILENCE, now - self._placed_at < SILENCE
            status = Status(
                posed if self._heading_expected else placed, self._why(), self._values()
            )
        self._display.check(posed=posed)
        status.problems.extend(self._tf.check() if self._tf else [])
        status.problems.extend(self._mounts.check())
        for source in self._inputs:
            source.add_to(status)
        return status

    def _hint(self, x: float, y: float, yaw: float) -> None:
        with self._lock:
            self._estimator.set_pose(x, y, yaw)

    def _send(self, estimates: list[Pose | Position]) -> None:
        """Publish first, and then do the work that the estimates did not have to wait for."""
        frames, output, pose = self._frames, self._output, None
        for estimate in estimates:
            self._placed_at = time.monotonic()
            if isinstance(estimate, Pose):
                pose = frames.pose_in_map(estimate)
                output.send(pose)
                if self._tf is not None:
                    self._tf.send(pose)
                if pose.velocity is not None and output.wants_tracked:
                    output.send_tracked(pose)
                self._posed_at, self._pose_time = self._placed_at, pose.time
            output.send_position(
                estimate.time, frames.point_in_map(complex(estimate.x, estimate.y))
            )
            self._display.estimate = estimate
        self._estimator.settle()
        # A batch's own pose has no velocity, so the tracker is asked for its pose beside it.
        wanted = pose is not None and pose.velocity is None and output.wants_tracked
        if wanted and (tracked := self._estimator.tracked()):
            output.send_tracked(frames.pose_in_map(tracked))

    def _why(self) -> list[Problem]:
        """Say why there is no pose, or why the poses may be wrong."""
        now, estimator = time.monotonic(), self._estimator
        if now - self._heard_at > SILENCE:
            carried = now - self._posed_at < SILENCE / 2
            cause = "the pose rests on odometry alone" if carried else "no pose"
            fix = "see what the driver and the calibration node report"
            code = "dead_reckoning" if carried else "no_ranges"
            return [Problem(code, f"{cause}: no usable ranges arrive", fix)]
        if estimator.layout_problem is not None:
            return [*estimator.problems, estimator.layout_problem]
        refusal = estimator.last_refusal
        if refusal is not None and now - max(self._posed_at, self._started_at) > SILENCE / 2:
            return [*estimator.problems, refusal.as_problem()]
        return [*estimator.problems]

    def _values(self) -> dict[str, str]:
        estimator, stamp = self._estimator, self._pose_time
        values = {
            "pose age": "no pose yet" if stamp is None else f"{self.now() - stamp:.3f} s",
            "batches": str(estimator.batches),
            "poses": str(estimator.poses),
            "positions with no heading": str(estimator.positions),
            "messages skipped after a stall": str(self._skipped),
        }
        values |= {f"no pose: {reason}": str(n) for reason, n in estimator.refused.items()}
        values |= {f"dropped: {why}": str(n) for why, n in estimator.timeline.dropped.items()}
        distrusted = sorted(estimator.distrusted.items())
        return values | {f"distrusted: tag {t}, anchor {a}": str(n) for (t, a), n in distrusted}
