"""The smoother's problem: a free path among held anchors, with what bias a calibration leaves."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Floats, Mask
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.motion_factors import ASSUMED, MotionFactors, knots_for
from uwb_pose.offline.problem import WIDER_PRIORS, BatchProblem, Free
from uwb_pose.offline.range_factors import RANGES, RangeFactors
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.terms import ANCHOR_BEARING, OFFSETS, SLOPE, TAG_BEARING, Priors, Terms
from uwb_pose.offline.unknowns import Unknowns, at_knots, free_motion, places_of, tags_at_origin
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import UNCALIBRATED_SIGMA, Link

_PRIORS = Priors(device_offset=0.05, link_offset=0.02, anchor_bearing=0.025)
_CALIBRATED = _PRIORS._replace(tag_bearing=0.04)  # every place and heading has told of these
# Shares of those priors that a calibration leaves, where its error scale is 1. Fitting more than
# a little of that does harm, as correlated errors pass for bias; but it is there all the same.
_REFITTED, _LEFT = 0.02, 0.15
_STEPS = 6
_DRAWS = 64  # a sigma is then known to 9%
_STRETCH = 2.0  # s over which the share of distrusted factors is taken
_OUTLIERS = 2  # readings in a stretch that do not count towards it
_STRAYS = 0.1  # the share that noise stays below, and one blocked anchor of eight does not
_LOST = 0.6  # the share above which the path is not believed
_KIDNAPPED = 25.0  # chi-squared of the motion factors across one gap, which has three unknowns
_CHANCE = 6.0  # chi-squared of a shift, at 95%


class PathFit:
    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None,
        recording: Recording,
        guess: Trajectory,
        progress: Callable[[float], None],
    ) -> None:
        """The ranges are free of the calibration's linear part. With no yaw, it fits the tag."""
        self.headed = bool(np.isfinite(guess.yaw).all())
        self._arm = 0.0 if self.headed else float(np.abs(layout.links.tag).max())
        if not self.headed:
            layout, recording = tags_at_origin(layout), recording.without("odometry", "gyro")
        self._layout, self.recording, readings = layout, recording, recording.readings
        self.knots = knots_for(recording)
        stretch = max(_STRETCH, 4 * readings.period())
        self._width = round(stretch / float(np.median(np.diff(self.knots))))  # knots

        sigma, known, priors = np.full(len(readings), UNCALIBRATED_SIGMA), None, _PRIORS
        self._prior_scale = WIDER_PRIORS
        if calibration:
            sigma = calibration.linear(layout)[2, readings.link]
            known = calibration.bearing_bias(layout) if self.headed else None
            if all(layout.link(link) in calibration.links for link in np.unique(readings.link)):
                poorness = max(calibration.position_error_scale, 1.0) ** 2
                priors = _CALIBRATED._replace(share=min(_REFITTED * poorness, 1.0))
                self._prior_scale = min(_LEFT * poorness, WIDER_PRIORS) / priors.share
        model = [OFFSETS, SLOPE, ANCHOR_BEARING] + [TAG_BEARING] * self.headed
        terms = Terms(layout, readings, model, priors)
        self._ranges = RangeFactors(layout, readings, self.knots, terms, sigma, known)
        found = Unknowns(at_knots(guess, self.knots), places_of(layout), np.zeros(len(terms)))
        self._ranges.start(found, UNCALIBRATED_SIGMA)
        found = BatchProblem([self._ranges], found, Free(path=False)).solve(1, learn=False)
        self._ranges.start(found, UNCALIBRATED_SIGMA)

        self._motion = motion = MotionFactors(
            recording, self.knots, rolls=self.headed and rolls(guess)
        )
        # Without a calibration x is the direction of travel. With one, its yaw is trusted.
        sensors = free_motion(angle=known is not None)
        free = Free(path=True, motion=sensors, firmness=self._ranges.overcount())
        self._problem = BatchProblem([self._ranges, motion], found, free)
        found = self._problem.solve(_STEPS, progress=lambda share: progress(share / 2))
        if motion.assumes:
            motion.tight, self._problem = (
                True,
                BatchProblem([self._ranges, motion], found, free._replace(bias=False)),
            )
            found = self._problem.solve(_STEPS, progress=lambda share: progress((1 + share) / 2))
            self._problem = BatchProblem([self._ranges, motion], found, free)
        self.path = found.path

    def explains_all(self) -> bool:
        """Say whether no stretch of the ranges is set aside, and the sensors' errors are usual."""
        usual = self._problem.unknowns.has_usual_sensors()
        quiet = self._ranges.sigma.mean() < 2 * self.recording.readings.noise()
        return bool(usual and quiet and self._distrusted_share().max() < _STRAYS)

    def believed(self) -> Mask:
        """Say for each knot whether the ranges around it bear it out."""
        factors = self._problem.factors(RANGES)
        # NLOS does not explain a range that reads short.
        short = (factors.set_aside() & (factors.residual < 0)).astype(float)
        share, short_share = self._distrusted_share(), self._share(short, self._width // 2)
        return (share < _LOST) & (short_share < _STRAYS) & ~self._carried()

    def covariance(self) -> Floats:
        """Return each knot's, of shape (knots, 3, 3)."""
        total = np.zeros((len(self.knots), 3, 3))
        for errors, _ in self._problem.errors(_DRAWS, self._prior_scale):
            total += errors @ errors.swapaxes(1, 2) / _DRAWS
        total[:, :2, :2] += self._disagreement()
        # With no heading, the base is anywhere on a circle about its tag.
        return total + np.diag([1, 1, 0]) * self._arm**2 / 2

    def ranges_by_knot(self) -> tuple[list[int], dict[int, tuple[Link, ...]]]:
        """Return how many links are trusted from each knot to the next, and which are not."""
        out, knot, link = self._distrusted(), self._ranges.between.knot, self._ranges.readings.link
        distrusted: dict[int, set[Link]] = {}
        for at, number in zip(knot[out].tolist(), link[out].tolist(), strict=True):
            distrusted.setdefault(at, set()).add(self._layout.link(number))
        counts = np.bincount(knot[~out], minlength=len(self.knots)).tolist()
        return counts, {at: tuple(sorted(links)) for at, links in distrusted.items()}

    def _disagreement(self) -> Floats:
        """Return the square of the shift that nearby ranges ask for, if it is beyond chance.

        Odometry that is briefly wrong can hold the path off its ranges, and no draw shows that.
        """
        factors = self._problem.factors(RANGES)
        by_place = (factors.by_path[:, :2] + factors.by_path[:, 3:5]) / factors.sigma[:, None]
        weight, score = factors.weight * ~self._distrusted(), factors.residual / factors.sigma
        (x, y), nearby = by_place.T, partial(self._nearby, width=self._width)
        pull = np.stack([nearby(weight * x * score), nearby(weight * y * score)], axis=1)[..., None]
        xx, xy, yy = (nearby(weight * it) for it in (x * x, x * y, y * y))
        information = np.stack([xx, xy, xy, yy], axis=1).reshape(-1, 2, 2) + np.eye(2)
        shift = np.linalg.solve(information, pull)
        evidence = np.maximum(pull.swapaxes(1, 2) @ shift, _CHANCE)
        square: Floats = shift @ shift.swapaxes(1, 2) * (1 - _CHANCE / evidence)
        return square

    def _distrusted(self) -> Mask:
        return self._problem.factors(RANGES).set_aside()

    def _carried(self) -> Mask:
        """Mark each gap in most ranges across which the robot did not move as its sensors say."""
        count = np.bincount(self._ranges.between.knot, ~self._distrusted(), len(self.knots))
        heard = 2 * count > np.median(count)
        gap, chi_squared = np.cumsum(heard), np.zeros(len(self.knots) + 1)
        for factors in self._motion.factors(self._problem.unknowns):
            if factors.kind not in ASSUMED:
                chi_squared += np.bincount(
                    gap[factors.knot], (factors.residual / factors.sigma) ** 2, len(chi_squared)
                )
        kidnapped: Mask = (chi_squared[gap] > _KIDNAPPED) & (np.bincount(gap)[gap] > 1)
        return kidnapped

    def _distrusted_share(self) -> Floats:
        return self._share(self._distrusted().astype(float), self._width)

    def _share(self, marked: Floats, width: int) -> Floats:
        total = self._nearby(np.ones(len(marked)), width)
        return (self._nearby(marked, width) - _OUTLIERS) / np.maximum(total, 1)

    def _nearby(self, values: Floats, width: int) -> Floats:
        """Sum a value of each reading over `width` knots around each knot."""
        sums = np.bincount(self._ranges.between.knot, values, len(self.knots))
        return np.asarray(ndimage.uniform_filter1d(sums, width, mode="constant") * width)
