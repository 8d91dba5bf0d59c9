"""Pose tables: TUM, this package's CSV, and what other tools export."""

from __future__ import annotations

import logging
import math
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from uwb_pose.formats.helpers.headings import (
    DATE,
    METRES,
    RADIANS,
    TIME,
    Column,
    Heading,
    TableKind,
)
from uwb_pose.formats.helpers.table import BadRowError, Table, filled_width
from uwb_pose.formats.layout_file import MAX_COORDINATE
from uwb_pose.pose import Trajectory, yaw_of_quaternion

COVARIANCE_COLUMNS = ("var_x", "var_y", "var_yaw", "cov_xy", "cov_x_yaw", "cov_y_yaw")
PLANAR_HEADINGS = (
    Heading(r"\1", "(?:.*position|pos|translation|t|p)?([xy])", METRES),
    Heading("yaw", "yaw|theta|heading", RADIANS),
)

_QUATERNION = ("qx", "qy", "qz", "qw")
_TUM = ("time", "x", "y", "z", *_QUATERNION)
_COVARIANCE_ORDER = [0, 3, 4, 3, 1, 5, 4, 5, 2]

_log = logging.getLogger(__name__)


def _is_complete(names: Collection[str]) -> bool:
    has_heading = "yaw" in names or all(name in names for name in _QUATERNION)
    return has_heading and all(name in names for name in ("time", "x", "y"))


POSE_TABLE = TableKind(
    (
        TIME,
        DATE,
        *PLANAR_HEADINGS,
        Heading(r"q\1", "(?:.*orientation|quat|quaternion|rotation|q)([wxyz])"),
        *(Heading(name, name.replace("_", "")) for name in COVARIANCE_COLUMNS),
    ),
    _is_complete,
    "a pose table has the header time,x,y,yaw (or yaw_deg, or qx,qy,qz,qw), "
    f"or is TUM with no header: {' '.join(_TUM)}",
    may_lack_header=True,
)


def read_pose_table(table: Table) -> Trajectory:
    """Read every usable row, in time order."""
    if not table.header:
        _assume_tum(table)
    trajectory = collect(_rows(table))
    if not len(trajectory):
        raise table.nothing_usable("poses")
    if (skipped := table.skipped.total()) > 1:
        _log.warning("%s", table.error(f"the table ends, with {skipped} rows skipped"))
    return trajectory


def collect(rows: Iterable[Sequence[float]]) -> Trajectory:
    """Sort rows of time, x, y, yaw and COVARIANCE_COLUMNS. A covariance is kept if all have one."""
    values = array("d")
    for row in rows:
        values.extend(row)
    table = np.array(values).reshape(-1, 4 + len(COVARIANCE_COLUMNS))
    table = table[np.argsort(table[:, 0], kind="stable")]
    spread = table[:, 4:]
    known = np.isfinite(spread).all() and (spread[:, :3] > 0).all()
    covariance = spread[:, _COVARIANCE_ORDER].reshape(-1, 3, 3) if known else None
    time, x, y, yaw = table[:, :4].T.copy()
    return Trajectory(time, x, y, yaw, covariance)


def quaternion_yaw(x: float, y: float, z: float, w: float) -> float:
    """Return the heading of a rotation's x axis, or raise ValueError if it is no rotation."""
    if not 0.9 < math.hypot(x, y, z, w) < 1.1:
        raise ValueError("the quaternion's length is not 1")
    return yaw_of_quaternion(x, y, z, w)


def planar_pose(table: Table, row: list[str]) -> tuple[float, float, float]:
    """Return a row's x, y and yaw in metres and radians, or raise ValueError."""
    names = ("x", "y", "yaw") if "yaw" in table.columns else ("x", "y", *_QUATERNION)
    columns = [table.columns[name] for name in names]
    cells = table.numbers([row[column.index] for column in columns])
    values = [cell / (column.per_unit or 1) for cell, column in zip(cells, columns, strict=True)]
    for name, value in zip(names, values, strict=True):
        if not abs(value) <= MAX_COORDINATE:
            raise BadRowError("row with no pose", f"{name} has no usable value")
    x, y, *angle = values
    if len(angle) > 1:
        return x, y, quaternion_yaw(*angle)
    if columns[2].per_unit is None and abs(angle[0]) > math.tau + 0.01:
        raise table.error(
            f"a yaw of {angle[0]:g} is over a full turn in radians, so it may be degrees; "
            "name the column yaw_deg or yaw_rad"
        )
    return x, y, angle[0]


def _assume_tum(table: Table) -> None:
    start = len(table.columns) - 1
    widths = [filled_width(row) - start for row in table.sample]
    usual = max(set(widths), key=widths.count)
    if usual != len(_TUM):
        raise table.error(f"rows have {usual} cells and no header; {POSE_TABLE.wanted}")
    table.name_columns(
        {name: Column(start + at, Heading(name, name)) for at, name in enumerate(_TUM) if at}
    )


def _rows(table: Table) -> Iterator[list[float]]:
    spread = [table.columns.get(name) for name in COVARIANCE_COLUMNS]
    has_covariance = all(spread[:3])
    unknown = [math.nan] * len(spread)
    for row in table:
        try:
            table.check_width(row)
            values = [table.time(row), *planar_pose(table, row)]
            if has_covariance:
                values += table.numbers([row[column.index] if column else "0" for column in spread])
        except ValueError as fault:
            table.skip(fault)
            continue
        yield values if has_covariance else values + unknown
