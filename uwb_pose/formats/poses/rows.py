"""Poses as a file has them, in three dimensions, and the planar poses that they stand for."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.entry import MAX_COORDINATE
from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.formats.text.table import BadRowError
from uwb_pose.mount import Transform
from uwb_pose.pose import Trajectory

COVARIANCE_COLUMNS = ("var_x", "var_y", "var_yaw", "cov_xy", "cov_x_yaw", "cov_y_yaw")

# Time, x, y, z, the quaternion's x, y, z and w, yaw, and COVARIANCE_COLUMNS. NaN is "not given".
PoseRow = Sequence[float]
_POSITION, _Z, _QUATERNION, _YAW, _SPREAD = slice(1, 4), 3, slice(4, 8), 8, slice(9, 15)
_WIDTH = 15
_NEEDED = ("x", "y", *["the heading"] * 4)
_COVARIANCE_ORDER = [0, 3, 4, 3, 1, 5, 4, 5, 2]
_LISTED = 20
_CHUNK = 1024  # rows
_MOST_HELD = 1 << 16  # rows that wait for the robot to move, and so to show which axis is up
_MOVES = 0.1  # m or rad; more than an uneven floor and a tracker's noise give
_CLEARLY = 3.0  # times as much as about the upright axis
_STEEPEST = 0.3  # the rise of a ramp
_UPRIGHT = 0.9  # the cosine of 26°, which no floor slopes by

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PoseChoice:
    """What a user may have to say about a file of poses."""

    topic: str | None = None
    option: str = "--topic"  # the flag that names the topic, for messages
    body: str | None = None
    dead_reckoned: bool = False  # whether odometry is wanted, where a bag holds that and more


def pose_row(
    time: float,
    position: Sequence[float],
    turn: Sequence[float] = (),
    spread: Sequence[float] = (math.nan,) * len(COVARIANCE_COLUMNS),
) -> PoseRow:
    """Return a row, or raise ValueError. `turn` is a quaternion with w last, a yaw, or empty."""
    x, y, z = position
    for name, value in zip(_NEEDED, (x, y, *turn), strict=False):
        if not abs(value) <= MAX_COORDINATE:
            raise BadRowError("row with no pose", f"{name} has no usable value")
    if len(turn) == 4 and not 0.9 < math.hypot(*turn) < 1.1:
        raise ValueError("the quaternion's length is not 1")
    quaternion = turn if len(turn) == 4 else (math.nan,) * 4
    yaw = turn[0] if len(turn) == 1 else math.nan
    return time, x, y, z if abs(z) <= MAX_COORDINATE else math.nan, *quaternion, yaw, *spread


def planar(path: Path, rows: Iterable[PoseRow], up: str | None) -> Trajectory:
    """Return the planar poses in time order."""
    table = _stack(rows)
    table = table[np.argsort(table[:, 0], kind="stable")]
    return _seen_from_above(table, _choose_up(path, table, up))


def planar_chunks(path: Path, rows: Iterator[PoseRow], up: str | None) -> Iterator[Trajectory]:
    """Stream the planar poses in the rows' order."""
    chunk = more = _stack(islice(rows, _CHUNK))
    while len(more) and len(chunk) < _MOST_HELD and not _shown_by_motion(chunk):
        more = _stack(islice(rows, len(chunk)))
        chunk = np.concatenate([chunk, more])
    up = _choose_up(path, chunk, up)
    while len(chunk):
        yield _seen_from_above(chunk, up)
        chunk = _stack(islice(rows, _CHUNK))


def _stack(rows: Iterable[PoseRow]) -> Floats:
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, _WIDTH)


