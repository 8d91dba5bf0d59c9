"""The two places that say where the odometry had the robot at some time: its topic, and TF."""

from __future__ import annotations

import bisect
import math
import threading
from operator import attrgetter

from rclpy.node import Node

from uwb_pose.motion import Odometry
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import seconds, yaw_of
from uwb_pose.nodes.tf_tree import NoTransformError, TfTree
from uwb_pose.pose import wrap_angle
from uwb_pose.timeline.period import JUMP_BACK

_KEPT = 2048  # readings; two seconds of the fastest odometry
_TIME = attrgetter("time")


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

    def at(self, time: float) -> tuple[Odometry, float]:
        """Return the base's pose and its z."""
        with self._lock:
            readings = self._readings
            if not readings or not readings[0].time <= time <= readings[-1].time:
                raise NoTransformError(f"{self._topic} has no reading from the time of the pose")
            index = bisect.bisect_left(readings, time, key=_TIME)
            before, after = readings[index - 1], readings[index]
        if after.time == time:
            return after, self._z
        share = (time - before.time) / (after.time - before.time)
        x, y = before.x + share * (after.x - before.x), before.y + share * (after.y - before.y)
        yaw = before.yaw + share * wrap_angle(after.yaw - before.yaw)
        return Odometry(time, x, y, yaw), self._z


class TfOdometry:
    def __init__(self, node: Node, frames: Frames) -> None:
        self._frames, self.tree = frames, TfTree(node)

    def newest(self) -> float:
        # A chain of static transforms has the stamp 0, and holds at any time.
        newest = self.tree.lookup(self._frames.odom, self._frames.base)
        return seconds(newest.header.stamp) or math.inf

    def at(self, time: float) -> tuple[Odometry, float]:
        """Return the base's pose and its z."""
        found = self.tree.lookup(self._frames.odom, self._frames.base, time).transform
        shift = found.translation
        return Odometry(time, shift.x, shift.y, yaw_of(found.rotation)), shift.z
