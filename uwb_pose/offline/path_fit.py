"""The smoother's problem: a free path among known anchors, with what bias a calibration leaves."""

import copy

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Floats, Mask
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.range import sight
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import DRAWS, STEPS, BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, Recording, unseen
from uwb_pose.offline.terms import ANCHOR_BEARING, OFFSETS, SLOPE, TAG_BEARING, Terms
from uwb_pose.offline.unknowns import DELAY, FIRST_ANCHOR, HEIGHT, at_knots, planar, tags_at_origin
from uwb_pose.pose import Trajectory, wrap_angle
from uwb_pose.ranges import Link

_WIDER = 1.5  # a prior that keeps a fit from following noise is too narrow to vouch for it
_REFITTED = 0.25  # of what a calibration leaves; with more, correlated errors pass for bias
_STRETCH = 2.0  # s over which the ranges judge the path
_CHANCE = 3.0  # the chi-squared of a shift, above which some of it is real
_OUTLIERS = 2  # readings in a stretch that do not count against it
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
        self._layout, self.recording, readings = layout, recording, recording.readings
        self.knots = knots_for(recording)
        stretch = max(_STRETCH, 4 * readings.period())
        self._width = round(stretch / float(np.median(np.diff(self.knots))))  # knots

        sigma, known, self._share = None, None, 1.0
        self._prior_scale = _WIDER
        if calibration:
            sigma = calibration.linear(layout)[2]
            known = calibration.bearing_bias(layout) if self.headed else None
            if all(layout.link(link) in calibration.links for link in np.unique(readings.link)):
                left = min(parameters.CALIBRATED * calibration.position_error_scale**2, 1.0)
                self._share, self._prior_scale = _REFITTED * left, 1 / _REFITTED
        model = [OFFSETS, SLOPE, ANCHOR_BEARING] + [TAG_BEARING] * self.headed
        terms = Terms(layout, readings, model, self._share)
        ranges = RangeFactors(layout, readings, self.knots, terms, known, sigma)
        start = ranges.start(at_knots(guess, self.knots))
        motion = MotionFactors(recording, self.knots, rolls=self.headed and rolls(guess))
        delay = motion.free() & (np.arange(FIRST_ANCHOR) == DELAY)
        held = Free(path=False, anchors=anchors, motion=delay)
        first = BatchProblem(ranges, [], start, held).solve(STEPS // 3)
        judge = copy.deepcopy(ranges.errors)  # a poor fit would learn a noise that excuses it

        # Without a calibration x is the direction of travel. With one, its yaw is trusted.
        free = Free(True, True, anchors, motion=motion.free(angle=known is not None))
        self.problem = BatchProblem(ranges, [motion], first, free)
        found = self.problem.solve(progress=progress)
        self._knot, self._errors = ranges.between(found).knot, ranges.whole_errors(found)
        self._distrusted = ranges.errors.distrusted(self._errors)

        # Where the ranges clearly prefer the first guess, that stands, and the fit is its doubt.
        loss = judge.cost(self._errors) - judge.cost(ranges.whole_errors(first))
        self._worse = self._nearby(loss, self._width) > parameters.KIDNAP_COST
        self.path = np.where(self._worse[:, None], first.path, found.path)
        self._doubt = (found.path - self.path)[:, :HEIGHT]
        self._doubt[:, 2] = wrap_angle(self._doubt[:, 2])

    def trajectory(self) -> Trajectory:
        x, y, yaw, _ = self.path.T
        return Trajectory(self.knots, x, y, yaw if self.headed else np.nan * yaw)

    def believed(self) -> Mask:
        """Say for each knot whether the ranges around it bear it out. NLOS makes none short."""
        short = self._portion(self._distrusted & (self._errors < 0), self._width // 2)
        return (short < _STRAYS) | self._worse

    def covariance(self) -> Floats:
        """Return each knot's, of shape (knots, 3, 3)."""
        total = self._doubt[:, :, None] * self._doubt[:, None]
        total[:, :2, :2] += self._asked_shift() + self._jumps()[:, None, None] ** 2 * np.eye(2)
        for errors, _ in self.problem.errors(self._prior_scale):
            total += errors[:, :HEIGHT] @ errors[:, :HEIGHT].swapaxes(1, 2) / DRAWS
        # Until a calibration has taken it out, part of the links' errors looks like a shift.
        shared = (
            parameters.SHARED_ERROR * self.problem.ranges.errors.correlated.sigma**2 * self._share
        )
        # With no heading, the base is anywhere on a circle about its tag.
        covariance: Floats = total + np.diag([1, 1, 0]) * (self._arm**2 / 2 + shared)
        return covariance

    def _asked_shift(self) -> Floats:
        """Return the square of the shift that the ranges around each knot ask for beyond chance.

        Odometry that is wrong for a while can hold the path off ranges that are few and noisy.
        """
        ranges = self.problem.ranges
        _, direction = sight(*ranges.geometry(self.problem.unknowns)[:3])
        towards = direction[:, None].view(float)
        weighted = towards * ranges.errors.information(self._errors)[:, None]
        pull = self._nearby(weighted * self._errors[:, None], self._width)
        normal = self._nearby(weighted[:, :, None] * towards[:, None], self._width)
        shift = np.linalg.solve(normal + np.eye(2), pull[..., None])
        chi2 = np.sum(shift[..., 0] * pull, axis=1)
        beyond = 1 - _CHANCE / np.maximum(chi2, _CHANCE)
        square: Floats = beyond[:, None, None] * shift * shift.swapaxes(1, 2)
        return square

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
            distrusted.setdefault(at, set()).add(self._layout.link(number))
        counts = np.bincount(knot[~out], minlength=len(self.knots)).tolist()
        return counts, {at: tuple(sorted(links)) for at, links in distrusted.items()}

    def _portion(self, marked: Mask, width: int) -> Floats:
        total = self._nearby(np.ones(len(marked)), width)
        return (self._nearby(marked.astype(float), width) - _OUTLIERS) / np.maximum(total, 1)

    def _nearby(self, values: Floats, width: int) -> Floats:
        """Sum a value of each reading over `width` knots around each knot."""
        sums = np.zeros((len(self.knots), *values.shape[1:]))
        np.add.at(sums, self._knot, values)
        return np.asarray(ndimage.uniform_filter1d(sums, width, 0, mode="constant") * width)
