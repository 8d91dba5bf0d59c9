"""A calibration on trial: the poses that the tracker gives with it, against the fit's path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwb_pose.analysis.scoring import POSITION_CHI2_95, YAW_CHI2_95
from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.replay import replay
from uwb_pose.offline.unknowns import Between
from uwb_pose.pose import wrap_angle

_MOST_READINGS = 17_000  # replayed; the tracker takes far longer over them than the fit
_SLACK = 1.5  # ranging periods that one pose stands for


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
        poses, why, _ = replay(layout, calibrations[number], recording.select(fold == number))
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
