"""The frames that the estimator node publishes in, and where the anchors lie in the map."""

import cmath
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry
from uwb_pose.pose import Pose, wrap_angle
from uwb_pose.settings import setting, validate


@dataclass(frozen=True)
class FrameSettings:
    tf: str = setting(
        "map_to_base", "the transform to send", choices=("map_to_base", "map_to_odom", "none")
    )
    map_frame: str = setting("", "the frame of the poses; empty for the layout's frame_id")
    odom_frame: str = setting("odom", "the odometry's frame, for map_to_odom")
    base_frame: str = setting("base_link", "the robot's frame, in which the layout gives the tags")
    transform_tolerance: float = setting(
        0.2, "seconds by which map_to_odom is stamped ahead", least=0, most=10
    )

    def __post_init__(self) -> None:
        validate(self)


class Frames:
    """`origin` and `yaw` place the layout's frame in the map."""

    def __init__(self, settings: FrameSettings, layout: Layout, placement: Any) -> None:
        self.layout, self.settings = layout, settings  # both may be replaced while running
        self.anchors = layout.frame_id.lstrip("/")  # tf2 refuses a leading slash
        self.map = settings.map_frame.lstrip("/") or self.anchors
        self.odom, self.base = settings.odom_frame.lstrip("/"), settings.base_frame.lstrip("/")
        names = [self.map, self.base] + [self.odom] * (settings.tf == "map_to_odom")
        names += [self.anchors] * (self.anchors != self.map and settings.tf != "none")
        if "" in names or len(set(names)) < len(names):
            raise UwbPoseError(
                f"the frames are {names}; give map_frame, base_frame, odom_frame "
                "and the layout's frame_id each a name of its own"
            )
        self.place(placement)

    def place(self, placement: Any) -> None:
        x, y, self.yaw = x_y_yaw("anchor_frame_in_map", placement)
        self.origin, self._rotation = complex(x, y), cmath.exp(1j * self.yaw)
        cos, sin = self._rotation.real, self._rotation.imag
        self._matrix = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    def anchors_in_map(self) -> dict[int, tuple[complex, float]]:
        """Return each anchor's place and height."""
        anchors = self.layout.anchors.items()
        return {anchor: (self.point_in_map(complex(x, y)), z) for anchor, (x, y, z) in anchors}

    def point_in_map(self, point: complex) -> complex:
        return self.origin + self._rotation * point

    def pose_in_map(self, pose: Pose) -> Pose:
        if not self.origin and not self.yaw:
            return pose
        position = self.point_in_map(complex(pose.x, pose.y))
        covariance = self._matrix @ pose.covariance @ self._matrix.T
        yaw = wrap_angle(pose.yaw + self.yaw)
        return replace(pose, x=position.real, y=position.imag, yaw=yaw, covariance=covariance)

    def pose_in_layout(self, x: float, y: float, yaw: float) -> Odometry:
        point = (complex(x, y) - self.origin) / self._rotation
        return Odometry(0.0, point.real, point.imag, yaw - self.yaw)

    def covariance_in_layout(self, covariance: Floats) -> Floats:
        return np.asarray(self._matrix.T @ covariance @ self._matrix, dtype=float)


def x_y_yaw(name: str, value: Any) -> list[float]:
    """Read a list of three numbers, or the text of one."""
    words = value.strip("[] ").replace(",", " ").split() if isinstance(value, str) else value
    try:
        numbers = [float(word) for word in words]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != 3 or not Odometry(0.0, *numbers).is_finite:
        raise UwbPoseError(f"{name} is {value!r}; it must be [x, y, yaw], in metres and radians")
    return numbers
