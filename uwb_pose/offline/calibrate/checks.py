"""The warnings and refusals of a fit: a result that is absurd, or worse than none."""

import numpy as np

from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.models import parameters
from uwb_pose.offline.calibrate.coverage import Coverage
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.calibrate.trial import Trial
from uwb_pose.offline.first_path import LEAST_ALIGNED, rolls, travel_axis
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import STEPS, BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import FEW_READINGS
from uwb_pose.offline.terms import OFFSETS, TAG_BEARING, Terms
from uwb_pose.pose import Trajectory

_CHECK_REFERENCE = (
    "check the layout, and that any reference poses are in its frame, in metres and on the "
    "ranges' clock"
)
_WORST_RESIDUAL = 3.0  # times the noise that the ranges show by themselves, in the median
_WORST_ERROR = 5.0  # likewise, for the mean error of held-out positions
CHANCE = 0.1  # the share by which two trials of equal calibrations may differ
_KEPT_POSES = 0.5  # the least share; a calibration also shows more paths to be blocked
_LARGEST_SLOPE = 0.2  # three times that of the worst radio that was recorded
_LARGEST_OFFSET = 5.0  # m
_SUSPICIOUS = 0.25  # m; an anchor's antenna pattern passes for a shift of up to 0.15 m
_OUTLIERS = 0.02  # the share of an anchor's ranges that may read short


def check_fit(regression: Regression, coverage: Coverage, *, referenced: bool) -> list[Problem]:
    typical = regression.scatter()
    if typical > _WORST_RESIDUAL * regression.ranges.readings.noise:
        raise UwbPoseError(
            f"no bias explains these ranges: they stay {typical:.2g} m off; {_CHECK_REFERENCE}"
        )
    # From one place, or from a small drive with no reference, biases pass for poses.
    unproven = coverage.sites < 2 or (coverage.is_narrow and not referenced)
    cause = "this recording covers little, so positions may be no better than with no calibration"
    fix = "record nearer to every anchor; odometry, parked logs or truth help a drive alone"
    return check_anchors(regression) + [Problem("gain_unproven", cause, fix)] * unproven


def is_worse(before: Trial, after: Trial) -> bool:
    return after.position > (1 + CHANCE) * before.position


def require_gain(regression: Regression, before: Trial, after: Trial) -> None:
    error = f"the calibrated positions are {100 * after.position:.1f} cm off"
    if is_worse(before, after):
        raise UwbPoseError(
            f"{error}, which is worse than {100 * before.position:.1f} cm with no calibration; "
            + _CHECK_REFERENCE
        )
    if after.position > _WORST_ERROR * regression.ranges.readings.noise:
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
        if (size := abs(harmonics[0])) > _SUSPICIOUS:  # the first one acts as a shift
            raise UwbPoseError(
                f"tag {tag} seems to sit {size:.2f} m from its place; {_CHECK_REFERENCE}"
            )


def check_travel(samples: Samples) -> list[Problem]:
    """Say why the direction of travel cannot give the yaw, if it cannot."""
    path = Trajectory(samples.knots, *samples.path.T[:3])
    if rolls(path):
        return []
    fix = "the robot seems to move sideways; if it does, say so with --sideways"
    if abs(axis := travel_axis(path)) > LEAST_ALIGNED:
        fix = (
            f"the robot drives {np.angle(axis, deg=True) / 2:.0f}° off its x axis; check that the "
            "tags' x in the layout points forward, or give --sideways"
        )
    return [Problem("yaw_offset_unknown", "a constant yaw offset may remain", fix)]


def loses_poses(before: Trial, after: Trial) -> bool:
    return after.share < _KEPT_POSES * before.share


def check_anchors(regression: Regression) -> list[Problem]:
    """Hold the path, and name an anchor that the ranges then place elsewhere than the layout does.

    Raises `UwbPoseError` where most anchors are off: then it is the reference's frame that is.
    """
    layout, samples = regression.layout, regression.samples
    readings = samples.recording.thinned(FEW_READINGS).readings
    terms = Terms(layout, readings, (OFFSETS, TAG_BEARING))
    ranges = RangeFactors(layout, readings, samples.knots, terms)
    problem, heard = BatchProblem(ranges, regression.unknowns.path), np.unique(ranges.anchor)
    free = Free(path=False, anchors=parameters.MISPLACED * np.array([1, 1, 0]))
    places, root = problem.solve(free, STEPS // 2).anchors[heard, :2], problem.anchor_root()[heard]
    shift = places - layout.anchor_positions[heard, :2]
    weighted = np.linalg.solve(root @ root.swapaxes(1, 2), shift[..., None])[..., 0]
    size, sure = np.hypot(*shift.T), np.sum(shift * weighted, axis=1) > parameters.SHORT_TAIL**2
    if (usual := np.median(size)) > max(_SUSPICIOUS, readings.noise) and sure.mean() >= 0.5:
        raise UwbPoseError(
            f"the ranges place most anchors about {usual:.2f} m from where the layout does; "
            "check the layout, and that any reference poses are in its frame"
        )
    off = (size > max(_SUSPICIOUS, 2 * usual)) & sure
    # An anchor that is mostly blocked seems farther off, but from there its clear ranges are short.
    short = problem.whole_errors() < -parameters.SIGNIFICANT * readings.noise
    off &= (np.bincount(ranges.anchor, short - _OUTLIERS) < 0)[heard]
    ids = layout.anchor_ids[heard[off]]
    return [
        Problem(
            "anchor_misplaced",
            f"anchor {anchor} seems to stand {metres:.2f} m from its surveyed position, "
            f"near [{x:.2f}, {y:.2f}]",
            f"measure it again or run 'survey --refit {anchor}', and calibrate once more",
        )
        for anchor, metres, (x, y) in zip(ids, size[off], places[off], strict=True)
    ]
