"""Poses from a bag."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import Bag, open_bag, stamp_of
from uwb_pose.formats.poses.rows import PLANAR_COVARIANCE, PoseChoice, PoseRow, pose_row
from uwb_pose.formats.poses.tf_poses import read_tf
from uwb_pose.formats.poses.transforms import TF_TYPES, is_static

_ODOMETRY = "nav_msgs/msg/Odometry"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    _ODOMETRY,
)
_POINT = "geometry_msgs/msg/PointStamped"

_log = logging.getLogger(__name__)


def read_bag_poses(path: Path, choice: PoseChoice) -> Iterator[PoseRow]:
    """Stream a pose topic: the only one, or the one named."""
    with open_bag(path) as bag:
        topic = _choose(bag, choice)
        is_tf = bag.types[topic] in TF_TYPES
        count = 0
        for row in read_tf(bag, topic, choice) if is_tf else _rows(bag, topic):
            count += 1
            yield row
    if not count:
        raise UwbPoseError(f"{path}: no message on {topic} holds a valid pose; check its publisher")
    if not is_tf and (lost := bag.counts[topic] - count) > 0:
        _log.warning("%s: %d messages on %s hold no valid pose and are skipped", path, lost, topic)


def _choose(bag: Bag, choice: PoseChoice) -> str:
    poses, points = bag.topics(_POSE_TYPES), bag.topics([_POINT])
    trees = [topic for topic in bag.topics(TF_TYPES) if not is_static(topic)]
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


def _rows(bag: Bag, topic: str) -> Iterator[PoseRow]:
    for _, received, message in bag.messages([topic]):
        try:
            if message:
                yield _row(stamp_of(message, received), message)
        except ValueError:
            continue


def _row(time: float, message: Any) -> PoseRow:
    spread = []
    if hasattr(message, "point"):
        return pose_row(time, (message.point.x, message.point.y, message.point.z))
    if hasattr(message, "transform"):
        at, turn = message.transform.translation, message.transform.rotation
    else:
        pose = message.pose
        if hasattr(pose, "covariance"):
            pose, spread = pose.pose, [pose.covariance[PLANAR_COVARIANCE].tolist()]
        at, turn = pose.position, pose.orientation
    return pose_row(time, (at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w), *spread)
