"""From samples to a calibration: fit the terms, and try them in the tracker."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.analysis.scoring import POSITION_CHI2_95, YAW_CHI2_95
from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.calibrate import checks
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression, Residuals
from uwb_pose.offline.first_path import replay
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.recording import FEW_READINGS, Progress, unseen
from uwb_pose.offline.terms import COMMON_OFFSET, TAG_BEARING
from uwb_pose.offline.unknowns import Between
from uwb_pose.pose import Trajectory, wrap_angle
from uwb_pose.tracking.estimator import EstimatorSettings

_SLACK = 1.5  # ranging periods that one pose stands for
_CHANCE = 0.1  # the share by which two trials of equal calibrations may differ
_WORST_ERROR = 5.0  # of held-out positions, in units of the noise that the ranges show
_KEPT_POSES = 0.5  # the least share; a calibration also shows more paths to be blocked
_SCALES = 1.0, 10.0  # the least and the most; another drive will not beat the bound either
# The share of the variance that unfitted terms add which is left, as the tracker learns them too.
_LEFT_OF_UNSEEN = 0.5


class Trial(NamedTuple):
    position: float  # m, the mean error; NaN with no pose
    yaw: float  # rad, likewise
    scales: Floats  # of the position's and the yaw's sigma, for 95% of the errors to lie within
    share: float  # of the time that has an estimate
    why_not: str
    sigmas: Floats  # m and rad; the position's and the yaw's, that few poses exceed


class Fit(NamedTuple):
    calibration: Calibration
    residuals: Residuals
    terms: list[str]
    left_out: list[str]  # the model's other terms, for which the data showed no gain
    before: Trial
    after: Trial
    advice: list[str]
    problems: list[Problem]
    against: str | None = None  # what the trials' errors rest on, if there is a reference
    yaw_offset: float | None = None  # rad, taken from the direction of travel


def fit_known_poses(
    layout: Layout, samples: Samples, model: Mapping[str, str], report: Progress = unseen
) -> Fit:
    """Fit to ranges whose poses were measured. Raises `UwbPoseError` if that does no good."""
    coverage, regression = checks.Coverage(layout, samples.path), Regression(layout, samples, None)
    problems = checks.check_fit(regression, coverage, referenced=True)
    report(0.4)
    chosen = regression.choose({term: model[term] for term in model if coverage.supports(term)})
    folds = len(regression.folds)
    before = _trial(regression, [None] * folds)  # each starts cold, as with a calibration
    report(0.7)
    for terms in (chosen, [COMMON_OFFSET]):
        calibration, after = regression.fit(terms), _trial(regression, regression.held_out())
        if not (worse := after.position > (1 + _CHANCE) * before.position):
            break
    if worse or after.position > _WORST_ERROR * regression.ranges.readings.noise:
        than = f"is worse than {100 * before.position:.1f} cm with no calibration"
        raise UwbPoseError(
            f"the calibrated positions are {100 * after.position:.1f} cm off, which "
            f"{than if worse else 'no radio explains'}; {checks.CHECK_REFERENCE}"
        )

    # The held-out errors speak of the recorded places alone. The rest of the room adds to them.
    here = regression.added_variance(samples.path) * (folds > 1)
    beyond = _LEFT_OF_UNSEEN * np.maximum(regression.added_variance() - here, 0)
    fit = _finished(regression, model, calibration, before, after, beyond)
    against = "held out" if folds > 1 else "on the fitted data"
    return fit._replace(advice=fit.advice + coverage.advice(), problems=problems, against=against)


def fit_free_poses(
    layout: Layout,
    samples: Samples,
    model: Mapping[str, str],
    report: Progress = unseen,
    *,
    sideways: bool,
) -> Fit:
    """Fit the biases and the poses together. `samples` holds a first guess of the path."""
    coverage = checks.Coverage(layout, samples.path)
    if coverage.sites < checks.ENOUGH_SITES:
        raise UwbPoseError(
            "the robot hardly moves, so biases cannot be told from poses; drive around the room, "
            "or measure where it stood and use --parked"
        )
    problems = [] if sideways or len(samples.recording.odometry) else checks.check_travel(samples)
    rolls = not (sideways or problems) and TAG_BEARING in model
    motion = MotionFactors(samples.recording, samples.knots, rolls=rolls)
    regression = Regression(layout, samples, motion)
    problems += checks.check_fit(regression, coverage, referenced=False)
    report(0.4)
    calibration, before = regression.fit(regression.choose(model)), _trial(regression, [None])
    report(0.7)
    after = _trial(regression, [calibration])

    # What all poses share does not show against the fitted path.
    fit = _finished(regression, model, calibration, before, after, regression.added_variance())
    turned = float(np.angle(np.mean(np.exp(1j * (regression.unknowns.path - samples.path)[:, 2]))))
    offset = turned if rolls and TAG_BEARING in fit.terms else None
    return fit._replace(advice=fit.advice + coverage.advice(), problems=problems, yaw_offset=offset)


def _finished(
    regression: Regression,
    model: Mapping[str, str],
    calibration: Calibration,
    before: Trial,
    after: Trial,
    beyond: Floats,
) -> Fit:
    """Set the error scales, with the variances `beyond` the trial's. Check what poses they cost."""
    checks.require_plausible(calibration)
    limits, scales = EstimatorSettings(), np.clip(np.sqrt(after.scales**2 + beyond), *_SCALES)
    position, yaw = scales.tolist()
    calibration = replace(calibration, position_error_scale=position, yaw_error_scale=yaw)
    # Where wider sigmas may pass the limits, only another run tells the share.
    at_limit = np.any(scales * after.sigmas > (limits.max_position_sigma, limits.max_yaw_sigma))
    if at_limit or after.share <= _KEPT_POSES * before.share:
        final = _trial(regression, [calibration])
        after = after._replace(share=final.share, why_not=final.why_not)
    if not after.share:
        raise UwbPoseError(f"the calibrated ranges give no pose: {after.why_not}")
    if after.share < _KEPT_POSES * before.share:
        raise UwbPoseError(
            f"calibrated, this recording has a pose {after.share:.0%} of the time, which is worse "
            f"than {before.share:.0%} with no calibration: {after.why_not}"
        )
    gaps = f"this recording has a pose only {after.share:.0%} of the time: {after.why_not}"
    advice, terms = [gaps] * (after.share < 1 - _CHANCE), regression.chosen
    left_out = [term for term in model if term not in terms]
    return Fit(calibration, regression.residuals(), terms, left_out, before, after, advice, [])


