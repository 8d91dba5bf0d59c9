"""Poses and turn rates from a bag, turned into the base's by its recorded TF tree."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import Bag, open_bag, stamp_of
from uwb_pose.formats.poses.rows import PoseChoice, PoseRow, choose_body, pose_row
from uwb_pose.motion import TurnRate
from uwb_pose.mount import NOT_MEASURED, TWIST_ONLY, Mount, Transform, TwistIntegrator, Vector, xyz

PLANAR_COVARIANCE = [0, 7, 35, 1, 5, 11]  # where COVARIANCE_COLUMNS stand in ROS's 6 x 6
_ODOMETRY = "nav_msgs/msg/Odometry"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    _ODOMETRY,
)
_POINT = "geometry_msgs/msg/PointStamped"
_IMU = "sensor_msgs/msg/Imu"
_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_BASES = ("base_link", "base_footprint")  # the nodes' default comes first
_GRAVITY = 9.81  # m/s²

_log = logging.getLogger(__name__)


class FrameTree:
    """Each frame's parent, and its latest pose there."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self.latest: dict[str, Transform] = {}

    def add(self, stamped: Any) -> str | None:
        """Take a TransformStamped, and return its child frame if it holds a pose."""
        child = _frame_name(stamped.child_frame_id)
        at, q = Transform.of(stamped.transform.translation, stamped.transform.rotation)
        if not (0.9 < (norm := math.hypot(*q)) < 1.1 and math.isfinite(sum(at))):
            return None
        self.parents[child] = _frame_name(stamped.header.frame_id)
        self.latest[child] = Transform(at, (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm))
        return child

    def lineage(self, frame: str) -> list[str]:
        """Return the frame, its parent and so on up to the root."""
        frames = [frame]
        while (parent := self.parents.get(frames[-1])) is not None and parent not in frames:
            frames.append(parent)
        return frames

    def pose(self, lineage: list[str]) -> Transform | None:
        """Return the pose of the first frame in the last, once every step is known."""
        pose = Transform()
        for frame in reversed(lineage[:-1]):
            if frame not in self.latest:
                return None
            pose = pose.then(self.latest[frame])
        return pose

    def mount(self, frame: str, base: str | None = None) -> Mount | None:
        """Return where a sensor's frame is on the base, if these frames join the two."""
        lineage = self.lineage(_frame_name(frame))
        joined = [it for it in (*lineage, *self.parents) if self.lineage(it)[-1] == lineage[-1]]
        names = [_frame_name(base)] if base else _BASES
        bases = [it for name in names for it in joined if name in (it, it.rpartition("/")[2])]
        # The base moves in its parent, so by any other name it is the root of the static frames.
        if not bases and (base or len(lineage) == 1):
            return None if lineage[0] else Mount()
        sensor, found = self.pose(lineage), self.pose(self.lineage([*bases, lineage[-1]][0]))
        return Mount(sensor.inverse().then(found)) if sensor and found else None


class OdometryRows:
    """Turns recorded Odometry messages into poses of the base, as the estimator node does."""

    def __init__(self, path: Path, static: FrameTree, base: str | None) -> None:
        self._path, self._static, self._base = path, static, base
        self._mount = cache(self._find_mount)
        self._integrator = TwistIntegrator()

    def row(
        self, time: float, frame: str, pose: Transform, linear: Vector, angular: Vector
    ) -> PoseRow:
        """Return a row, or raise ValueError. `frame` is the message's child_frame_id."""
        mount, said = self._mount(frame), self._integrator.is_needed
        moved = self._integrator.follow(time, pose, linear, angular, mount)
        if self._integrator.is_needed and not said:
            _log.warning("%s: %s", self._path, TWIST_ONLY)
        if moved:
            return pose_row(moved.time, (moved.x, moved.y, 0.0), [moved.yaw])
        row = pose_row(time, *pose)
        return row if mount.base == Transform() else pose_row(time, *pose.then(mount.base))

    def _find_mount(self, frame: str) -> Mount:
        if mount := self._static.mount(frame, self._base):
            return mount
        _log.warning(
            "%s: the odometry is of %r, which no static transform joins to the base, so it is "
            "taken as the base; if it is turned or shifted, give a bag with /tf_static",
            self._path,
            frame,
        )
        return Mount()


