"""Turns what a sensor says of its own frame into the base frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

from geometry_msgs.msg import Point, Quaternion, Transform, Vector3
from rclpy.node import Node

from uwb_pose.errors import Problem
from uwb_pose.motion import Odometry
from uwb_pose.nodes.tf_tree import NoTransformError, TfTree

_Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Mount:
    """The base frame's origin, x axis and z axis, in a sensor's frame."""

    origin: _Vector = (0.0, 0.0, 0.0)
    forward: _Vector = (1.0, 0.0, 0.0)
    up: _Vector = (0.0, 0.0, 1.0)

    @classmethod
    def of(cls, base: Transform) -> Mount:
        origin = base.translation.x, base.translation.y, base.translation.z
        return cls(origin, _rotate(base.rotation, cls.forward), _rotate(base.rotation, cls.up))

    def base_pose(
        self, time: float, position: Point | Vector3, rotation: Quaternion
    ) -> tuple[Odometry, float]:
        """Return the base's pose and its z, given the sensor's pose."""
        x, y, z = _rotate(rotation, self.origin)
        ahead, aside, _ = _rotate(rotation, self.forward)
        pose = Odometry(time, position.x + x, position.y + y, math.atan2(aside, ahead))
        return pose, position.z + z

    def yaw_rate(self, turning: Vector3) -> float:
        return float(turning.x * self.up[0] + turning.y * self.up[1] + turning.z * self.up[2])


class Mounts:
    """Sensors are fixed to the robot, so TF is asked until it answers, and then left alone."""

    def __init__(self, node: Node, base: str) -> None:
        self._base, self._tree = base, TfTree(node)
        self._known = {"": Mount(), base: Mount()}
        self._failures: dict[str, str] = {}  # by frame, since the last check
        self._failed_before = False

    def find(self, frame: str) -> Mount | None:
        frame = frame.lstrip("/")
        if frame not in self._known:
            try:
                base = self._tree.lookup(frame, self._base).transform
            except NoTransformError as error:
                self._failures[frame] = str(error)
                return None
            self._failures.pop(frame, None)
            self._known[frame] = Mount.of(base)
        return self._known[frame]

    def check(self) -> list[Problem]:
        """Call it once a second. A new listener gets that long to hear the tree."""
        failures, self._failures = self._failures, {}
        lasting, self._failed_before = self._failed_before, bool(failures)
        if not failures and not lasting:
            self._tree.close()
        return [
            Problem(
                "no_mount",
                f"the sensor in {frame} is left out, as TF does not place it on the robot: {why}",
                f"publish {self._base} -> {frame}, as robot_state_publisher does",
            )
            for frame, why in failures.items()
            if lasting
        ]


def _rotate(rotation: Quaternion, vector: _Vector) -> _Vector:
    (x, y, z), (i, j, k, w) = vector, (rotation.x, rotation.y, rotation.z, rotation.w)
    scale = 2 / (i * i + j * j + k * k + w * w)
    a, b, c = scale * (j * z - k * y), scale * (k * x - i * z), scale * (i * y - j * x)
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a
