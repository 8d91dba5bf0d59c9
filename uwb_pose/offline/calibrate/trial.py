"""A calibration on trial: the tracker's poses with it, and a forecast for places not recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from uwb_pose.analysis.scoring import POSITION_CHI2_95, YAW_CHI2_95
from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.models.range import linearize
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.first_path import replay
from uwb_pose.offline.recording import FEW_READINGS
from uwb_pose.offline.unknowns import Between, places_of, planar
from uwb_pose.pose import Trajectory, wrap_angle

_SLACK = 1.5  # ranging periods that one pose stands for
_POSES = 200  # of a forecast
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


def added_variance(regression: Regression, poses: Floats, sigma: Floats) -> Floats:
    """Return what the fit's doubt adds to single-batch poses, in position and in yaw.

    Each is the usual squared error, in sigmas of the ranges' noise alone.
    """
    layout, terms, poses = regression.layout, regression.terms, poses[:: len(poses) // _POSES + 1]
    heard = layout.links.select(terms.heard)
    nearest = np.argsort(np.abs(heard.anchor - planar(poses)[:, None]), axis=1)[:, :_MOST_LINKS]
    link, poses = terms.heard[nearest].ravel(), poses.repeat(nearest.shape[1], axis=0)
    rotation = np.exp(1j * poses[:, 2])
    distance, by_pose = linearize(layout.links.select(link), planar(poses), rotation)
    columns, values = terms.design(link, distance, -planar(by_pose), rotation)
    rows = np.arange(len(link)).repeat(columns.shape[1])
    design = sparse.csr_matrix((values.ravel(), (rows, columns.ravel())), (len(link), len(terms)))
    by_pose[:, 2] *= len(np.unique(heard.tag)) > 1  # the ranges of one tag tell no yaw
    by_pose, doubt = (
        (it / sigma[link, None]).reshape(*nearest.shape, -1)
        for it in (by_pose, np.asarray(design @ regression.error_root()))
    )
    covariance = np.linalg.inv(by_pose.swapaxes(1, 2) @ by_pose + 1e-6 * np.eye(3))
    error = covariance @ by_pose.swapaxes(1, 2) @ doubt
    position = np.sum(error[:, :2] * np.linalg.solve(covariance[:, :2, :2], error[:, :2]), (1, 2))
    yaw = np.sum(error[:, 2] ** 2, axis=1) / covariance[:, 2, 2]
    return np.array([np.median(position) / 2, np.median(yaw)])


def room_poses(regression: Regression) -> Floats:
    """Return poses at every heading, all over the space between the anchors that were heard."""
    rng, layout = np.random.default_rng(0), regression.layout
    anchors = places_of(layout)[np.unique(regression.ranges.anchor)]
    near = np.argsort(np.abs(anchors - anchors[:, None]), axis=1)[:, :8]
    # Each place is a random mean of three anchors that are near each other.
    among = rng.permuted(near[rng.integers(len(anchors), size=_POSES - 1)], axis=1)[:, :3]
    place = np.sum(anchors[among] * rng.dirichlet(np.ones(among.shape[1]), len(among)), axis=1)
    return np.stack([place.real, place.imag, rng.uniform(-np.pi, np.pi, len(among))], axis=1)
