"""Which axis of a pose file points up.

A ground robot neither moves along that axis nor tilts against it, however its own frame is set.
"""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.rows import POSITION, QUATERNION, rotations

_MOVES = 0.1  # m or rad; more than an uneven floor and a tracker's noise give
_CLEARLY = 3.0  # times as much as about the upright axis
_STEEPEST = 0.3  # the rise of a ramp
_UPRIGHT = 0.9  # the cosine of 26°, which no floor slopes by

_log = logging.getLogger(__name__)


def shown_by_motion(rows: Floats) -> str | None:
    """Return the axis that the motion shows to be up, if it does."""
    if np.isnan(rows[:, POSITION][:, 2]).all():
        return "z"
    x, y, z = _unevenness(rows)
    if y > max(_MOVES, _CLEARLY * z):
        return "z"
    if z > max(_MOVES, _CLEARLY * y):
        return "y" if z > _STEEPEST * x or _shown_by_attitude(rows) == "y" else None
    return "x" if min(y, z) > max(_MOVES, _CLEARLY * x) else None


def choose_up(path: Path, rows: Floats, given: str | None) -> str:
    """Return "y" or "z", and say so unless it is plainly z."""
    shown = shown_by_motion(rows)
    if given:
        if given == "y" and np.isnan(rows[:, POSITION][:, 2]).all():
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
    shown = shown or _shown_by_attitude(rows) or _shown_by_constant_height(rows)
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
    moves = _width(rows[:, POSITION])
    tilts: Floats = np.linalg.norm(_width(rotations(rows[:, QUATERNION])), axis=1)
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
    _, y, z = np.median(rotations(rows[:, QUATERNION]).diagonal(0, 1, 2), axis=0)
    if (y > _UPRIGHT) == (z > _UPRIGHT):
        return None
    return "y" if y > _UPRIGHT else "z"


def _shown_by_constant_height(rows: Floats) -> str | None:
    """A height that never changes by a digit was set, not measured."""
    heights = rows[:, POSITION][:, 2]
    return "z" if np.nanmin(heights) == np.nanmax(heights) else None
