"""Sends map -> odom, as REP-105 asks of a localizer."""

from __future__ import annotations

import cmath
import math
import time
from collections import deque

import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.time import Time

from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import seconds, set_stamp, transform, yaw_of
from uwb_pose.pose import Pose
from uwb_pose.timeline.period import SILENCE

_PERIOD = 0.05  # s; the odometry carries the motion in between
_WAITING_POSES = 500


class MapToOdom:
    """Poses wait here for their odometry, on a timer, so that they never hold up the next pose."""

    def __init__(self, node: Node, frames: Frames, height: float, tolerance: float) -> None:
        if not hasattr(tf2_ros, "Buffer"):
            raise UwbPoseError("tf:=map_to_odom needs the buffer of tf2_ros; source a full ROS 2")
        self._frames, self._height, self._tolerance = frames, height, tolerance
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._poses: deque[Pose] = deque(maxlen=_WAITING_POSES)
        self._used: Pose | None = None
        self._failing_since = math.inf
        self._failure = ""
        node.create_timer(_PERIOD, self._update)

    def send(self, pose: Pose) -> None:
        if self._poses and pose.time < self._poses[-1].time:
            # Time jumped back, and the buffer refuses what is much older than its newest entry.
            self._poses.clear()
            self._buffer.clear()
        self._poses.append(pose)

    def check(self) -> list[Problem]:
        if time.monotonic() - self._failing_since < SILENCE:
            return []
        frames = self._frames
        cause = f"{frames.map} -> {frames.odom} is not sent: {self._failure}"
        cure = (
            f"publish {frames.odom} -> {frames.base} on the clock of the ranges, "
            "or launch with tf:=map_to_base if the robot has no odometry"
        )
        return [Problem("no_odometry", cause, cure)]

    def _update(self) -> None:
        poses = list(self._poses)
        if not poses or poses[-1] is self._used:
            return
        try:
            # A chain of static transforms has the stamp 0, and holds at any time.
            newest = seconds(self._odometry(0.0).header.stamp) or math.inf
            pose = next((pose for pose in reversed(poses) if pose.time <= newest), None)
            if pose is None or pose is self._used:
                self._fail(f"the odometry is {poses[-1].time - newest:.1f} s behind the ranges")
                return
            correction = self._correction(pose, self._odometry(pose.time))
        except tf2_ros.TransformException as error:
            self._fail(str(error).strip(" .\n"))
            return
        self._broadcaster.sendTransform(correction)
        self._used, self._failing_since = pose, math.inf

    def _fail(self, failure: str) -> None:
        self._failure, self._failing_since = failure, min(self._failing_since, time.monotonic())

    def _odometry(self, at: float) -> TransformStamped:
        when = Time(nanoseconds=round(at * 1e9))
        return self._buffer.lookup_transform(self._frames.odom, self._frames.base, when)

    def _correction(self, pose: Pose, odometry: TransformStamped) -> TransformStamped:
        """Return map -> odom. It is planar: a robot that tilts must not tilt the map."""
        shift = odometry.transform.translation
        yaw = pose.yaw - yaw_of(odometry.transform.rotation)
        origin = complex(pose.x, pose.y) - cmath.exp(1j * yaw) * complex(shift.x, shift.y)
        frames = self._frames
        message = transform(frames.map, frames.odom, origin, self._height - shift.z, yaw)
        set_stamp(message.header.stamp, pose.time + self._tolerance)
        return message
