"""The smoother's problem: a free path among known anchors, with what bias a calibration leaves."""

import copy

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Floats, Mask
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import STEPS, BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, Recording, unseen
from uwb_pose.offline.terms import ANCHOR_BEARING, CURVE, OFFSETS, TAG_BEARING, Terms
from uwb_pose.offline.unknowns import YAW, at_knots, planar, tags_at_origin
from uwb_pose.pose import Trajectory, wrap_angle
from uwb_pose.ranges import Link

_REFITTED = 0.25  # of what a calibration leaves; with more, correlated errors pass for bias
_STRETCH = 2.0  # s over which the ranges judge the path
_STRAYS = 0.1  # the share that noise stays below, and one blocked anchor of eight does not


class PathFit:
    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None,
        recording: Recording,
        guess: Trajectory,
        progress: Progress = unseen,
        anchors: Floats | float = 0.0,
    ) -> None:
        """The ranges are free of the calibration's linear part. With no yaw, it fits the tag.

        `anchors` frees some of their coordinates, as in `Free`.
        """
        self.headed = bool(np.isfinite(guess.yaw).all())
        self._arm = 0.0 if self.headed else float(np.abs(layout.links.tag).max())
        if not self.headed:
            layout, recording = tags_at_origin(layout), recording.without("odometry", "gyro")
        self.recording, self.knots, readings = recording, knots_for(recording), recording.readings
        stretch = max(_STRETCH, 4 * readings.period)
        self._width = round(stretch / float(np.median(np.diff(self.knots))))  # knots

        sigma, known, self._share, wider = None, None, 1.0, parameters.BATCH_WIDER
        if calibration:
            sigma = calibration.linear(layout)[2]
            known = calibration.bearing_bias(layout) if self.headed else None
            if all(layout.link(link) in calibration.links for link in np.unique(readings.link)):
                left = min(parameters.CALIBRATED * calibration.position_error_scale**2, 1.0)
                self._share, wider = _REFITTED * left, 1 / _REFITTED
        model = [CURVE, OFFSETS, ANCHOR_BEARING] + [TAG_BEARING] * self.headed
        terms = Terms(layout, readings, model, self._share)
        self._least = wider * terms.sigma
        ranges = RangeFactors(layout, readings, self.knots, terms, known, sigma)
        motion = MotionFactors(
            recording, self.knots, rolls=self.headed and rolls(guess), curved=True
        )
        self.problem = problem = BatchProblem(ranges, at_knots(guess, self.knots), None, [motion])

        # Without a calibration x is the direction of travel. With one, its yaw is trusted.
        free = Free(True, True, anchors, motion=motion.free(angle=known is not None))
        first = problem.solve(free._replace(path=False), STEPS // 3)
        judge = copy.deepcopy(ranges.errors)  # a poor fit would learn a noise that excuses it
        first_cost, found = judge.cost(problem.whole_errors()), problem.solve(free, STEPS, progress)
        self._knot, self._errors = ranges.between(found).knot, problem.whole_errors()
        self._distrusted = ranges.errors.distrusted(self._errors)

        # Where the ranges clearly prefer the first guess, that stands, and the fit is its doubt.
        loss = self._nearby(judge.cost(self._errors) - first_cost, self._width)
        self._worse = loss > parameters.KIDNAP_COST
        self.path = np.where(self._worse[:, None], first.path, found.path)

    def believed(self) -> Mask:
        """Say for each knot whether the ranges around it bear it out. NLOS makes none short."""
        short = self._nearby(self._distrusted & (self._errors < 0), self._width // 2)
        total = self._nearby(np.ones(len(self._errors)), self._width // 2)
        return (short < _STRAYS * total + 2) | self._worse  # any stretch may have two outliers

    def covariance(self) -> Floats:
        """Return each knot's, of shape (knots, 3, 3)."""
        doubt = (self.problem.unknowns.path - self.path)[:, :3]
        doubt[:, YAW] = wrap_angle(doubt[:, YAW])
        total = self.problem.path_covariance(self._least) + doubt[:, :, None] * doubt[:, None]
        # Until a calibration has taken it out, part of the links' errors looks like a shift.
        correlated = self._share * self.problem.ranges.errors.correlated.sigma**2
        # With no heading, the base is anywhere on a circle about its tag.
        variance = parameters.SHARED_ERROR * correlated + self._arm**2 / 2 + self._jumps() ** 2
        total[:, :2, :2] += variance[:, None, None] * np.eye(2)
        return total

    def _jumps(self) -> Floats:
        """Return the metres of any jump near each knot, as a kidnapping has no exact time."""
        span = np.diff(self.knots)
        speed = np.abs(np.diff(planar(self.path))) / span
        sudden = speed - ndimage.median_filter(speed, self._width) - 2 * parameters.MANOEUVRE
        jump: Floats = ndimage.maximum_filter1d(np.append(sudden.clip(0), 0), 3 * self._width // 2)
        return jump * float(np.median(span))

    def ranges_by_knot(self) -> tuple[list[int], dict[int, tuple[Link, ...]]]:
        """Return how many links are trusted from each knot to the next, and which are not."""
        out, knot, link = self._distrusted, self._knot, self.recording.readings.link
        distrusted: dict[int, set[Link]] = {}
        for at, number in zip(knot[out].tolist(), link[out].tolist(), strict=True):
            distrusted.setdefault(at, set()).add(self.problem.ranges.layout.link(number))
        counts = np.bincount(knot[~out], minlength=len(self.knots)).tolist()
        return counts, {at: tuple(sorted(links)) for at, links in distrusted.items()}

    def _nearby(self, values: Floats | Mask, width: int) -> Floats:
        """Sum a value of each reading over `width` knots around each knot."""
        sums = np.bincount(self._knot, values, len(self.knots))
        return np.asarray(ndimage.uniform_filter1d(sums, width, mode="constant") * width)
