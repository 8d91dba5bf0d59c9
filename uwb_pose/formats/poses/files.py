"""Poses, odometry and turn rates from a table or a bag, and poses to .tum or .csv."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.poses.bag import read_bag_gyro, read_bag_poses
from uwb_pose.formats.poses.mocap import read_motive, read_vicon
from uwb_pose.formats.poses.rows import COVARIANCE_COLUMNS, PoseChoice, planar, planar_chunks
from uwb_pose.formats.poses.table import read_gyro_table, read_pose_table
from uwb_pose.formats.text.lines import TextFile
from uwb_pose.formats.text.output import RecordFile
from uwb_pose.formats.text.sheets import sheets_of
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.pose import Pose, Position, Trajectory

_CSV_HEADER = ",".join(("time", "x", "y", "yaw", *COVARIANCE_COLUMNS, "ranges")) + "\n"
# Fixed decimals keep a micrometre at any distance; significant digits keep the smallest variance.
_CSV_ROW, _CSV_COVARIANCE = "%r,%.6f,%.6f,%.8f%s,%d\n", ",%.8e" * len(COVARIANCE_COLUMNS)
_covariance_cells = lru_cache(1)(_CSV_COVARIANCE.__mod__)  # a tracker's poses share one for a while
_TUM_ROW = "%r %.6f %.6f %.6f 0 0 %.9f %.9f\n"
_POSITION_HEADER = "time,x,y,var_x,var_y,cov_xy\n"
_POSITION_ROW = "%r,%.6f,%.6f,%.8e,%.8e,%.8e\n"


def read_trajectory(
    path: Path | str,
    topic: str | None = None,
    option: str = "--topic",
    *,
    body: str | None = None,
    up: str | None = None,
) -> Trajectory:
    """Read poses in time order. Their yaw is NaN if the file has none.

    `topic` chooses among a bag's, and `option` is its flag, for errors. `body` chooses among
    several that the file follows. `up` is "y" or "z"; without it, the data decides.
    """
    return planar(Path(path), _read_rows(Path(path), PoseChoice(topic, option, body)), up)


def read_odometry(
    path: Path | str, topic: str | None = None, *, body: str | None = None, up: str | None = None
) -> Iterator[Odometry]:
    """Stream the dead-reckoned poses of any pose file or bag, in the file's own order."""
    path = Path(path)
    rows = _read_rows(path, PoseChoice(topic, "--odometry-topic", body, dead_reckoned=True))
    for poses in planar_chunks(path, rows, up):
        if np.isnan(poses.yaw).any():
            raise UwbPoseError(f"{path} has no yaw, which odometry needs; add a yaw column")
        columns = (poses.time, poses.x, poses.y, poses.yaw)
        yield from map(Odometry, *(column.tolist() for column in columns))


def read_gyro(path: Path | str, topic: str | None = None) -> Iterator[TurnRate]:
    """Stream the turn rates of a table `time,yaw_rate`, or of a bag of sensor_msgs/Imu."""
    path = Path(path)
    return read_bag_gyro(path, topic) if is_bag(path, topic) else read_gyro_table(path)


def _read_rows(path: Path, choice: PoseChoice) -> Iterator[Sequence[float]]:
    """Stream at least one pose, as the file has them."""
    if is_bag(path, choice.topic):
        yield from read_bag_poses(path, choice)
        return
    with TextFile(path) as file:
        sheets = sheets_of(file)
        mocap = read_motive(path, sheets, choice.body) or read_vicon(path, sheets, choice.body)
        yield from mocap or read_pose_table(path, sheets, choice)


def write_poses(path: Path | str, poses: Iterable[Pose], height: float = 0.0) -> int:
    """Write poses to a `pose_file`, and return their number."""
    return pose_file(Path(path), height, live=False).write_all(poses)


def pose_file(path: Path, height: float, *, live: bool) -> RecordFile[Pose]:
    """The name chooses the format, and `height` is TUM's z."""
    if path.suffix.lower() in (".tum", ".txt"):
        return RecordFile(path, "", lambda pose: _tum_row(pose, height), live=live)
    if path.suffix.lower() in (".csv", ""):
        return RecordFile(path, _CSV_HEADER, _csv_row, live=live)
    raise UwbPoseError(f"cannot write poses as {path.suffix}; end the name in .csv or .tum")


def position_file(path: Path, *, live: bool) -> RecordFile[Pose | Position]:
    """For the positions of estimates with or without a heading."""
    if path.suffix.lower() not in (".csv", ""):
        raise UwbPoseError(f"cannot write positions as {path.suffix}; end the name in .csv")
    return RecordFile(path, _POSITION_HEADER, _position_row, live=live)


def _position_row(estimate: Pose | Position) -> str:
    (xx, xy), (_, yy) = estimate.covariance[:2, :2].tolist()
    return _POSITION_ROW % (float(estimate.time), estimate.x, estimate.y, xx, yy, xy)


def _csv_row(pose: Pose) -> str:
    (xx, xy, x_yaw), (_, yy, y_yaw), (_, _, yaw_yaw) = pose.covariance.tolist()
    covariance = _covariance_cells((xx, yy, yaw_yaw, xy, x_yaw, y_yaw))
    return _CSV_ROW % (float(pose.time), pose.x, pose.y, pose.yaw, covariance, pose.ranges)


def _tum_row(pose: Pose, height: float) -> str:
    half = pose.yaw / 2
    return _TUM_ROW % (float(pose.time), pose.x, pose.y, height, math.sin(half), math.cos(half))
