"""Poses and turn rates from a bag."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import Bag, open_bag, stamp_of
from uwb_pose.formats.poses.rows import (
    PLANAR_COVARIANCE,
    OdometryRows,
    PoseChoice,
    PoseRow,
    choose_body,
    pose_row,
)
from uwb_pose.formats.poses.transforms import (
    TF_TYPES,
    FrameTree,
    frame_name,
    is_static,
    static_frames,
)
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
            yield from _read_tf(bag, topic, choice)
        elif choice.dead_reckoned and bag.types[topic] == _ODOMETRY:
            rows = OdometryRows(path, static_frames(bag), choice.body)
            yield from bag.read(topic, partial(_odometry_row, rows), "valid pose")
        else:
            yield from bag.read(topic, _row, "valid pose")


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


def _read_tf(bag: Bag, topic: str, choice: PoseChoice) -> Iterator[PoseRow]:
    """Yield the body's pose in the root of its tree; for odometry, in the odom frame.

    The topic is read twice, as the tree is known only once every frame has been seen.
    """
    tree = static_frames(bag)
    moving = {child for _, stamped in _transforms(bag, topic) if (child := tree.add(stamped))}
    lineage = _lineage(bag.path, tree, moving, choice)
    _log.warning(
        "%s: taking the pose of %r in %r from %s", bag.path, lineage[0], lineage[-1], topic
    )
    # The link next to the body moves fastest. Those above it, such as map to odom, only correct.
    pace = next(frame for frame in lineage if frame in moving)
    for frame in moving:
        del tree.latest[frame]
    row = None
    for time, stamped in _transforms(bag, topic):
        if tree.add(stamped) == pace and (pose := tree.pose(lineage)):
            with suppress(ValueError):
                yield (row := pose_row(time, *pose))
    if row is None:
        raise bag.nothing_usable(topic, "valid pose")


def _transforms(bag: Bag, topic: str) -> Iterator[tuple[float, Any]]:
    for _, received, message in bag.messages([topic]):
        for stamped in message.transforms if message else ():
            yield stamp_of(stamped, received), stamped


def _lineage(path: Path, tree: FrameTree, moving: set[str], choice: PoseChoice) -> list[str]:
    """Return the frames from the body up to the one in which its pose is wanted."""
    lineages = {frame: tree.lineage(frame) for frame in tree.parents}
    if choice.dead_reckoned and any(map(_is_odom, tree.parents.values())):
        cut = {frame: _up_to_odom(lineage) for frame, lineage in lineages.items()}
        lineages = {frame: lineage for frame, lineage in cut.items() if lineage}
    lineages = {frame: it for frame, it in lineages.items() if moving.intersection(it[:-1])}
    if not lineages:
        raise UwbPoseError(f"{path}: no frame moves in its TF; record /tf during the drive")
    if choice.body:
        return lineages[choose_body(path, lineages, frame_name(choice.body))]
    # Wheels and arms move too, so a body is a frame right under odom, or right under the root.
    bodies = [
        frame
        for frame, lineage in lineages.items()
        if frame in moving
        and not _is_odom(frame)
        and all(_is_odom(above) or above not in moving for above in lineage[1:])
    ]
    body = choose_body(path, bodies or lineages, None)
    # Odometry may be that of a tracking camera, with the base hung below it.
    bases = [it for frame, it in lineages.items() if frame.endswith("base_link") and body in it]
    return min(bases, key=len) if bases and choice.dead_reckoned else lineages[body]


def _up_to_odom(lineage: list[str]) -> list[str]:
    return next((lineage[: at + 1] for at, frame in enumerate(lineage) if _is_odom(frame)), [])


def _is_odom(frame: str) -> bool:
    return "odom" in frame.rpartition("/")[2].split("_")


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
