"""Poses from a table or a bag, and to .tum or .csv."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.poses.bag import read_bag_poses
from uwb_pose.formats.poses.motive import find_motive, read_motive
from uwb_pose.formats.poses.rows import (
    COVARIANCE_COLUMNS,
    OdometryRows,
    PoseChoice,
    PoseRow,
    seen_from_above,
    stack,
)
from uwb_pose.formats.poses.table import POSE_TABLE, has_poses, read_pose_dump, read_pose_table
from uwb_pose.formats.poses.transforms import FrameTree
from uwb_pose.formats.poses.up_axis import choose_up
from uwb_pose.formats.poses.vicon import find_vicon, read_vicon
from uwb_pose.formats.text.lines import open_text
from uwb_pose.formats.text.output import write_records
from uwb_pose.formats.text.rostopic import find_dump
from uwb_pose.formats.text.sheets import Sheet, sheets_of
from uwb_pose.formats.text.table import Table
from uwb_pose.formats.text.table_file import blaming, find_table
from uwb_pose.pose import Pose, Trajectory

_CSV_HEADER = ",".join(("time", "x", "y", "yaw", *COVARIANCE_COLUMNS, "ranges")) + "\n"
# Fixed decimals keep a micrometre at any distance; significant digits keep the smallest variance.
_CSV_ROW = "%r,%.6f,%.6f,%.8f" + ",%.8e" * len(COVARIANCE_COLUMNS) + ",%d\n"
_TUM_ROW = "%r %.6f %.6f %.6f 0 0 %.9f %.9f\n"
_POSITION_HEADER = "time,x,y,var_x,var_y,cov_xy\n"
_POSITION_ROW = "%r,%.6f,%.6f,%.8e,%.8e,%.8e\n"


class _Placed(Protocol):
    @property
    def time(self) -> float: ...
    @property
    def x(self) -> float: ...
    @property
    def y(self) -> float: ...
    @property
    def covariance(self) -> Floats: ...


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
    path = Path(path)
    rows = stack(read_pose_rows(path, PoseChoice(topic, option, body, up)))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return seen_from_above(rows, choose_up(path, rows, up))


def read_pose_rows(path: Path, choice: PoseChoice) -> Iterator[PoseRow]:
    """Stream at least one pose, as the file has them."""
    if is_bag(path, choice.topic):
        yield from read_bag_poses(path, choice)
        return
    with open_text(path) as file:
        table, rows = _recognize(path, sheets_of(file), choice)
        with blaming(table):
            yield from rows


def _recognize(
    path: Path, sheets: list[Sheet], choice: PoseChoice
) -> tuple[Table, Iterator[PoseRow]]:
    if found := find_motive(sheets):
        return read_motive(path, found, choice.body)
    if found := find_vicon(sheets):
        return read_vicon(path, found, choice.body)
    if dump := find_dump(sheets, has_poses):
        odometry = OdometryRows(path, FrameTree(), choice.body) if choice.dead_reckoned else None
        return dump.table, read_pose_dump(dump, odometry)
    table = find_table(sheets, POSE_TABLE)
    return table, read_pose_table(table)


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


def write_positions(
    path: Path | str | None, estimates: Iterable[_Placed], live: bool = False
) -> int:
    """Write the positions of estimates with or without a heading, as `write_poses` does poses."""
    path = Path(path or "-")
    if path.suffix.lower() not in (".csv", ""):
        raise UwbPoseError(f"cannot write positions as {path.suffix}; end the name in .csv")
    return write_records(path, _POSITION_HEADER, map(_position_row, estimates), live=live)


def _position_row(estimate: _Placed) -> str:
    (xx, xy), (_, yy) = estimate.covariance[:2, :2].tolist()
    return _POSITION_ROW % (float(estimate.time), estimate.x, estimate.y, xx, yy, xy)


def _csv_row(pose: Pose) -> str:
    (xx, xy, x_yaw), (_, yy, y_yaw), (_, _, yaw_yaw) = pose.covariance.tolist()
    place = (float(pose.time), pose.x, pose.y, pose.yaw)
    return _CSV_ROW % (*place, xx, yy, yaw_yaw, xy, x_yaw, y_yaw, pose.ranges)


def _tum_row(pose: Pose, height: float) -> str:
    half = pose.yaw / 2
    return _TUM_ROW % (float(pose.time), pose.x, pose.y, height, math.sin(half), math.cos(half))
