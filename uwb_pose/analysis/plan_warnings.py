"""What is wrong with a layout, that the bound on its errors does not show."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.protocol import NEAREST

_NARROW = 0.1  # anchors whose width is below this share of their length are nearly collinear
_CLOSE_TAGS = 2.0  # sigmas; nearer than this, noise hides which tag is which


def anchor_problems(anchors: Complexes) -> Iterator[Problem]:
    if len(np.unique(anchors)) < 3:
        cause = "the anchors stand in fewer than three places, so they are collinear"
        yield Problem("too few anchors", cause, "put up at least three, not on one line")
        return
    length, width = _extent(anchors)
    if width < _NARROW * length:
        yield Problem(
            "collinear anchors",
            f"the anchors are collinear or nearly so ({length:.1f} m along a line, {width:.2f} m "
            "across it), so the robot can be taken for its mirror image, which the bound ignores",
            "move an anchor well off that line",
        )


def nearest_problems(anchors: Complexes, spots: Complexes) -> Iterator[Problem]:
    places = spots.ravel()
    length, width = _extent(anchors[np.abs(anchors - places[:, None]).argsort()[:, :NEAREST]])
    if (in_line := width < _NARROW * length).any():
        spot = places[in_line.argmax()]
        yield Problem(
            "collinear nearest four",
            f"in {in_line.mean():.0%} of the area, as at {spot.real:.1f}, {spot.imag:.1f}, the "
            "nearest four anchors are collinear, so the robot can be taken for its mirror image",
            "use Node_Frame3 on each tag, or put the anchors on opposite walls in turn",
        )


def tag_problems(layout: Layout, sigma: float, odometry: bool) -> Iterator[Problem]:
    tags = planar(layout.tag_positions)
    if len(tags) < 2:
        if not odometry:
            fix = "use wheel odometry (see --odometry), or mount a second tag far from the first"
            yield Problem("one tag", "one tag alone gives a position and no heading", fix)
        return
    first, second = np.triu_indices(len(tags), 1)
    gaps = np.abs(tags[first] - tags[second])
    if gaps.min() < _CLOSE_TAGS * sigma:
        one, other = (layout.tag_ids[rows[gaps.argmin()]] for rows in (first, second))
        yield Problem(
            "tags too close",
            f"tags {one} and {other} are too close together ({100 * gaps.min():.1f} cm apart in x "
            f"and y) to give a yaw with {100 * sigma:g} cm of noise",
            "mount them as far apart as the robot allows",
        )


def planar(positions: Floats) -> Complexes:
    return np.asarray(positions[:, 0] + 1j * positions[:, 1], dtype=complex)


def _extent(anchors: Complexes) -> tuple[Floats, Floats]:
    """Return the length and the width of each set of anchors, which is the last axis."""
    centred = anchors - anchors.mean(axis=-1, keepdims=True)
    local = centred / np.exp(0.5j * np.angle(np.sum(centred**2, axis=-1, keepdims=True)))
    return np.ptp(local.real, axis=-1), np.ptp(local.imag, axis=-1)
