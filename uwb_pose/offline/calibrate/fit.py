"""From samples to a calibration: fit, choose the terms on held-out data, and check the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.calibrate import checks, forecast
from uwb_pose.offline.calibrate.anchor_check import check_anchors
from uwb_pose.offline.calibrate.coverage import Coverage
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression, Residuals
from uwb_pose.offline.calibrate.trial import Trial, trial
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.terms import COMMON_OFFSET, TAG_BEARING
from uwb_pose.tracking.estimator import EstimatorSettings

_SCALES = 1.0, 10.0  # the least and the most; another drive will not beat the bound either
# The share of the variance that unfitted terms add which is left, as the tracker learns them too.
_LEFT_OF_UNSEEN = 0.5
_ENOUGH_POSES = 0.9  # of the time


@dataclass(frozen=True, eq=False)
class Fit:
    calibration: Calibration
    residuals: Residuals
    terms: list[str]
    left_out: list[str]  # the model's other terms, for which the data showed no gain
    before: Trial
    after: Trial
    against: str | None  # what the trials' errors rest on; None with no reference
    yaw_offset: float | None  # rad, taken from the direction of travel
    problems: list[Problem]
    advice: list[str]


def fit_known_poses(
    layout: Layout,
    samples: Samples,
    model: Mapping[str, str],
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit to ranges whose poses were measured. Raises `UwbPoseError` if that does no good."""
    coverage, report = Coverage.of(layout, samples.path), progress or (lambda _: None)
    regression = Regression(layout, samples, None)
    report(0.4)
    checks.require_explained(regression)
    problems = check_anchors(regression, coverage.sites)
    chosen = regression.choose({term: model[term] for term in model if coverage.supports(term)})
    before = trial(regression, [None])
    report(0.7)
    for terms in (chosen, [COMMON_OFFSET]):
        regression.fit(terms)
        residuals = regression.residuals()
        sigma = regression.sigma(residuals)
        unseen = (regression.without(fold, terms) for fold in range(len(regression.folds)))
        after = trial(regression, [regression.terms.calibration(it, sigma) for it in unseen])
        if not checks.is_worse(before, after):
            break
    checks.require_gain(regression, before, after)
    problems += checks.check_certainty(coverage, referenced=True)

    # The held-out errors speak of the recorded places alone. The rest of the room adds to them.
    held_out = len(regression.folds) > 1
    here = forecast.added_variance(regression, forecast.recorded_poses(regression), sigma)
    room = forecast.added_variance(regression, forecast.room_poses(regression), sigma)
    unseen_variance = _LEFT_OF_UNSEEN * np.maximum(room - here * held_out, 0)
    calibration, after = _scaled(regression, sigma, before, after, unseen_variance)
    return Fit(
        calibration,
        residuals,
        terms,
        [term for term in model if term not in terms],
        before,
        after,
        "held out" if held_out else "on the fitted data",
        None,
        problems,
        _advice(coverage, after),
    )


def fit_free_poses(
    layout: Layout,
    samples: Samples,
    model: Mapping[str, str],
    progress: Callable[[float], None] | None = None,
    *,
    sideways: bool,
) -> Fit:
    """Fit the biases and the poses together. `samples` holds a first guess of the path."""
    coverage, report = Coverage.of(layout, samples.path), progress or (lambda _: None)
    if coverage.sites < 4:
        raise UwbPoseError(
            "the robot hardly moves, so biases cannot be told from poses; drive around the room, "
            "or measure where it stood and use --parked"
        )
    problems = [] if sideways or len(samples.recording.odometry) else checks.check_travel(samples)
    rolls = not (sideways or problems) and TAG_BEARING in model
    regression = Regression(
        layout, samples, MotionFactors(samples.recording, samples.knots, rolls=rolls)
    )
    report(0.4)
    checks.require_explained(regression)
    problems += check_anchors(regression, coverage.sites)
    terms = regression.choose(model)
    regression.fit(terms)
    residuals = regression.residuals()
    sigma = regression.sigma(residuals)
    before = trial(regression, [None])
    report(0.7)
    after = trial(regression, [regression.terms.calibration(regression.found.bias, sigma)])
    checks.require_poses(before, after)
    problems += checks.check_certainty(coverage, referenced=False)

    # What all poses share does not show against the fitted path.
    room = forecast.added_variance(regression, forecast.room_poses(regression), sigma)
    calibration, after = _scaled(regression, sigma, before, after, room)
    turned = np.mean(np.exp(1j * (regression.found.path - samples.path)[:, 2]))
    return Fit(
        calibration,
        residuals,
        terms,
        [term for term in model if term not in terms],
        before,
        after,
        None,
        math.atan2(turned.imag, turned.real) if rolls and TAG_BEARING in terms else None,
        problems,
        _advice(coverage, after),
    )


def _scaled(
    regression: Regression, sigma: Floats, before: Trial, after: Trial, unseen: Floats
) -> tuple[Calibration, Trial]:
    """Return the calibration with its error scales, and its trial with the poses that they cost."""
    scales, limits = np.clip(np.sqrt(after.scales**2 + unseen), *_SCALES), EstimatorSettings()
    calibration = regression.terms.calibration(regression.found.bias, sigma)
    checks.require_plausible(calibration)
    calibration = replace(
        calibration, position_error_scale=scales.item(0), yaw_error_scale=scales.item(1)
    )
    # Folds start cold, and wider sigmas may pass the limits. Then only a whole run tells the share.
    at_limit = np.any(scales * after.sigmas > (limits.max_position_sigma, limits.max_yaw_sigma))
    if at_limit or not after.share or checks.loses_poses(before, after):
        final = trial(regression, [calibration])
        after = after._replace(share=final.share, why_not=final.why_not)
        checks.require_poses(before, after)
    return calibration, after


def _advice(coverage: Coverage, after: Trial) -> list[str]:
    if after.share >= _ENOUGH_POSES:
        return coverage.advice()
    gaps = f"this recording has a pose only {after.share:.0%} of the time: {after.why_not}"
    return [gaps, *coverage.advice()]