def _rotations(rows: Floats) -> Floats:
    """Return the matrices, (n, 3, 3), of the rows' quaternions."""
    turn = Transform(turn=tuple(rows[:, _QUATERNION].T))
    return np.array([turn.rotate(axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]).T


def _seen_from_above(rows: Floats, up: str) -> Trajectory:
    """Return the planar poses in the rows' order. The yaw is NaN where the file gives none.

    The yaw is the heading of the body's x axis. A covariance is kept if every row has one.
    """
    across, sign = (1, 1) if up == "z" else (2, -1)
    rows = rows[np.isfinite(rows[:, _POSITION][:, across])]
    position, forward = rows[:, _POSITION], _rotations(rows)[:, :, 0]
    heading = np.arctan2(sign * forward[:, across], forward[:, 0])
    yaw = np.where(np.isnan(heading), rows[:, _YAW], heading)
    covariance = rows[:, _SPREAD][:, _COVARIANCE_ORDER].reshape(-1, 3, 3)
    size = 2 if np.isnan(yaw).all() else 3
    needed = covariance[:, :size, :size]
    known = up == "z" and np.isfinite(needed).all() and (needed.diagonal(0, 1, 2) > 0).all()
    x, y = position[:, 0].copy(), sign * position[:, across]
    return Trajectory(rows[:, 0].copy(), x, y, yaw, covariance if known else None)


class WhichBodyError(UwbPoseError):
    """The file follows several bodies, and none of them was named."""


def choose_body(path: Path, names: Collection[str], wanted: str | None) -> str:
    """Return the only name, or the one that is wanted."""
    matches = [name for name in names if not wanted or tidy(name) == tidy(wanted)]
    if len(matches) == 1:
        return matches[0]
    cause = f"holds no body {quoted(wanted)}" if wanted else "holds several bodies"
    listed = ", ".join(map(quoted, sorted(names)[:_LISTED])) + ", ..." * (len(names) > _LISTED)
    raise WhichBodyError(f"{path} {cause}; give --body one of {listed}")


def _shown_by_motion(rows: Floats) -> str | None:
    """Return the axis that the motion shows to be up, if it does.

    A ground robot neither moves along that axis nor tilts against it, however its own frame is set.
    """
    if np.isnan(rows[:, _Z]).all():
        return "z"
    x, y, z = _unevenness(rows)
    if y > max(_MOVES, _CLEARLY * z):
        return "z"
    if z > max(_MOVES, _CLEARLY * y):
        return "y" if z > _STEEPEST * x or _shown_by_attitude(rows) == "y" else None
    return "x" if min(y, z) > max(_MOVES, _CLEARLY * x) else None


def _choose_up(path: Path, rows: Floats, given: str | None) -> str:
    """Return "y" or "z", and say so unless it is plainly z."""
    shown = _shown_by_motion(rows)
    if given:
        if given == "y" and np.isnan(rows[:, _Z]).all():
            raise UwbPoseError(f"{path} has no z, so y cannot be up; leave --up out")
        if shown not in (None, given):
            _log.warning("%s: %s seems to be up, not %s; check --up", path, shown, given)
        return given
    if shown == "x":
        raise UwbPoseError(
            f"{path}: the robot moves in y and z, so x seems to be up; "
            "export it with z or y up, or give --up z if it does climb"
        )
    if shown is None and (uneven := _unevenness(rows))[2] > max(_MOVES, _CLEARLY * uneven[1]):
        raise UwbPoseError(
            f"{path}: the robot drives along x and strays in z, as on a ramp or with y up; "
            "give --up z or --up y"
        )
    # A height that never changes by a digit was set, not measured.
    is_level = shown is None and np.nanmin(rows[:, _Z]) == np.nanmax(rows[:, _Z])
    shown = shown or _shown_by_attitude(rows) or ("z" if is_level else None)
    if shown == "y":
        _log.warning(
            "%s: y is up in this file, so its x and -z are taken as x and y; if not, give --up z",
            path,
        )
    elif shown is None:
        _log.warning("%s: the poses do not show which axis is up; taking z, or give --up y", path)
    return shown or "z"


def _unevenness(rows: Floats) -> Floats:
    """Return how far the robot moves along each axis, plus how far it tilts against it."""
    moves = _width(rows[:, _POSITION])
    tilts: Floats = np.linalg.norm(_width(_rotations(rows)), axis=1)
    return moves + tilts


def _width(values: Floats) -> Floats:
    """Return the range over the rows, without the few wild ones of a tracker that lost the body."""
    values = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    if not len(values):
        return np.zeros(values.shape[1:])
    width: Floats = np.ptp(np.percentile(values, (2, 98), axis=0), axis=0)
    return width


def _shown_by_attitude(rows: Floats) -> str | None:
    """A robot that stands, or drives along x, has only its attitude to tell."""
    _, y, z = np.median(_rotations(rows).diagonal(0, 1, 2), axis=0)
    if (y > _UPRIGHT) == (z > _UPRIGHT):
        return None
    return "y" if y > _UPRIGHT else "z"
