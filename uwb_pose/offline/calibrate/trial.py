"""A calibration on trial: the tracker's poses with it, and a forecast for places not recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwb_pose.analysis.scoring import POSITION_CHI2_95, YAW_CHI2_95
from uwb_pose.arrays import Floats, Ints
from uwb_pose.calibration.model import Calibration
from uwb_pose.models.range import linearize
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.first_path import replay
from uwb_pose.offline.unknowns import Between, places_of
from uwb_pose.pose import wrap_angle

_MOST_READINGS = 17_000  # replayed; the tracker takes far longer over them than the fit
_SLACK = 1.5  # ranging periods that one pose stands for
_POSES = 200
_AMONG = 3  # a place in the room is a random mean of so many anchors that are heard together
_MOST_LINKS = 48  # the nearest, of a pose


class Trial(NamedTuple):
    position: float  # m, the mean error; NaN with no pose
    yaw: float  # rad, likewise
    scales: Floats  # of the position's and the yaw's sigma, for 95% of the errors to lie within
    share: float  # of the time that has an estimate
    why_not: str
    sigmas: Floats  # m and rad; the position's and the yaw's, that few poses exceed


def trial(regression: Regression, calibrations: Sequence[Calibration | None]) -> Trial:
    """Try one calibration on the whole recording, or one for each fold on that fold."""
    layout, samples = regression.layout, regression.samples
    recording = samples.recording.thinned(_MOST_READINGS)
    one_tag = len(np.unique(layout.links.tag[recording.readings.link])) == 1
    if not one_tag:  # the error scales are those of the default pose
        recording = recording.without("odometry", "gyro")
    fold = samples.fold[Between.of(samples.knots, recording.readings.time).knot]
    fold = fold * (len(calibrations) > 1)
    errors, times, why_not = [], [], ""
    for number in np.unique(fold).tolist():
        poses, why, *_ = replay(layout, calibrations[number], recording.select(fold == number))
        assert poses.covariance is not None
        true = Between.of(samples.knots, poses.time).poses(regression.found.path)
        shift = np.stack([poses.x, poses.y], axis=1) - true[:, :2]
        turn = wrap_angle(poses.yaw - true[:, 2])
        weighted = np.linalg.solve(poses.covariance[:, :2, :2], shift[..., None])[..., 0]
        scores = np.sum(shift * weighted, axis=1), turn**2 / poses.covariance[:, 2, 2]
        variances = (
            np.trace(poses.covariance[:, :2, :2], axis1=1, axis2=2),
            poses.covariance[:, 2, 2],
        )
        errors.append([np.hypot(*shift.T), np.abs(turn), *scores, *variances])
        times.append(poses.time[np.isfinite(turn) | one_tag])
        why_not = why or why_not
    position, yaw, *scored = (row[np.isfinite(row)] for row in np.concatenate(errors, axis=1))
    scales = [
        np.sqrt(np.percentile(score, 95) / bound) if len(score) else 1.0
        for score, bound in zip(scored[:2], (POSITION_CHI2_95, YAW_CHI2_95), strict=True)
    ]
    stamps, reach = recording.stamps, _SLACK * recording.readings.period() / 2
    found = np.sort(np.concatenate(times))
    share = np.mean(found.searchsorted(stamps + reach) > found.searchsorted(stamps - reach))
    sigmas = [np.sqrt(np.percentile(it, 99)) if len(it) else 0.0 for it in scored[2:]]
    means = (float(it.mean()) if len(it) else np.nan for it in (position, yaw))
    return Trial(
        next(means), next(means), np.array(scales), float(share), why_not, np.array(sigmas)
    )


def added_variance(regression: Regression, poses: Floats, sigma: Floats) -> Floats:
    """Return the usual squared error of position and yaw, in sigmas of the ranges' noise alone."""
    covariance, response = _response(regression, poses, sigma)
    error = response @ _coefficient_error(regression) @ response.swapaxes(1, 2)
    position = np.linalg.solve(covariance[:, :2, :2], error[:, :2, :2])
    yaw = error[:, 2, 2] / covariance[:, 2, 2]
    return np.array([np.median(np.trace(position, axis1=1, axis2=2)) / 2, np.median(yaw)])


def _response(regression: Regression, poses: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Return the covariance of single-batch poses, and their derivative by the coefficients."""
    layout, terms = regression.layout, regression.terms
    position, rotation = poses[:, 0] + 1j * poses[:, 1], np.exp(1j * poses[:, 2])
    heard = layout.links.select(terms.heard)
    nearest = np.argsort(np.abs(heard.anchor - position[:, None]), axis=1)[:, :_MOST_LINKS]
    shape, link = nearest.shape, terms.heard[nearest].ravel()
    position, rotation = position.repeat(shape[1]), rotation.repeat(shape[1])
    distance, by_pose = linearize(layout.links.select(link), position, rotation)
    direction = -by_pose[:, 0] - 1j * by_pose[:, 1]
    columns, values = terms.design(link, distance, direction, rotation)
    if len(np.unique(heard.tag)) == 1:
        by_pose[:, 2] = 0  # the ranges of one tag tell no yaw
    weighted = (by_pose / sigma[link, None]).reshape(*shape, 3)
    covariance = np.linalg.inv(weighted.swapaxes(1, 2) @ weighted + 1e-6 * np.eye(3))
    gain = (weighted @ covariance).reshape(-1, 3) / sigma[link, None]
    cell: Ints = (np.arange(len(link)) // shape[1])[:, None] * len(terms) + columns
    size = len(poses) * len(terms)
    parts = [np.bincount(cell.ravel(), (it[:, None] * values).ravel(), size) for it in gain.T]
    response = np.array(parts, dtype=float).reshape(3, len(poses), -1).swapaxes(0, 1)
    return covariance.astype(float), response


def recorded_poses(regression: Regression) -> Floats:
    poses = regression.ranges.between(regression.found).poses(regression.found.path)
    return poses[:: len(poses) // _POSES + 1]


def room_poses(regression: Regression) -> Floats:
    """Return poses at every heading, all over the space between the anchors that were heard."""
    rng, layout = np.random.default_rng(0), regression.layout
    anchors = places_of(layout)[np.unique(layout.anchor_row[regression.terms.heard])]
    near = np.argsort(np.abs(anchors - anchors[:, None]), axis=1)[:, :8]
    first = rng.integers(len(anchors), size=_POSES)
    among = rng.permuted(near[first], axis=1)[:, :_AMONG]
    place = np.sum(anchors[among] * rng.dirichlet(np.ones(among.shape[1]), _POSES), axis=1)
    return np.stack([place.real, place.imag, rng.uniform(-np.pi, np.pi, _POSES)], axis=1)


def _coefficient_error(regression: Regression) -> Floats:
    """Return the covariance of what the coefficients miss, with the terms that were left out."""
    information = np.sum([fold.matrix for fold in regression.folds], axis=0)
    left_out = regression.all_terms - regression.found.bias
    return np.linalg.inv(information + np.diag(regression.prior**-2)) + np.outer(left_out, left_out)