def read_bag_poses(path: Path, choice: PoseChoice) -> Iterator[PoseRow]:
    """Stream a pose topic: the only one, or the one named."""
    with open_bag(path) as bag:
        topic = _choose(bag, choice)
        if bag.types[topic] in _TF_TYPES:
            yield from _read_tf(bag, topic, choice)
        elif choice.dead_reckoned and bag.types[topic] == _ODOMETRY:
            rows = OdometryRows(path, _static_frames(bag), choice.body)
            yield from bag.read(topic, partial(_odometry_row, rows), "a valid pose")
        else:
            yield from bag.read(topic, _row, "a valid pose")


def _choose(bag: Bag, choice: PoseChoice) -> str:
    poses, points = bag.topics(_POSE_TYPES), bag.topics([_POINT])
    trees = [topic for topic in bag.topics(_TF_TYPES) if not topic.endswith("tf_static")]
    if not (every := poses + trees + points):
        raise bag.lacks(" or ".join((*_POSE_TYPES, _TF_TYPES[0])))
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
    if placed := getattr(message, "transform", None):
        return pose_row(time, *Transform.of(placed.translation, placed.rotation))
    pose, spread = message.pose, []
    if hasattr(pose, "covariance"):
        pose, spread = pose.pose, [pose.covariance[PLANAR_COVARIANCE].tolist()]
    return pose_row(time, *Transform.of(pose.position, pose.orientation), *spread)


def _static_frames(bag: Bag) -> FrameTree:
    """Return the frames that the bag's static transforms join."""
    tree = FrameTree()
    topics = [topic for topic in bag.topics(_TF_TYPES) if topic.endswith("tf_static")]
    for _, stamped in _transforms(bag, topics):
        tree.add(stamped)
    return tree


def _read_tf(bag: Bag, topic: str, choice: PoseChoice) -> Iterator[PoseRow]:
    """Yield the body's pose in the root of its tree; for odometry, in the odom frame.

    The topic is read twice, as the tree is known only once every frame has been seen.
    """
    tree = _static_frames(bag)
    moving = {child for _, stamped in _transforms(bag, [topic]) if (child := tree.add(stamped))}
    lineage = _lineage(bag.path, tree, moving, choice)
    _log.warning(
        "%s: taking the pose of %r in %r from %s", bag.path, lineage[0], lineage[-1], topic
    )
    # The link next to the body moves fastest. Those above it, such as map to odom, only correct.
    pace = next(frame for frame in lineage if frame in moving)
    for frame in moving:
        del tree.latest[frame]
    row = None
    for time, stamped in _transforms(bag, [topic]):
        if tree.add(stamped) == pace and (pose := tree.pose(lineage)):
            with suppress(ValueError):
                yield (row := pose_row(time, *pose))
    if row is None:
        raise bag.nothing_usable(topic, "a valid pose")


def _transforms(bag: Bag, topics: list[str]) -> Iterator[tuple[float, Any]]:
    for _, received, message in bag.messages(topics):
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
        return lineages[choose_body(path, lineages, _frame_name(choice.body))]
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


def _frame_name(name: str) -> str:
    return name.strip().removeprefix("/")  # as ROS 1 wrote it


def read_bag_gyro(path: Path, topic: str | None) -> Iterator[TurnRate]:
    """Stream an Imu topic, as rates about the base's z axis."""
    with open_bag(path) as bag:
        if not (topics := bag.topics([_IMU])):
            raise bag.lacks(_IMU)
        topic = bag.choose(topics, topic, "--gyro-topic")
        tree, mounts = _static_frames(bag), dict[str, Mount]()

        def turn_rate(time: float, message: Any) -> TurnRate:
            if message.angular_velocity_covariance[0] == NOT_MEASURED:
                raise ValueError
            if (frame := message.header.frame_id) not in mounts:
                mounts[frame] = (frame and tree.mount(frame)) or _assume_upright(path, message)
            if not math.isfinite(rate := mounts[frame].yaw_rate(xyz(message.angular_velocity))):
                raise ValueError
            return TurnRate(time, rate)

        yield from bag.read(topic, turn_rate, "a turn rate")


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
