"""Odometry and turn rates from files, streamed in the file's own order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.poses.bag_gyro import read_bag_gyro
from uwb_pose.formats.poses.files import read_pose_rows
from uwb_pose.formats.poses.rows import PoseChoice, seen_from_above, stack
from uwb_pose.formats.poses.up_axis import choose_up, shown_by_motion
from uwb_pose.formats.text.headings import DATE, RADIANS_A_SECOND, TIME, Heading, TableKind
from uwb_pose.formats.text.table import BadRowError
from uwb_pose.formats.text.table_file import open_table
from uwb_pose.motion import Odometry, TurnRate

_CHUNK = 1024  # rows
_MOST_HELD = 1 << 16  # rows that wait for the robot to move, and so to show which axis is up
_FASTEST_TURN = 20.0  # rad/s; three turns a second, and a gentle turn in degrees
_GYRO_TABLE = TableKind(
    (TIME, DATE, Heading("yaw_rate", "yawrate", RADIANS_A_SECOND)),
    lambda names: "time" in names and "yaw_rate" in names,
    "a gyro table has the header time,yaw_rate",
    slowest=0.5,
)


def read_odometry(
    path: Path | str, topic: str | None = None, *, body: str | None = None, up: str | None = None
) -> Iterator[Odometry]:
    """Stream the dead-reckoned poses of any pose file or bag."""
    path = Path(path)
    rows = read_pose_rows(path, PoseChoice(topic, "--odometry-topic", body, up, dead_reckoned=True))
    chunk = stack(itertools.islice(rows, _CHUNK))
    while len(chunk) < _MOST_HELD and not shown_by_motion(chunk):
        if not len(more := stack(itertools.islice(rows, len(chunk)))):
            break
        chunk = np.concatenate([chunk, more])
    up = choose_up(path, chunk, up)
    while len(chunk):
        poses = seen_from_above(chunk, up)
        if np.isnan(poses.yaw).any():
            raise UwbPoseError(f"{path} has no yaw, which odometry needs; add a yaw column")
        columns = (poses.time, poses.x, poses.y, poses.yaw)
        yield from map(Odometry, *(column.tolist() for column in columns))
        chunk = stack(itertools.islice(rows, _CHUNK))


def read_gyro(path: Path | str, topic: str | None = None) -> Iterator[TurnRate]:
    """Stream the turn rates of a table `time,yaw_rate`, or of a bag of sensor_msgs/Imu."""
    path = Path(path)
    return read_bag_gyro(path, topic) if is_bag(path, topic) else _read_gyro_table(path)


def _read_gyro_table(path: Path) -> Iterator[TurnRate]:
    with open_table(path, _GYRO_TABLE) as table:
        column = table.columns["yaw_rate"]

        def turn_rate(row: list[str]) -> TurnRate:
            table.check_width(row)
            time, rate = table.time(row), table.number(row[column.index])
            if not math.isfinite(rate):
                raise BadRowError("row with no turn rate", "yaw_rate has no usable value")
            if column.per_unit is None and abs(rate) > _FASTEST_TURN:
                raise table.error(
                    f"a yaw_rate of {rate:g} is too fast for radians a second, so it may be "
                    "degrees; name the column yaw_rate_deg or yaw_rate_rad"
                )
            return TurnRate(time, rate / (column.per_unit or 1))

        yield from table.read(turn_rate, "turn rates")
