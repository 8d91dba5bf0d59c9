"""Sends the robot's place on /tf: map -> base, or map -> odom as REP-105 asks of a localizer."""

import bisect
import cmath
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from operator import attrgetter

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from uwb_pose.errors import Problem
from uwb_pose.motion import Odometry
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import seconds, yaw_of
from uwb_pose.nodes.tf_tree import Mounts, NoTransformError, TfLink, TfTree
from uwb_pose.pose import Pose, wrap_angle
from uwb_pose.timeline.period import JUMP_BACK, SILENCE

_MEMORY = 10.0  # s after the other parent was last heard, until the frame counts as free again
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_KEPT = 2048  # readings; two seconds of the fastest odometry
_TIME = attrgetter("time")
_PERIOD = 0.05  # s; the odometry carries the motion in between
_WAITING_POSES = 500
_ACCELERATION = 5.0  # m/s² and rad/s², more than a ground robot has
_SAME_PLACE, _SAME_YAW = 0.02, 0.01  # m and rad; less is lost in the error of a pose


class MapToBase:
    """Sends nothing while the base frame has another parent."""

    def __init__(self, node: Node, frames: Frames) -> None:
        self._frames, self._link = frames, TfLink(node, frames.map, frames.base)
        self._static_parent: str | None = None
        self._moving_parent: str | None = None
        self._parent_heard_at = -math.inf
        node.create_subscription(TFMessage, "/tf_static", self._hear_static, _STATIC)

    def send(self, pose: Pose) -> None:
        # A frame with two parents flips between them, for every node of the robot.
        if not (self._static_parent or self._moving_parent):
            self._link.send(pose.time, pose.x, pose.y, self._frames.layout.base_height, pose.yaw)

    def check(self) -> list[Problem]:
        # A transform from the map is our own echo.
        if parents := self._parents(self._link.sample()) - {self._frames.map}:
            self._moving_parent, self._parent_heard_at = min(parents), time.monotonic()
        elif time.monotonic() - self._parent_heard_at > _MEMORY:
            self._moving_parent = None
        parent, base = self._static_parent or self._moving_parent, self._frames.base
        if parent is None:
            return []
        cause = (
            f"{base} already has the parent {parent}, so {self._frames.map} -> {base} is not sent"
        )
        fix = (
            "launch with tf:=map_to_odom if the robot has odometry, with tf:=none if another node "
            "localizes it, or else set base_frame to the root of the robot's frames"
        )
        return [Problem("two_parents", cause, fix)]

    def _hear_static(self, message: TFMessage) -> None:
        self._static_parent = min(self._parents(message.transforms), default=self._static_parent)

    def _parents(self, transforms: Iterable[TransformStamped]) -> set[str]:
        return {
            heard.header.frame_id.lstrip("/")
            for heard in transforms
            if heard.child_frame_id.lstrip("/") == self._frames.base
        }


class TopicOdometry:
    """`frame` is the one that the messages name."""

    def __init__(self, topic: str) -> None:
        self.frame = ""
        self._topic, self._z = topic, 0.0
        self._readings: list[Odometry] = []
        self._lock = threading.Lock()

    def add(self, reading: Odometry, z: float, frame: str) -> None:
        with self._lock:
            readings = self._readings
            if readings and reading.time < readings[-1].time - JUMP_BACK:
                readings.clear()
            bisect.insort(readings, reading, key=_TIME)
            del readings[:-_KEPT]
            self._z, self.frame = z, frame

    def newest(self) -> float:
        with self._lock:
            if not self._readings:
                raise NoTransformError(f"no odometry has come on {self._topic}")
            return self._readings[-1].time

    def at(self, time: float) -> tuple[Odometry, float, float]:
        """Return the base's pose, its z, and how far off that pose can be between readings."""
        with self._lock:
            readings = self._readings
            if not readings or not readings[0].time <= time <= readings[-1].time:
                raise NoTransformError(f"{self._topic} has no reading from the time of the pose")
            index = bisect.bisect_left(readings, time, key=_TIME)
            before, after = readings[index - 1], readings[index]
        if after.time == time:
            return after, self._z, 0.0
        share = (time - before.time) / (after.time - before.time)
        x, y = before.x + share * (after.x - before.x), before.y + share * (after.y - before.y)
        yaw = before.yaw + share * wrap_angle(after.yaw - before.yaw)
        slack = _ACCELERATION * (time - before.time) * (after.time - time) / 2
        return Odometry(time, x, y, yaw), self._z, slack


class TfOdometry(TfTree):
    """The same from a listener."""

    def __init__(self, node: Node, frames: Frames) -> None:
        super().__init__(node)
        self._link = frames.odom, frames.base

    def newest(self) -> float:
        # A chain of static transforms has the stamp 0, and holds at any time.
        return seconds(self.lookup(*self._link).header.stamp) or math.inf

    def at(self, time: float) -> tuple[Odometry, float, float]:
        found = self.lookup(*self._link, time).transform
        shift = found.translation
        return Odometry(time, shift.x, shift.y, yaw_of(found.rotation)), shift.z, 0.0


