"""From samples to a calibration: fit, choose the terms on held-out data, and check the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.calibrate import checks
from uwb_pose.offline.calibrate.coverage import ENOUGH_SITES, Coverage
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression, Residuals
from uwb_pose.offline.calibrate.trial import Trial, added_variance, room_poses, trial
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.recording import Progress, unseen
from uwb_pose.offline.terms import COMMON_OFFSET, TAG_BEARING
from uwb_pose.tracking.estimator import EstimatorSettings

_SCALES = 1.0, 10.0  # the least and the most; another drive will not beat the bound either
# The share of the variance that unfitted terms add which is left, as the tracker learns them too.
_LEFT_OF_UNSEEN = 0.5


@dataclass(frozen=True, eq=False)
class Fit:
    calibration: Calibration
    residuals: Residuals
    terms: list[str]
    left_out: list[str]  # the model's other terms, for which the data showed no gain
    before: Trial
    after: Trial
    advice: list[str]
    problems: list[Problem] = field(default_factory=list)
    against: str | None = None  # what the trials' errors rest on, if there is a reference
    yaw_offset: float | None = None  # rad, taken from the direction of travel


def fit_known_poses(
    layout: Layout, samples: Samples, model: Mapping[str, str], report: Progress = unseen
) -> Fit:
    """Fit to ranges whose poses were measured. Raises `UwbPoseError` if that does no good."""
    coverage, regression = Coverage.of(layout, samples.path), Regression(layout, samples, None)
    problems = checks.check_fit(regression, coverage, referenced=True)
    report(0.4)
    chosen = regression.choose({term: model[term] for term in model if coverage.supports(term)})
    folds = range(len(regression.folds))
    before = trial(regression, [None for _ in folds])  # each starts cold, as with a calibration
    report(0.7)
    for terms in (chosen, [COMMON_OFFSET]):
        sigma = regression.fit(terms)
        others = (regression.without(fold, terms) for fold in folds)
        after = trial(regression, [regression.terms.calibration(it, sigma) for it in others])
        if not checks.is_worse(before, after):
            break
    checks.require_gain(regression, before, after)

    # The held-out errors speak of the recorded places alone. The rest of the room adds to them.
    here = added_variance(regression, samples.path, sigma) * (len(folds) > 1)
    room = added_variance(regression, room_poses(regression), sigma)
    beyond = _LEFT_OF_UNSEEN * np.maximum(room - here, 0)
    fit = _finished(regression, coverage, model, terms, sigma, (before, after), beyond)
    against = "held out" if len(folds) > 1 else "on the fitted data"
    return replace(fit, against=against, problems=problems)


def fit_free_poses(
    layout: Layout,
    samples: Samples,
    model: Mapping[str, str],
    report: Progress = unseen,
    *,
    sideways: bool,
) -> Fit:
    """Fit the biases and the poses together. `samples` holds a first guess of the path."""
    coverage = Coverage.of(layout, samples.path)
    if coverage.sites < ENOUGH_SITES:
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
    sigma = regression.fit(terms := regression.choose(model))
    before = trial(regression, [None])
    report(0.7)
    after = trial(regression, [regression.terms.calibration(regression.unknowns.bias, sigma)])

    # What all poses share does not show against the fitted path.
    room = added_variance(regression, room_poses(regression), sigma)
    fit = _finished(regression, coverage, model, terms, sigma, (before, after), room)
    turned = float(np.angle(np.mean(np.exp(1j * (regression.unknowns.path - samples.path)[:, 2]))))
    yaw_offset = turned if rolls and TAG_BEARING in terms else None
    return replace(fit, yaw_offset=yaw_offset, problems=problems)


def _finished(
    regression: Regression,
    coverage: Coverage,
    model: Mapping[str, str],
    terms: list[str],
    sigma: Floats,
    trials: tuple[Trial, Trial],
    beyond: Floats,
) -> Fit:
    """Set the error scales, with the variances `beyond` the trial's. Check what poses they cost."""
    (before, after), limits = trials, EstimatorSettings()
    scales = np.clip(np.sqrt(after.scales**2 + beyond), *_SCALES)
    calibration = regression.terms.calibration(regression.unknowns.bias, sigma)
    checks.require_plausible(calibration)
    position, yaw = scales.tolist()
    calibration = replace(calibration, position_error_scale=position, yaw_error_scale=yaw)
    # Where wider sigmas may pass the limits, only another run tells the share.
    at_limit = np.any(scales * after.sigmas > (limits.max_position_sigma, limits.max_yaw_sigma))
    if at_limit or not after.share or checks.loses_poses(before, after):
        final = trial(regression, [calibration])
        after = after._replace(share=final.share, why_not=final.why_not)
        checks.require_poses(before, after)
    gaps = f"this recording has a pose only {after.share:.0%} of the time: {after.why_not}"
    advice = [gaps] * (after.share < 1 - checks.CHANCE) + coverage.advice()
    left_out = [term for term in model if term not in terms]
    return Fit(calibration, regression.residuals(), terms, left_out, before, after, advice)
