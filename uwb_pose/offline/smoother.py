"""Each pose from the whole recording, with its covariance."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.offline import first_path
from uwb_pose.offline.path_fit import PathFit
from uwb_pose.offline.recording import CHUNK, SLOT, Progress, Recording, read_runs, unseen
from uwb_pose.offline.unknowns import Between
from uwb_pose.pose import Pose, Position, wrap_angle
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import EstimatorSettings

_log = logging.getLogger(__name__)
_GAP = 3.0  # usual intervals with no measurement, or knots if those are longer, that make a gap
_MOST_LINKS = 200  # heard at once; the work grows as their cube


def smooth(
    layout: Layout,
    calibration: Calibration | None,
    ranges: Iterable[Ranges],
    odometry: Iterable[Odometry] = (),
    gyro: Iterable[TurnRate] = (),
    corrector_settings: CorrectorSettings | None = None,
    estimator_settings: EstimatorSettings | None = None,
    progress: Progress | None = None,
) -> Iterator[Pose | Position]:
    """Yield an estimate for every stamp of the ranges and the odometry, and through their gaps.

    Of the estimator's settings only the two limits on sigma count. `progress` starts once all
    is read. Raises `UwbPoseError` if there is no estimate at all.
    """
    corrector = RangeCorrector(layout, None, corrector_settings or CorrectorSettings())
    runs = read_runs(layout, ranges, odometry, gyro, corrector)
    why_not, given = "the source held no range of a link in the layout; check the ids", False
    for number, run in enumerate(runs):

        def report(share: float, done: int = number) -> None:
            (progress or unseen)((done + share) / len(runs))

        try:
            fit = _fit(layout, calibration, run, report)
        except UwbPoseError as error:  # other runs may still give poses
            why_not = str(error).removeprefix("no pose: ")
            if len(runs) > 1:
                _log.warning("in the run from %.1f s there is %s", run.stamps[0], error)
            continue
        why_not = (
            "the position is nowhere certain enough, or the ranges contradict each other; "
            "check the layout, and place anchors on more sides of the robot"
        )
        for estimate in _estimates(fit, estimator_settings or EstimatorSettings(), report):
            given = True
            yield estimate
    if not given:
        raise UwbPoseError(f"no pose: {why_not}")


def _fit(
    layout: Layout, calibration: Calibration | None, run: Recording, report: Progress
) -> PathFit:
    """Start from the tracker's path, as it weighs the accounts of what was blocked."""
    links = round(len(run.readings) * run.readings.period / (np.ptp(run.stamps) + SLOT))
    if links > _MOST_LINKS:
        raise UwbPoseError(
            f"no pose: {links} links are heard at once, and smoothing takes {_MOST_LINKS}; "
            "list fewer tags or anchors in the layout"
        )
    guess, run = first_path.tracked(layout, calibration, run, lambda share: report(0.5 * share))
    if calibration:
        offset, slope, _ = calibration.linear(layout)[:, run.readings.link]
        corrected = (run.readings.range - offset) / (1 + slope)
        run = replace(run, readings=replace(run.readings, range=corrected))
    return PathFit(layout, calibration, run, guess, lambda share: report(0.5 + 0.4 * share))


def _estimates(
    fit: PathFit, limits: EstimatorSettings, report: Progress
) -> Iterator[Pose | Position]:
    times, covariances, believed = _times(fit), fit.covariance(), fit.believed()
    counts, distrusted = fit.ranges_by_knot()
    for start in range(0, len(times), CHUNK):
        report(0.9 + 0.1 * start / len(times))
        time = times[start : start + CHUNK]
        at = Between.of(fit.knots, time)
        poses, share = at.poses(fit.path)[:, :3], at.share[:, None, None]
        covariance = (1 - share) * covariances[at.knot] + share * covariances[at.knot + 1]
        widest = np.linalg.eigvalsh(covariance[:, :2, :2])[:, 1]
        placed = (widest <= limits.max_position_sigma**2) & believed[at.knot]
        headed = (covariance[:, 2, 2] <= limits.max_yaw_sigma**2) & fit.headed
        for row in np.flatnonzero(placed).tolist():
            stamp, (x, y, yaw), knot = time.item(row), poses[row].tolist(), at.knot.item(row)
            if headed[row]:
                links = distrusted.get(knot, ())
                yield Pose(stamp, x, y, wrap_angle(yaw), covariance[row], counts[knot], links)
            else:
                yield Position(stamp, x, y, covariance[row, :2, :2])


def _times(fit: PathFit) -> Floats:
    stamps, knots = fit.recording.stamps, fit.knots
    time = np.union1d(stamps, fit.recording.odometry[:, 0].clip(stamps[0], stamps[-1]))
    spans = np.diff(time, append=time[-1])
    gap = _GAP * max(float(np.median(spans)), float(np.median(np.diff(knots))))
    time = np.union1d(time, knots[spans[np.searchsorted(time, knots, "right") - 1] > gap])
    return time[np.diff(time, prepend=-np.inf) > 2e-6]  # files keep six decimals
