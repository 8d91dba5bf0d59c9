"""Turn rates from a bag of sensor_msgs/Imu."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import open_bag, stamp_of
from uwb_pose.formats.poses.transforms import FrameTree, Vector, frame_name, static_frames
from uwb_pose.motion import TurnRate

_IMU = "sensor_msgs/msg/Imu"
_BASES = ("base_link", "base_footprint")
_UP = (0.0, 0.0, 1.0)
_GRAVITY = 9.81  # m/s²

_log = logging.getLogger(__name__)


def read_bag_gyro(path: Path, topic: str | None) -> Iterator[TurnRate]:
    """Stream an Imu topic, as rates about the base's z axis."""
    with open_bag(path) as bag:
        if not (topics := bag.topics([_IMU])):
            raise bag.lacks(_IMU)
        topic = bag.choose(topics, topic, "--gyro-topic")
        tree = static_frames(bag)
        frame, up, count = None, _UP, 0
        for _, received, message in bag.messages([topic]):
            if not message or message.angular_velocity_covariance[0] == -1:  # ROS's "no gyro"
                continue
            if message.header.frame_id != frame:
                frame = message.header.frame_id
                up = _base_z(tree, frame_name(frame)) or _assume_upright(path, message)
            turn = message.angular_velocity
            if math.isfinite(rate := up[0] * turn.x + up[1] * turn.y + up[2] * turn.z):
                count += 1
                yield TurnRate(stamp_of(message, received), rate)
    if not count:
        raise UwbPoseError(f"{path}: no message on {topic} holds a turn rate; check its publisher")
    if (lost := bag.counts[topic] - count) > 0:
        _log.warning("%s: %d messages on %s hold no turn rate and are skipped", path, lost, topic)


def _base_z(tree: FrameTree, frame: str) -> Vector | None:
    """Return the base's z axis in the sensor's frame, if static transforms join the two."""
    lineage = tree.lineage(frame)
    named = (tree.lineage(it) for it in (frame, *tree.parents) if it.rpartition("/")[2] in _BASES)
    # The base moves in its parent, so by any other name it is the root of the static frames.
    base = next((it for it in named if it[-1] == lineage[-1]), lineage[-1:] * (len(lineage) > 1))
    sensor_pose, base_pose = tree.pose(lineage), tree.pose(base)
    if not base or sensor_pose is None or base_pose is None:
        return None
    x, y, z, w = sensor_pose.turn
    return sensor_pose._replace(turn=(-x, -y, -z, w)).rotate(base_pose.rotate(_UP))


def _assume_upright(path: Path, message: Any) -> Vector:
    force = message.linear_acceleration
    if math.hypot(force.x, force.y, force.z) > _GRAVITY / 2 > force.z:
        _log.warning(
            "%s: gravity says that the gyro's z axis is not up, and no static transform joins %r "
            "to the base; record /tf_static too",
            path,
            message.header.frame_id,
        )
    return _UP
