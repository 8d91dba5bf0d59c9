"""Each pose from the whole recording, with its covariance."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Floats, Mask
from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.offline.first_path import rolls, tracked
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.problem import STEPS, BatchProblem, Free
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import CHUNK, SLOT, Progress, Recording, read_runs, unseen
from uwb_pose.offline.terms import ANCHOR_BEARING, CURVE, OFFSETS, TAG_BEARING, Terms
from uwb_pose.offline.unknowns import Between, at_knots, planar, tags_at_origin
from uwb_pose.pose import Pose, Position, Trajectory, wrap_angle
from uwb_pose.ranges import Link, Ranges
from uwb_pose.tracking.estimator import EstimatorSettings

_log = logging.getLogger(__name__)
_GAP = 3.0  # usual intervals with no measurement, or knots if those are longer, that make a gap
_MOST_LINKS = 200  # heard at once; the work grows as their cube
_REFITTED = 0.25  # of what a calibration leaves; with more, correlated errors pass for bias
_STRETCH = 2.0  # s over which the ranges judge the path
_STRAYS = 0.1  # the share that noise stays below, and one blocked anchor of eight does not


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
        for estimate in fit.estimates(estimator_settings or EstimatorSettings(), report):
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
    guess, run = tracked(layout, calibration, run, lambda share: report(0.5 * share))
    return PathFit(layout, calibration, run, guess, lambda share: report(0.5 + 0.4 * share))


class PathFit(BatchProblem):
    """A free path among known anchors, with what bias a calibration leaves."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None,
        recording: Recording,
        guess: Trajectory,
        progress: Progress = unseen,
        anchors: Floats | float = 0.0,
    ) -> None:
        """With no yaw it fits the tag. `anchors` frees some of their coordinates, as in `Free`."""
        self._headed = headed = bool(np.isfinite(guess.yaw).all())
        # With no heading, the base is anywhere on a circle about its tag.
        self._doubt = 0.0 if headed else float(np.abs(layout.links.tag).max()) ** 2 / 2
        if guess.covariance is not None:
            # The fit holds one account of what is blocked. The tracker may never have settled that.
            surest = np.linalg.eigvalsh(guess.covariance[:, :2, :2])[:, 1].min()
            self._doubt = max(self._doubt, surest - parameters.NLOS_LEAST**2)
        if not headed:
            layout, recording = tags_at_origin(layout), recording.without("odometry", "gyro")
        self._recording, knots, readings = recording, knots_for(recording), recording.readings
        self._step = float(np.median(np.diff(knots)))
        self._width = round(max(_STRETCH, 4 * readings.period) / self._step)  # knots

        sigma, known, self._share, wider = None, None, 1.0, parameters.BATCH_WIDER
        if calibration:
            offset, slope, sigma = calibration.linear(layout)[:, readings.link]
            readings = replace(readings, range=(readings.range - offset) / (1 + slope))
            known = calibration.bearing_bias(layout) if headed else None
            if all(layout.link(link) in calibration.links for link in np.unique(readings.link)):
                left = min(parameters.CALIBRATED * calibration.position_error_scale**2, 1.0)
                self._share, wider = _REFITTED * left, 1 / _REFITTED
        model = [CURVE, OFFSETS, ANCHOR_BEARING] + [TAG_BEARING] * headed
        terms = Terms(layout, readings, model, self._share)
        self._least = wider * terms.sigma
        ranges = RangeFactors(layout, readings, knots, terms, known, sigma)
        motion = MotionFactors(recording, knots, rolls=headed and rolls(guess), curved=True)
        super().__init__(ranges, at_knots(guess, knots), None, [motion])

        # Without a calibration x is the direction of travel. With one, its yaw is trusted.
        free = Free(True, True, anchors, motion=motion.free(angle=known is not None))
        self.solve(free._replace(path=False), STEPS // 3)
        self.solve(free, STEPS, progress)

    def estimates(self, limits: EstimatorSettings, report: Progress) -> Iterator[Pose | Position]:
        """Yield those that are within the limits, and that the ranges around them bear out."""
        times, covariances = self._times(), self.covariance()
        believed, counts, distrusted = self._ranges_by_knot()
        for start in range(0, len(times), CHUNK):
            report(0.9 + 0.1 * start / len(times))
            time = times[start : start + CHUNK]
            at = Between.of(self.ranges.knots, time)
            poses, share = at.poses(self.unknowns.path)[:, :3], at.share[:, None, None]
            covariance = (1 - share) * covariances[at.knot] + share * covariances[at.knot + 1]
            widest = np.linalg.eigvalsh(covariance[:, :2, :2])[:, 1]
            placed = (widest <= limits.max_position_sigma**2) & believed[at.knot]
            headed = (covariance[:, 2, 2] <= limits.max_yaw_sigma**2) & self._headed
            for row in np.flatnonzero(placed).tolist():
                stamp, (x, y, yaw), knot = time.item(row), poses[row].tolist(), at.knot.item(row)
                if headed[row]:
                    links = tuple(sorted(distrusted.get(knot, ())))
                    yield Pose(stamp, x, y, wrap_angle(yaw), covariance[row], counts[knot], links)
                else:
                    yield Position(stamp, x, y, covariance[row, :2, :2])

    def covariance(self) -> Floats:
        """Return each knot's, of shape (knots, 3, 3)."""
        total = self.path_covariance(self._least)
        # Until a calibration has taken it out, part of the links' errors looks like a shift.
        correlated = self._share * self.ranges.errors.correlated.sigma**2
        variance = parameters.SHARED_ERROR * correlated + self._doubt + self._jumps() ** 2
        total[:, :2, :2] += variance[:, None, None] * np.eye(2)
        return total

    def _jumps(self) -> Floats:
        """Return the metres of any jump near each knot, as a kidnapping has no exact time."""
        speed = np.abs(np.diff(planar(self.unknowns.path))) / np.diff(self.ranges.knots)
        sudden = speed - ndimage.median_filter(speed, self._width) - 2 * parameters.MANOEUVRE
        jump: Floats = ndimage.maximum_filter1d(np.append(sudden.clip(0), 0), 3 * self._width // 2)
        return jump * self._step

    def _times(self) -> Floats:
        stamps, knots = self._recording.stamps, self.ranges.knots
        time = np.union1d(stamps, self._recording.odometry[:, 0].clip(stamps[0], stamps[-1]))
        spans = np.diff(time, append=time[-1])
        gap = _GAP * max(float(np.median(spans)), self._step)
        time = np.union1d(time, knots[spans[np.searchsorted(time, knots, "right") - 1] > gap])
        return time[np.diff(time, prepend=-np.inf) > 2e-6]  # files keep six decimals

    def _ranges_by_knot(self) -> tuple[Mask, list[int], dict[int, set[Link]]]:
        """Return whether the ranges bear each knot out, how many are trusted, and which not."""
        ranges, errors, width = self.ranges, self.whole_errors(), self._width // 2
        out, knot = ranges.errors.distrusted(errors), ranges.between(self.unknowns).knot
        distrusted: dict[int, set[Link]] = {}
        for at, link in zip(knot[out].tolist(), ranges.readings.link[out].tolist(), strict=True):
            distrusted.setdefault(at, set()).add(ranges.layout.link(link))
        # NLOS makes no range short, and any stretch may have two outliers.
        excess = np.bincount(knot, (out & (errors < 0)) - _STRAYS, len(ranges.knots))
        believed = width * ndimage.uniform_filter1d(excess, width, mode="constant") < 2
        return believed, np.bincount(knot[~out], minlength=len(excess)).tolist(), distrusted
