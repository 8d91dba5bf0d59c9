"""Poses and turn rates from a bag."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from uwb_pose.formats.bags import Bag, open_bag
from uwb_pose.formats.poses.rows import PLANAR_COVARIANCE, PoseChoice, PoseRow, pose_row
from uwb_pose.formats.poses.transforms import TF_TYPES, OdometryRows, read_tf, static_frames
from uwb_pose.motion import TurnRate
from uwb_pose.mount import NOT_MEASURED, Mount, Transform, xyz

_ODOMETRY = "nav_msgs/msg/Odometry"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    _ODOMETRY,
)
_POINT = "geometry_msgs/msg/PointStamped"
_IMU = "sensor_msgs/msg/Imu"
_GRAVITY = 9.81  # m/s²

_log = logging.getLogger(__name__)


def read_bag_poses(path: Path, choice: PoseChoice) -> Iterator[PoseRow]:
    """Stream a pose topic: the only one, or the one named."""
    with open_bag(path) as bag:
        topic = _choose(bag, choice)
        if bag.types[topic] in TF_TYPES:
            yield from read_tf(bag, topic, choice)
        elif choice.dead_reckoned and bag.types[topic] == _ODOMETRY:
            rows = OdometryRows(path, static_frames(bag), choice.body)
            yield from bag.read(topic, partial(_odometry_row, rows), "valid pose")
        else:
            yield from bag.read(topic, _row, "valid pose")


def _choose(bag: Bag, choice: PoseChoice) -> str:
    poses, points = bag.topics(_POSE_TYPES), bag.topics([_POINT])
    trees = [topic for topic in bag.topics(TF_TYPES) if not topic.endswith("tf_static")]
    if not (every := poses + trees + points):
        raise bag.lacks(" or ".join((*_POSE_TYPES, TF_TYPES[0])))
    if choice.topic:
        return bag.choose(every, choice.topic, choice.option)
    if choice.dead_reckoned:
        # What this package published in the same bag rests on the ranges, so it is no odometry.
        own = [topic for topic in poses if topic.endswith(("uwb/odometry", "uwb/pose"))]
        poses = [topic for topic in poses if topic not in own]
        if not poses and not trees:
            raise bag.lacks(f"wheel odometry in {_ODOMETRY}")
        poses = [topic for topic in poses if bag.types[topic] == _ODOMETRY] or poses
    usual = (trees if choice.body else []) or poses or trees or points
    return bag.choose(usual if len(usual) == 1 else every, None, choice.option)


def _odometry_row(rows: OdometryRows, time: float, message: Any) -> PoseRow:
    pose, twist = message.pose.pose, message.twist.twist
    sensor = Transform.of(pose.position, pose.orientation)
    return rows.row(time, message.child_frame_id, sensor, xyz(twist.linear), xyz(twist.angular))


def _row(time: float, message: Any) -> PoseRow:
    if hasattr(message, "point"):
        return pose_row(time, xyz(message.point))
    if hasattr(message, "transform"):
        return pose_row(
            time, *Transform.of(message.transform.translation, message.transform.rotation)
        )
    pose, spread = message.pose, []
    if hasattr(pose, "covariance"):
        pose, spread = pose.pose, [pose.covariance[PLANAR_COVARIANCE].tolist()]
    return pose_row(time, *Transform.of(pose.position, pose.orientation), *spread)


def read_bag_gyro(path: Path, topic: str | None) -> Iterator[TurnRate]:
    """Stream an Imu topic, as rates about the base's z axis."""
    with open_bag(path) as bag:
        if not (topics := bag.topics([_IMU])):
            raise bag.lacks(_IMU)
        topic = bag.choose(topics, topic, "--gyro-topic")
        tree, mounts = static_frames(bag), dict[str, Mount]()

        def turn_rate(time: float, message: Any) -> TurnRate:
            if message.angular_velocity_covariance[0] == NOT_MEASURED:
                raise ValueError
            if (frame := message.header.frame_id) not in mounts:
                mounts[frame] = (frame and tree.mount(frame)) or _assume_upright(path, message)
            if not math.isfinite(rate := mounts[frame].yaw_rate(xyz(message.angular_velocity))):
                raise ValueError
            return TurnRate(time, rate)

        yield from bag.read(topic, turn_rate, "turn rate")


def _assume_upright(path: Path, message: Any) -> Mount:
    force = message.linear_acceleration
    if math.hypot(force.x, force.y, force.z) > _GRAVITY / 2 > force.z:
        _log.warning(
            "%s: gravity says that the gyro's z axis is not up, and no static transform joins %r "
            "to the base; record /tf_static too",
            path,
            message.header.frame_id,
        )
    return Mount()
