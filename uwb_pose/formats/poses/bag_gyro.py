"""Turn rates from a bag of sensor_msgs/Imu."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import open_bag, stamp_of
from uwb_pose.formats.poses.transforms import static_frames
from uwb_pose.motion import TurnRate
from uwb_pose.mount import NOT_MEASURED, Mount, xyz

_IMU = "sensor_msgs/msg/Imu"
_GRAVITY = 9.81  # m/s²

_log = logging.getLogger(__name__)


def read_bag_gyro(path: Path, topic: str | None) -> Iterator[TurnRate]:
    """Stream an Imu topic, as rates about the base's z axis."""
    with open_bag(path) as bag:
        if not (topics := bag.topics([_IMU])):
            raise bag.lacks(_IMU)
        topic = bag.choose(topics, topic, "--gyro-topic")
        tree = static_frames(bag)
        frame, count = None, 0
        for _, received, message in bag.messages([topic]):
            if not message or message.angular_velocity_covariance[0] == NOT_MEASURED:
                continue
            if message.header.frame_id != frame:
                frame = message.header.frame_id
                mount = (frame and tree.mount(frame)) or _assume_upright(path, message)
            if math.isfinite(rate := mount.yaw_rate(xyz(message.angular_velocity))):
                count += 1
                yield TurnRate(stamp_of(message, received), rate)
    if not count:
        raise UwbPoseError(f"{path}: no message on {topic} holds a turn rate; check its publisher")
    if (lost := bag.counts[topic] - count) > 0:
        _log.warning("%s: %d messages on %s hold no turn rate and are skipped", path, lost, topic)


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
