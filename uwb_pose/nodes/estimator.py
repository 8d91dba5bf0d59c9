"""The estimator node: uwb/ranges, odometry and a gyro in; pose, covariance and TF out."""

import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import Empty
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.text.output import check_output
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry
from uwb_pose.nodes.display import Display
from uwb_pose.nodes.frames import Frames, FrameSettings, x_y_yaw
from uwb_pose.nodes.map_transform import MapToBase, MapToOdom, TopicOdometry
from uwb_pose.nodes.motion_topics import gyro_input, odometry_input, pose_input
from uwb_pose.nodes.parameters import changed
from uwb_pose.nodes.pose_topics import PoseOutput
from uwb_pose.nodes.range_topics import CORRECTED_TOPIC, range_input
from uwb_pose.nodes.stage import RELOADED_TOPIC, StageNode, Status, Work
from uwb_pose.nodes.tf_tree import STATIC, Mounts, static_transforms
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Ranges
from uwb_pose.state_keeper import StateKeeper
from uwb_pose.timeline.overload import Overload
from uwb_pose.timeline.period import SILENCE
from uwb_pose.timeline.stalls import Backlog
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings

_PLACEMENT = "x, y and yaw of the layout's frame in map_frame, as `uwb-pose align` prints them"
_SENSORS = {
    "odometry": "a topic of nav_msgs/Odometry, from the wheels; empty for none",
    "gyro": "a topic of sensor_msgs/Imu; empty for none",
}
_STALLED, _SHED = "messages skipped after a stall", "messages skipped for lack of CPU"
_OVERLOADED = Problem(
    "overloaded",
    "the estimator is overloaded, and skips measurements to stay current",
    "free some CPU, or lower the rates of the radio and the odometry",
)


