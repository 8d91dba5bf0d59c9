"""Divide and conquer: locate each tag alone, then fit the robot to the tags."""

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import Links
from uwb_pose.snapshot.baselines.squared_ranges import SquaredRanges, dot_columns

# Anchors that stray from a line by less than this part of their spread count as collinear.
_FLATNESS = 1e-3


def dac(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """Return position and rotation. A tag that its own anchors cannot locate is left out."""
    model = SquaredRanges.of(links, measured, sigma)
    known = model.planar2 - model.sigma**2 - np.abs(model.anchor) ** 2
    on_robot, in_room = [], []
    for tag in np.unique(links.tag_row):
        rows = links.tag_row == tag
        anchor = model.anchor[rows]
        # Centring the columns eliminates the free unknown |p|².
        design = dot_columns(-2 * (anchor - anchor.mean()))
        place, _, rank, _ = np.linalg.lstsq(design, known[rows] - known[rows].mean(), _FLATNESS)
        if rank == 2:
            on_robot.append(model.tag[rows][0])
            in_room.append(complex(*place))
    if len(set(on_robot)) < 2:
        raise NoPoseError(
            "too few tags located",
            "DAC needs two tags that each reach three anchors off a line; gn-uls needs less",
        )

    # The appendix's least squares, with the rotation's length left free.
    tag, located = np.array(on_robot), np.array(in_room)
    arm = tag - tag.mean()
    rotation = complex(np.vdot(arm, located - located.mean()) / np.vdot(arm, arm))
    if not abs(rotation) > 1e-6:
        raise NoPoseError("no yaw", "the ranges put every tag in one place; check the tags' ids")
    position = complex(located.mean() - rotation * tag.mean())
    return model.in_metres(position), rotation / abs(rotation)