class MapToOdom:
    """Poses wait here for their odometry, so that they never hold up the next pose.

    That comes from `topic` for as long as /tf says the same, and else from a listener.
    """

    def __init__(
        self, node: Node, frames: Frames, topic: TopicOdometry | None, mounts: Mounts
    ) -> None:
        self._node, self._frames, self._mounts = node, frames, mounts
        self._link, self._tf = TfLink(node, frames.map, frames.odom), TfOdometry(node, frames)
        self._timer = node.create_timer(_PERIOD, self._update)  # runs while the listener does
        self._lock = threading.Lock()  # guards all below
        self._topic = topic  # None once it has differed from TF
        self._poses: deque[Pose] = deque(maxlen=_WAITING_POSES)
        self._used_until = -math.inf
        self._failing_since = self._sending_since = math.inf
        self._failure = ""
        self._on_tf = topic is None  # whether anybody is known to send odom -> base
        self._odometry: TopicOdometry | TfOdometry = topic or self._tf
        if topic:
            self._timer.cancel()

    def send(self, pose: Pose) -> None:
        with self._lock:
            if self._poses and pose.time < self._poses[-1].time:
                # Time jumped back, and TF refuses what is much older than its newest entry.
                self._poses.clear()
                self._used_until = -math.inf
                self._tf.forget()
            self._poses.append(pose)
            due = pose.time >= self._used_until + _PERIOD
            source = self._odometry
        if due and isinstance(source, TopicOdometry) and source.frame in ("", self._frames.odom):
            self._update()

    def check(self) -> list[Problem]:
        frames, now = self._frames, time.monotonic()
        if self._topic:
            self._choose_source(self._topic)
        if now - self._failing_since > SILENCE:
            cause = f"{frames.map} -> {frames.odom} is not sent: {self._failure}"
        elif not self._on_tf and now - self._sending_since > 2 * SILENCE:
            cause = f"TF has no way from {frames.odom} to {frames.base}"
        else:
            return []
        fix = (
            f"publish {frames.odom} -> {frames.base} on the clock of the ranges, "
            "or launch with tf:=map_to_base if the robot sends none"
        )
        return [Problem("no_odom_to_base", cause, fix)]

    def _choose_source(self, topic: TopicOdometry) -> None:
        """A topic that differs from TF is left for good, and a silent one until it matches."""
        odom = self._frames.odom
        sent = next((t for t in self._link.sample() if t.header.frame_id.lstrip("/") == odom), None)
        self._on_tf |= sent is not None
        matches = self._matches(sent, topic) if sent else None
        if matches is False or topic.frame not in ("", odom):
            self._topic, self._on_tf = None, True
            self._read_from(self._tf, "TF, as the topic does not match it")
        elif matches:
            self._read_from(topic, "the topic again")
        elif sent and time.monotonic() - self._failing_since > SILENCE:
            self._read_from(self._tf, "TF, as the topic is silent or late")

    def _read_from(self, source: TopicOdometry | TfOdometry, words: str) -> None:
        if source is self._odometry:
            return
        frames = self._frames
        self._node.get_logger().info(f"{frames.odom} -> {frames.base} is read from {words}")
        with self._lock:
            self._odometry, self._failing_since = source, math.inf
            if source is self._tf:
                self._timer.reset()
            else:
                self._timer.cancel()
                self._tf.close()

    def _matches(self, sent: TransformStamped, topic: TopicOdometry) -> bool | None:
        """It does not where a filter sends its own odometry on /tf. None if nothing shows."""
        mount, stamp = self._mounts.find(sent.child_frame_id), seconds(sent.header.stamp)
        if mount is None:
            return None
        theirs, _ = mount.base_pose(stamp, sent.transform.translation, sent.transform.rotation)
        try:
            ours, _, slack = topic.at(stamp)
        except NoTransformError:
            return None
        apart = math.hypot(theirs.x - ours.x, theirs.y - ours.y)
        turned = abs(wrap_angle(theirs.yaw - ours.yaw))
        return apart <= _SAME_PLACE + slack and turned <= _SAME_YAW + slack

    def _update(self) -> None:
        with self._lock:
            poses = self._poses
            if not poses or poses[-1].time <= self._used_until:
                return
            try:
                newest = self._odometry.newest()
                pose = next((pose for pose in reversed(poses) if pose.time <= newest), None)
                if pose is None or pose.time <= self._used_until:
                    behind = poses[-1].time - newest
                    raise NoTransformError(f"the odometry is {behind:.1f} s behind the ranges")
                self._send_correction(pose)
            except NoTransformError as error:
                self._failure = str(error)
                self._failing_since = min(self._failing_since, time.monotonic())
            else:
                self._used_until, self._failing_since = pose.time, math.inf
                self._sending_since = min(self._sending_since, time.monotonic())

    def _send_correction(self, pose: Pose) -> None:
        """It is planar: a robot that tilts must not tilt the map."""
        odometry, z, _ = self._odometry.at(pose.time)
        yaw = pose.yaw - odometry.yaw
        origin = complex(pose.x, pose.y) - cmath.exp(1j * yaw) * complex(odometry.x, odometry.y)
        stamp = pose.time + self._frames.settings.transform_tolerance
        self._link.send(stamp, origin.real, origin.imag, self._frames.layout.base_height - z, yaw)