class EstimatorNode(StageNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("uwb_estimator", **options)
        layout, self._calibration = self.parameters.layout(), self.parameters.calibration()
        self._settings = self.parameters.settings(EstimatorSettings)
        odometry, gyro = (self.parameters.text(*sensor) for sensor in _SENSORS.items())
        self._expected = {"odometry": bool(odometry), "gyro": bool(gyro)}
        sending = self.parameters.settings(FrameSettings)
        placement = self.parameters.value("anchor_frame_in_map", [0.0, 0.0, 0.0], _PLACEMENT)
        self._frames = frames = Frames(sending, layout, placement)
        self._estimator, self._keeper = self._new(layout, self._calibration), self._new_keeper()
        self._keeper.restore(self._estimator, None)

        self._mounts = mounts = Mounts(self, frames.base)
        wheels = TopicOdometry(odometry) if odometry else None
        self._motion = [odometry_input(self, odometry, mounts, wheels, self.take)] if wheels else []
        if gyro:
            self._motion.append(gyro_input(self, gyro, mounts, self.take))
        self.jobs += [self._close_batches, *(source.serve for source in self._motion)]
        self.inputs = [pose_input(self, frames, self._set_pose), *self._motion]
        if self.subscribes:
            self.inputs.append(range_input(self, CORRECTED_TOPIC, lambda: frames.layout, self.take))

        self._output, self._display = PoseOutput(self, frames), Display(self, frames)
        self._tf: MapToBase | MapToOdom | None = None
        if sending.tf == "map_to_base":
            self._tf = MapToBase(self, frames)
        elif sending.tf == "map_to_odom":
            self._tf = MapToOdom(self, frames, wheels, mounts)
        # tf2's own broadcaster never changes a frame that it has sent.
        self._static = self._tf and self.create_publisher(TFMessage, "/tf_static", STATIC)
        self._arrange()

        self._reloaded = self.create_publisher(Empty, RELOADED_TOPIC, 1)
        self._offer("uwb/reset", self._reset, "the estimator starts afresh")
        self._offer("uwb/reload", self._reload, "the layout and the calibration are read again")
        self.add_on_set_parameters_callback(self._set_parameters)

        self._backlogs: defaultdict[bool | type, Backlog] = defaultdict(Backlog)
        self._overloads: defaultdict[bool | type, Overload] = defaultdict(Overload)
        self._skipped, self._relocalizations = Counter({_STALLED: 0, _SHED: 0}), 0
        self._lock = threading.Lock()  # guards the estimator, the keeper, and all below
        self._deadline = math.inf  # ROS time at which the open batch is closed
        self._announced = False
        self._heard_at = self._started_at = time.monotonic()
        self._posed_at = self._placed_at = -math.inf
        self._pose: Pose | None = None  # the last, in the map

    def _new(self, layout: Layout, calibration: Calibration | None) -> Estimator:
        return Estimator(layout, calibration, self._settings, **self._expected)

    def _new_keeper(self) -> StateKeeper:
        value, frames = self.parameters.value, self._frames
        path = self.parameters.path("state_file", "where the pose is kept across restarts")
        given = value("initial_pose", "", "x, y and yaw of the robot in map_frame, at the start")
        initial = frames.pose_in_layout(*x_y_yaw("initial_pose", given)) if given != "" else None
        if path and path.exists():
            inputs = [self.parameters.path(name, "") for name in ("layout", "calibration")]
            check_output(path, inputs)
        return StateKeeper(path, frames.layout, initial)

    def take(self, measured: Ranges | Motion) -> None:
        arrival, stream = self.now(), isinstance(measured, Ranges) or type(measured)
        with self._lock:
            now = time.monotonic()
            if isinstance(measured, Ranges):
                self._heard_at = now
                self._display.hear(measured)
            elif isinstance(measured, Odometry):
                self._keeper.odometry = measured
            if self._backlogs[stream].holds(measured.time, now):
                self._skipped[_STALLED] += 1
                return
            if self._overloads[stream].skips(measured.time, arrival):
                self._skipped[_SHED] += 1
                return
            self._send(self._estimator.push(measured))
            patience, before, done = self._estimator.patience, self._deadline, self.now()
            for each in self._overloads.values():
                each.worked(done - arrival)
            self._deadline = math.inf if patience is None else done + patience
            if self._deadline < before:
                self.wake()

    def _close_batches(self, patience: float) -> Work:
        """Close one whose last tag does not come. A ROS timer would cost far more."""
        while True:
            self.wait(min(self._deadline - self.now(), patience))
            with self._lock:
                if self.now() >= self._deadline:  # ROS time may run slow
                    self._deadline = math.inf
                    self._send(self._estimator.flush())
            yield

    def close(self) -> None:
        self._keeper.keep(self._estimator.tracked(), ending=True)

    def check(self) -> Status:
        with self._lock:
            now, estimator = time.monotonic(), self._estimator
            posed, placed = now - self._posed_at < SILENCE, now - self._placed_at < SILENCE
            headed = len(self._frames.layout.tags) > 1 or self._expected["odometry"]
            status = Status(posed if headed else placed, self._why(), self._values())
            status.problems.extend(self._keeper.keep(estimator.tracked() if posed else None))
            overloaded = any(each.is_lasting(self.now()) for each in self._overloads.values())
            status.problems[:0] = [_OVERLOADED] * overloaded
            self._display.misplaced = estimator.misplaced
            self._announce(self._pose if posed else None)
        self._display.check(posed=posed, overloaded=overloaded)
        status.problems.extend(self._tf.check() if self._tf else [])
        status.problems.extend(self._mounts.check())
        for source in self._motion:
            source.newest_only = overloaded
        return status

    def _announce(self, pose: Pose | None) -> None:
        """Log the first pose, the first after a gap or a given one, and a relocalization."""
        count, before = self._estimator.relocalizations, self._relocalizations
        if pose and (count > before or not self._announced):
            event = "relocalized: the robot is" if count > before else "the robot is"
            place = f"({pose.x:.2f}, {pose.y:.2f}), facing {math.degrees(pose.yaw):.0f}°"
            self.get_logger().info(f"{event} at {place}")
        self._announced, self._relocalizations = bool(pose), count if pose else min(count, before)

    def _set_pose(self, pose: Odometry, covariance: Floats | None) -> None:
        with self._lock:
            self._estimator.set_pose(pose.x, pose.y, pose.yaw, covariance)
            self._keeper.supersede()
            self._announced, self._pose = False, None

    def _offer(self, service: str, act: Callable[[], None], done: str) -> None:
        def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            failure = self.attempt(act)
            if not failure:
                self.get_logger().info(done)
            return Trigger.Response(success=not failure, message=failure or done)

        self.create_service(Trigger, service, answer)

    def _reset(self) -> None:
        with self._lock:
            self._estimator = self._new(self._frames.layout, self._calibration)
            self._keeper.forget()
            self._announced, self._pose = False, None

    def _reload(self) -> None:
        layout, calibration = self.parameters.layout(), self.parameters.calibration()
        if layout.frame_id != self._frames.layout.frame_id:
            raise UwbPoseError("the layout has another frame_id; that takes a restart")
        estimator = self._new(layout, calibration)
        with self._lock:
            self._keeper.carry_over(self._estimator.tracked(), layout)
            self._estimator, self._frames.layout, self._calibration = estimator, layout, calibration
            self._arrange()
        self._reloaded.publish(Empty())

    def _set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        """Apply all or none. rclpy has already refused those that are read-only."""
        frames, new = self._frames, {item.name: item.value for item in parameters}
        try:
            settings, sending = changed(self._settings, new), changed(frames.settings, new)
            with self._lock:
                if "anchor_frame_in_map" in new:
                    frames.place(new["anchor_frame_in_map"])
                    self._arrange()
                self._settings, frames.settings = settings, sending
                self._estimator.set_limits(settings.max_position_sigma, settings.max_yaw_sigma)
        except UwbPoseError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _arrange(self) -> None:
        self._display.arrange()
        if self._static:
            self._static.publish(static_transforms(self._frames, self.get_clock().now()))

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
                output.send_tracked(pose)
                self._posed_at, self._pose = self._placed_at, pose
            output.send_position(estimate)
            self._display.estimate = estimate
            self._keeper.restore(self._estimator, estimate)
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
        problems, refusal = estimator.problems, estimator.last_refusal
        if estimator.layout_problem is not None:
            return list(dict.fromkeys([*problems, estimator.layout_problem]))
        if refusal is not None and now - max(self._posed_at, self._started_at) > SILENCE / 2:
            return [*problems, replace(refusal.as_problem(), code=refusal.reason)]
        return [*problems]

    def _values(self) -> dict[str, str]:
        estimator, pose = self._estimator, self._pose
        values = {
            "pose age": "no pose yet" if pose is None else f"{self.now() - pose.time:.3f} s",
            "batches": str(estimator.batches),
            "poses": str(estimator.poses),
            "positions with no heading": str(estimator.positions),
        }
        values |= {why: str(n) for why, n in self._skipped.items()}
        values |= {f"no pose: {reason}": str(n) for reason, n in estimator.refused.items()}
        values |= {f"dropped: {why}": str(n) for why, n in estimator.timeline.dropped.items()}
        distrusted = sorted(estimator.distrusted.items())
        return values | {f"distrusted: tag {t}, anchor {a}": str(n) for (t, a), n in distrusted}
