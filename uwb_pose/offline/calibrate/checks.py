"""The refusals of a fit: a result that is absurd, or worse than none."""

from __future__ import annotations

import numpy as np

from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.offline.calibrate.coverage import Coverage
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.calibrate.trial import Trial
from uwb_pose.offline.first_path import LEAST_ALIGNED, rolls, travel_axis
from uwb_pose.pose import Trajectory

_CHECK_REFERENCE = (
    "check the layout, and that any reference poses are in its frame, in metres and on the "
    "ranges' clock"
)
_WORST_RESIDUAL = 3.0  # times the noise that the ranges show by themselves, in the median
_WORST_ERROR = 5.0  # likewise, for the mean error of held-out positions
_CHANCE = 0.1  # the share by which two trials of equal calibrations may differ
_LARGEST_SLOPE = 0.2
_LARGEST_PATTERN = 0.25  # m, five times its prior
_LARGEST_OFFSET = 5.0  # m


def require_explained(regression: Regression) -> None:
    typical = float(np.median(np.abs(regression.ranges.whole_errors(regression.found))))
    if typical > _WORST_RESIDUAL * regression.ranges.readings.noise():
        raise UwbPoseError(
            f"no bias explains these ranges: they stay {typical:.2g} m off; {_CHECK_REFERENCE}"
        )


def is_worse(before: Trial, after: Trial) -> bool:
    return after.position > (1 + _CHANCE) * before.position


def require_gain(regression: Regression, before: Trial, after: Trial) -> None:
    error = f"the calibrated positions are {100 * after.position:.1f} cm off"
    if is_worse(before, after):
        raise UwbPoseError(
            f"{error}, which is worse than {100 * before.position:.1f} cm with no calibration; "
            + _CHECK_REFERENCE
        )
    if after.position > _WORST_ERROR * regression.ranges.readings.noise():
        raise UwbPoseError(f"{error}, which no radio explains; {_CHECK_REFERENCE}")


def require_poses(before: Trial, after: Trial) -> None:
    if not after.share:
        raise UwbPoseError(f"the calibrated ranges give no pose: {after.why_not}")
    if loses_poses(before, after):
        raise UwbPoseError(
            f"calibrated, this recording has a pose {after.share:.0%} of the time, which is worse "
            f"than {before.share:.0%} with no calibration: {after.why_not}"
        )


def require_plausible(calibration: Calibration) -> None:
    for (tag, anchor), bias in calibration.links.items():
        if abs(bias.slope) > _LARGEST_SLOPE or abs(bias.offset) > _LARGEST_OFFSET:
            raise UwbPoseError(
                f"tag {tag} to anchor {anchor} would get an offset of {bias.offset:.2f} m and a "
                f"slope of {bias.slope:.0%}, as no radio has; {_CHECK_REFERENCE}"
            )
    for tag, harmonics in calibration.tag_harmonics.items():
        if (size := abs(harmonics[0])) > _LARGEST_PATTERN:  # the first one acts as a shift
            raise UwbPoseError(
                f"tag {tag} seems to sit {size:.2f} m from its place; {_CHECK_REFERENCE}"
            )


def check_certainty(coverage: Coverage, *, referenced: bool) -> list[Problem]:
    """From one place, or from a small drive with no reference, biases pass for poses."""
    if coverage.sites > 1 and (referenced or not coverage.is_narrow):
        return []
    cause = "this recording covers little, so positions may be no better than with no calibration"
    fix = "record nearer to every anchor; odometry, parked logs or truth help a drive alone"
    return [Problem("gain_unproven", cause, fix)]


def check_travel(samples: Samples) -> list[Problem]:
    """Say why the direction of travel cannot give the yaw, if it cannot."""
    path = Trajectory(samples.knots, samples.path[:, 0], samples.path[:, 1], samples.path[:, 2])
    if rolls(path):
        return []
    axis, fix = (
        travel_axis(path),
        "the robot seems to move sideways; if it does, say so with --sideways",
    )
    if abs(axis) > LEAST_ALIGNED:
        fix = (
            f"the robot drives {np.angle(axis, deg=True) / 2:.0f}° off its x axis; check that the "
            "tags' x in the layout points forward, or give --sideways"
        )
    return [Problem("yaw_offset_unknown", "a constant yaw offset may remain", fix)]


def loses_poses(before: Trial, after: Trial) -> bool:
    return after.share < (1 - _CHANCE) * before.share
