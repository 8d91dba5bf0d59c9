"""From samples to a calibration: fit, choose the terms on held-out data, and check the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.analysis.scoring import POSITION_CHI2_95, YAW_CHI2_95
from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.anchor_check import check_survey
from uwb_pose.offline.coverage import Coverage
from uwb_pose.offline.heading import yaw_offset
from uwb_pose.offline.regression import Normal, Regression, solve
from uwb_pose.offline.samples import Samples, estimate
from uwb_pose.offline.terms import OFFSETS, SLOPE, TAG_BEARING, Terms
from uwb_pose.pose import wrap_angle

_WORTHWHILE = 0.005  # the share of the held-out error that a term must remove
_ANCHOR_PRIOR = 0.06  # m
# With free poses, anchor terms can also shift, turn and stretch the whole room.
_FREE_ANCHOR_PRIOR = 0.025  # m
# With no reference the pose errors are unknown. These held on the tuning recording.
_UNCHECKED_ERROR_SCALES = (1.7, 1.0)
_WORST_RESIDUAL = 0.35  # m


@dataclass(frozen=True)
class PoseError:
    """Mean errors against the reference poses."""

    position: float  # m
    yaw: float  # rad


@dataclass(frozen=True, eq=False)
class Fit:
    calibration: Calibration
    regression: Regression
    terms: list[str]
    before: PoseError | None  # None with no reference
    after: PoseError | None
    held_out: bool  # whether `after` is on data that the fit did not see
    yaw_offset: float | None  # rad, taken from the direction of travel
    problems: list[Problem]
    advice: list[str]


def fit_known_poses(layout: Layout, samples: Samples, model: Mapping[str, str]) -> Fit:
    """Fit to batches whose poses were measured."""
    coverage = Coverage.of(layout, samples.poses)
    terms = Terms(layout, float(np.median(samples.range)), anchor_prior=_ANCHOR_PRIOR)
    regression = Regression(layout, terms, samples, free_poses=False)
    chosen = _fit_and_choose(regression, terms, model, coverage, steps=3)
    sigma, folds = regression.sigma(), regression.folds()
    calibration = terms.calibration(regression.coefficients, sigma)

    parts = []
    for number, fold in zip(np.unique(samples.fold), folds, strict=True):
        others = [other for other in folds if other is not fold] or folds
        unseen = terms.calibration(solve(others, terms.columns(chosen)), sigma)
        parts.append(_pose_errors(layout, unseen, samples.select(samples.fold == number)))
    errors = np.concatenate(parts, axis=1)
    if not errors.size:
        raise UwbPoseError("the calibrated ranges give no pose; 'uwb-pose track' will say why")
    # Whatever the errors' distribution, 95% of them then lie within the 95% bound.
    scales = np.sqrt(np.percentile(errors[2:], 95, axis=1) / (POSITION_CHI2_95, YAW_CHI2_95))
    position_scale, yaw_scale = np.clip(scales, 0.8, 10).tolist()
    calibration = replace(
        calibration, position_error_scale=position_scale, yaw_error_scale=yaw_scale
    )

    before = _mean(_pose_errors(layout, None, samples))
    problems = _survey(layout, regression, terms, coverage)
    return Fit(
        calibration,
        regression,
        chosen,
        before,
        _mean(errors),
        len(folds) > 1,
        None,
        problems,
        coverage.advice(),
    )


def fit_free_poses(
    layout: Layout, samples: Samples, model: Mapping[str, str], *, sideways: bool
) -> Fit:
    """Fit the biases and the poses together. `samples` holds the uncalibrated poses."""
    coverage = Coverage.of(layout, samples.poses)
    if coverage.sites < 4:
        raise UwbPoseError(
            "the robot hardly moves, so biases cannot be told from poses; drive around the room, "
            "or measure where it stood and use --parked"
        )
    terms = Terms(layout, float(np.median(samples.range)), anchor_prior=_FREE_ANCHOR_PRIOR)
    regression = Regression(layout, terms, samples, free_poses=True)
    chosen = _fit_and_choose(regression, terms, model, coverage, steps=4)
    sigma = regression.sigma()

    offset, problems = None, []
    if not sideways and TAG_BEARING in model:
        try:
            offset = yaw_offset(regression.samples.poses)
        except UwbPoseError as error:
            problems.append(
                Problem("yaw_offset_unknown", "a constant yaw offset may remain", str(error))
            )
        else:
            # The tags' first harmonics can turn the robot, and the turned poses make them do so.
            chosen += [TAG_BEARING] * (TAG_BEARING not in chosen)
            regression = Regression(
                layout, terms, regression.samples.turned(offset), free_poses=False
            )
            regression.fit(chosen, steps=3)

    position_scale, yaw_scale = _UNCHECKED_ERROR_SCALES
    calibration = terms.calibration(regression.coefficients, sigma)
    calibration = replace(
        calibration, position_error_scale=position_scale, yaw_error_scale=yaw_scale
    )
    problems += _survey(layout, regression, terms, coverage)
    return Fit(
        calibration, regression, chosen, None, None, False, offset, problems, coverage.advice()
    )


def _fit_and_choose(
    regression: Regression, terms: Terms, model: Mapping[str, str], coverage: Coverage, steps: int
) -> list[str]:
    """Add each term that lowers the error on held-out folds, and fit those."""
    allowed = [term for term in model if coverage.supports(term)]
    regression.fit([OFFSETS, *allowed], steps)
    typical = float(np.median(np.abs(regression.residuals)))
    if typical > _WORST_RESIDUAL:
        raise UwbPoseError(
            f"no bias explains these ranges: they stay {typical:.2g} m off; check the layout, "
            "and that any reference poses are in its frame, in metres and on the ranges' clock"
        )
    folds = regression.folds()
    chosen = [OFFSETS]
    if len(folds) > 1:
        best = _held_out_cost(folds, terms, chosen)
        for term in allowed * 2:  # a term may only show its worth once another is in
            if term not in chosen and model[term] in chosen:
                cost = _held_out_cost(folds, terms, [*chosen, term])
                if cost < (1 - _WORTHWHILE) * best:
                    chosen, best = [*chosen, term], cost
    regression.fit(chosen, steps - 1)
    return chosen


def _held_out_cost(folds: list[Normal], terms: Terms, chosen: list[str]) -> float:
    columns = terms.columns(chosen)
    return sum(
        fold.cost(solve([other for other in folds if other is not fold], columns)) for fold in folds
    )


def _pose_errors(layout: Layout, calibration: Calibration | None, samples: Samples) -> Floats:
    """Return the rows: position error, yaw error, and the square of each in sigmas."""
    poses, rows = estimate(layout, calibration, samples.batches)
    assert poses.covariance is not None
    true = samples.poses
    shift = np.stack([poses.x - true.x[rows], poses.y - true.y[rows]], axis=1)
    turn = wrap_angle(poses.yaw - true.yaw[rows])
    weighted = np.linalg.solve(poses.covariance[:, :2, :2], shift[..., None])[..., 0]
    scores = np.sum(shift * weighted, axis=1), turn**2 / poses.covariance[:, 2, 2]
    return np.array([np.hypot(*shift.T), np.abs(turn), *scores])


def _mean(errors: Floats) -> PoseError | None:
    return PoseError(*errors[:2].mean(axis=1).tolist()) if errors.size else None


def _survey(
    layout: Layout, regression: Regression, terms: Terms, coverage: Coverage
) -> list[Problem]:
    samples = regression.samples
    ranges = samples.range - regression.bias(terms.columns([SLOPE, TAG_BEARING]))
    for tag in np.unique(layout.links.tag_row):
        own = layout.links.tag_row[samples.link] == tag
        if own.any():
            ranges[own] -= np.median(ranges[own] - regression.distance[own])
    return check_survey(layout, samples, ranges, coverage.sites)
