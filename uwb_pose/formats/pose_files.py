"""Poses from a table or a bag, and to .tum or .csv."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag, read_bag_poses
from uwb_pose.formats.helpers.output import write_records
from uwb_pose.formats.helpers.table_file import open_table
from uwb_pose.formats.pose_table import COVARIANCE_COLUMNS, POSE_TABLE, read_pose_table
from uwb_pose.pose import Pose, Trajectory

_CSV_HEADER = ",".join(("time", "x", "y", "yaw", *COVARIANCE_COLUMNS, "ranges")) + "\n"
# Fixed decimals keep a micrometre at any distance; significant digits keep the smallest variance.
_CSV_ROW = "%r,%.6f,%.6f,%.8f" + ",%.8e" * len(COVARIANCE_COLUMNS) + ",%d\n"
_TUM_ROW = "%r %.6f %.6f %.6f 0 0 %.9f %.9f\n"


def read_trajectory(
    path: Path | str, topic: str | None = None, option: str = "--topic"
) -> Trajectory:
    """Read poses in time order. `topic` chooses among a bag's; `option` is its flag, for errors."""
    path = Path(path)
    if is_bag(path, topic):
        return read_bag_poses(path, topic, option)
    with open_table(path, POSE_TABLE) as table:
        return read_pose_table(table)


def write_poses(
    path: Path | str | None, poses: Iterable[Pose], height: float = 0.0, *, live: bool = False
) -> int:
    """Write poses, and return their number. With none, nothing is written.

    The name chooses the format, and None is CSV on standard output. `height` is TUM's z. The file
    appears when it is complete; with `live`, each pose reaches it at once instead.
    """
    path = Path(path or "-")
    suffix = path.suffix.lower()
    if suffix in (".tum", ".txt"):
        return write_records(path, "", (_tum_row(pose, height) for pose in poses), live=live)
    if suffix in (".csv", ""):
        return write_records(path, _CSV_HEADER, map(_csv_row, poses), live=live)
    raise UwbPoseError(f"cannot write poses as {path.suffix}; end the name in .csv or .tum")


def _csv_row(pose: Pose) -> str:
    (xx, xy, x_yaw), (_, yy, y_yaw), (_, _, yaw_yaw) = pose.covariance.tolist()
    place = (float(pose.time), pose.x, pose.y, pose.yaw)
    return _CSV_ROW % (*place, xx, yy, yaw_yaw, xy, x_yaw, y_yaw, pose.ranges)


def _tum_row(pose: Pose, height: float) -> str:
    half = pose.yaw / 2
    return _TUM_ROW % (float(pose.time), pose.x, pose.y, height, math.sin(half), math.cos(half))