def _trial(regression: Regression, calibrations: Sequence[Calibration | None]) -> Trial:
    """Try one calibration on the whole recording, or one for each fold on that fold."""
    layout, samples = regression.layout, regression.samples
    recording = samples.recording.thinned(4 * FEW_READINGS)  # the tracker is slower than the fit
    one_tag = len(np.unique(layout.links.tag[recording.readings.link])) == 1
    if not one_tag:  # the error scales are those of the default pose
        recording = recording.without("odometry", "gyro")
    fold = samples.fold[Between.of(samples.knots, recording.readings.time).knot]
    fold = fold * (len(calibrations) > 1)
    replays = [
        replay(layout, calibrations[number], recording.select(fold == number))
        for number in np.unique(fold).tolist()
    ]
    poses = Trajectory.from_poses(pose for it in replays for pose in it.poses)
    true, covariance = regression.trajectory().at(poses.time), poses.covariance
    assert covariance is not None
    shift, turn = np.c_[poses.x - true.x, poses.y - true.y], wrap_angle(poses.yaw - true.yaw)
    weighted = np.linalg.solve(covariance[:, :2, :2], shift[..., None])[..., 0]
    scores = np.sum(shift * weighted, axis=1), turn**2 / covariance[:, 2, 2]
    variances = covariance[:, 0, 0] + covariance[:, 1, 1], covariance[:, 2, 2]

    stamps, reach = recording.stamps, _SLACK * recording.readings.period / 2
    found = np.sort(poses.time[np.isfinite(turn) | one_tag])
    return Trial(
        _mean(np.hypot(*shift.T)),
        _mean(np.abs(turn)),
        np.sqrt(_percentiles(scores, 95) / (POSITION_CHI2_95, YAW_CHI2_95)),
        float(np.mean(found.searchsorted(stamps + reach) > found.searchsorted(stamps - reach))),
        min(replays, key=lambda it: len(it.poses)).why_not,
        np.sqrt(_percentiles(variances, 99)),
    )


def _mean(values: Floats) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _percentiles(rows: Sequence[Floats], percent: float) -> Floats:
    return np.array([np.nanpercentile(it, percent) if np.isfinite(it).any() else 0 for it in rows])
