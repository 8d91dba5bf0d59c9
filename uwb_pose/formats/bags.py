"""Ranges and poses from rosbag2, in MCAP or SQLite, with no ROS."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.layout_file import MAX_COORDINATE, MAX_LINKS
from uwb_pose.formats.pose_table import collect, quaternion_yaw
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import Ranges

RANGE_TYPE = "uwb_pose/msg/RangeArray"
# Humble's SQLite bags hold no definitions, and a pip install has no msg/. A test ties the two.
RANGE_DEFINITION = """
std_msgs/Header header
uint32[] tag
uint32[] anchor
float32[] range
float32[] sigma
float32[] first_path_db
float32[] received_db
"""
POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
)

_STORAGE = (".mcap", ".db3")
_PLANAR_COVARIANCE = [0, 7, 35, 1, 5, 11]  # COVARIANCE_COLUMNS within ROS's 6 x 6
_MALFORMED = "malformed message"

_log = logging.getLogger(__name__)


def is_bag(path: Path, topic: str | None) -> bool:
    """Whether `path` is a bag's folder or a file of one. Anything else must have no `topic`."""
    found = path.is_dir() or path.suffix in _STORAGE or path.name == "metadata.yaml"
    if topic and not found and path.exists():
        raise UwbPoseError(f"{path} is not a bag, so it has no topic {topic}; leave the topic out")
    return found


def read_bag_ranges(
    path: Path, topic: str | None, dropped: Counter[str], progress: Callable[[float], None] | None
) -> Iterator[Ranges]:
    """Stream a RangeArray topic: the only one, the raw one, or the one named."""
    with _opened(path) as reader:
        topics = _topics(path, reader, [RANGE_TYPE])
        raw = [name for name in topics if name.endswith("ranges_raw")]
        topic = _choose(path, topics, topic or (raw[0] if len(raw) == 1 else None), "--topic")
        if topic.endswith("uwb/ranges"):
            _log.warning("%s: %s is calibrated already; record uwb/ranges_raw instead", path, topic)
        for count, (time, message) in enumerate(_messages(reader, topic), start=1):
            if progress and count % 128 == 0:
                progress(min(count / topics[topic], 1.0))
            batch = _ranges(time, message) if message else None
            if batch is None:
                dropped[_MALFORMED] += 1
            elif len(batch):
                yield batch
    if progress:
        progress(1.0)


def read_bag_poses(path: Path, topic: str | None, option: str) -> Trajectory:
    """Read a pose topic: the only one, or the one named. `option` is how the user names one."""
    with _opened(path) as reader:
        topics = _topics(path, reader, POSE_TYPES)
        topic = _choose(path, topics, topic, option)
        rows = (_pose_row(time, message) for time, message in _messages(reader, topic) if message)
        trajectory = collect(filter(None, rows))
    if not len(trajectory):
        raise UwbPoseError(f"{path}: no message on {topic} holds a valid pose; check its publisher")
    if (lost := topics[topic] - len(trajectory)) > 0:
        _log.warning("%s: %d messages on %s hold no valid pose and are skipped", path, lost, topic)
    return trajectory


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    rosbag2 = require("rosbags.rosbag2", "bags")
    source = _source(path)
    try:
        with rosbag2.Reader(source) as reader:
            yield reader
    except UwbPoseError:
        raise
    except Exception as error:  # a damaged file surfaces from SQLite, zstd, lz4 or struct
        detail = " ".join(str(error).split())[:200].rstrip(".")
        raise UwbPoseError(
            f"{path}: not a readable bag ({detail}); "
            "if its recorder was killed, try 'ros2 bag reindex' or 'mcap recover'"
        ) from None


def _source(path: Path) -> Path:
    if not path.exists():
        raise UwbPoseError(f"cannot read {path}: there is no such bag; check the path")
    if path.name == "metadata.yaml":
        return path.parent
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return path
    # A recorder that is killed leaves its data but no metadata.
    files = [file for file in path.iterdir() if file.suffix in _STORAGE]
    if len(files) != 1:
        cure = "run 'ros2 bag reindex' on it" if files else "name a file or a bag's folder"
        raise UwbPoseError(f"{path} is a folder with no metadata.yaml; {cure}")
    return files[0]


def _topics(path: Path, reader: Any, types: Collection[str]) -> Counter[str]:
    """Return the number of messages on each topic of the given types."""
    counts: Counter[str] = Counter()
    for connection in reader.connections:
        if connection.msgtype in types and connection.msgcount:
            counts[connection.topic] += connection.msgcount
    if not counts:
        raise UwbPoseError(f"{path}: holds no {' or '.join(types)} messages; record such a topic")
    return counts


def _choose(path: Path, topics: Collection[str], wanted: str | None, option: str) -> str:
    matches = [name for name in topics if not wanted or name.strip("/") == wanted.strip("/")]
    if len(matches) != 1:
        cause = f"nothing usable is on {wanted}" if wanted else "several topics would do"
        names = ", ".join(sorted(topics))
        raise UwbPoseError(f"{path}: {cause}; give {option} one of {names}")
    return matches[0]


def _messages(reader: Any, topic: str) -> Iterator[tuple[float, Any]]:
    """Yield each message with its stamp, or None for one that cannot be decoded."""
    typesys, serde = require("rosbags.typesys", "bags"), require("rosbags.serde", "bags")
    # The standard messages that are read here are the same in every distribution.
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    store.register(typesys.get_types_from_msg(RANGE_DEFINITION, RANGE_TYPE))
    connections = [connection for connection in reader.connections if connection.topic == topic]
    for connection, received_ns, data in reader.messages(connections):
        try:
            message = store.deserialize_cdr(data, connection.msgtype)
        except (serde.SerdeError, ValueError):
            yield math.nan, None
            continue
        stamp = message.header.stamp
        yield (stamp.sec + stamp.nanosec / 1e9) or received_ns / 1e9, message


def _ranges(time: float, message: Any) -> Ranges | None:
    count = len(message.range)
    optional = (message.sigma, message.first_path_db, message.received_db)
    sizes = {len(message.tag), len(message.anchor), *(len(column) or count for column in optional)}
    if sizes != {count} or count > MAX_LINKS:
        return None
    return Ranges(
        time,
        message.tag.astype(np.int64),
        message.anchor.astype(np.int64),
        message.range.astype(float),
        *(column.astype(float) if len(column) else None for column in optional),
    )


def _pose_row(time: float, message: Any) -> list[float] | None:
    spread = [math.nan] * len(_PLANAR_COVARIANCE)
    if hasattr(message, "transform"):
        position, turn = message.transform.translation, message.transform.rotation
    else:
        pose = message.pose
        if hasattr(pose, "covariance"):
            pose, spread = pose.pose, pose.covariance[_PLANAR_COVARIANCE].tolist()
        position, turn = pose.position, pose.orientation
    try:
        yaw = quaternion_yaw(turn.x, turn.y, turn.z, turn.w)
    except ValueError:
        return None
    known = math.hypot(position.x, position.y) <= MAX_COORDINATE
    return [time, position.x, position.y, yaw, *spread] if known else None
