"""The survey's problem: path, biases and anchors, all free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.first_path import rolls, through_points
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.points import Points
from uwb_pose.offline.problem import WIDER_PRIORS, BatchProblem, Free, Measurements
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.survey.first_guess import Guess
from uwb_pose.offline.survey.known import TapeFactors
from uwb_pose.offline.terms import (
    COMMON_OFFSET,
    OFFSETS,
    SLOPE,
    TAG_BEARING,
    TAG_DETAIL,
    Priors,
    Terms,
)
from uwb_pose.offline.unknowns import (
    FIRST_ANCHOR,
    MOTION_PRIORS,
    SCALE,
    Factors,
    Unknowns,
    at_knots,
    free_motion,
    places_of,
)
from uwb_pose.pose import Trajectory

_KNOT_STEP = 0.2  # s
_STEPS = 24
_DRAWS = 128
# An anchor's bearing term is the same as its place. Its offset nearly is, so it gets less room.
_TERMS = OFFSETS, SLOPE, TAG_BEARING, TAG_DETAIL
_PRIORS = Priors(device_offset=0.05, link_offset=0.02)
# Some blocked ranges pass for good ones, the more so the more are blocked. In simulations, errors
# outgrow the draws by about 1 / (1 - this * the share set aside).
_UNSEEN_NLOS, _MOST_GROWTH = 3.0, 3.0


class Room:
    def __init__(self, layout: Layout, recording: Recording, points: Points, guess: Guess) -> None:
        path = through_points(layout, recording, points, guess.points)
        if np.isnan(path.yaw).any():
            raise UwbPoseError("one tag is not enough for a survey; give --odometry, or add a tag")
        self._layout, self._placed, self.noise = layout, np.isfinite(guess.anchors), points.noise
        self._knots, self._odometry = knots_for(recording, _KNOT_STEP), len(recording.odometry) > 0
        self._terms = terms = Terms(layout, recording.readings, _TERMS, _PRIORS)
        self.ranges = RangeFactors(layout, recording.readings, self._knots, terms, 5 * points.noise)
        self._measurements: list[Measurements] = [
            self.ranges,
            MotionFactors(recording, self._knots, rolls=rolls(path)),
        ]
        anchors = np.nan_to_num(guess.anchors)
        self.found = Unknowns(at_knots(path, self._knots), anchors, np.zeros(len(terms)))
        self.ranges.weigh(self.found)
        # Ranges cannot show their own slope. Odometry can, if its scale is taken as right.
        bias = ~terms.columns([SLOPE]) | self._odometry
        sensors = free_motion(scale=False)
        self._free = Free(True, self._placed, bias, sensors, self.ranges.overcount())

    @property
    def anchors(self) -> Complexes:
        return self.found.anchors

    @property
    def path(self) -> Trajectory:
        x, y, yaw = self.found.path.T
        return Trajectory(self._knots, x, y, yaw)

    def residuals(self) -> Factors:
        return self.ranges.factors(self.found)[0]

    def fit_shape(self, progress: Callable[[float], None]) -> None:
        """The common offset comes last: it can shrink a room until NLOS passes for motion."""
        later = self._terms.columns([COMMON_OFFSET])
        self.ranges.narrow_to = self.noise
        self._solve(self._free._replace(bias=self._free.bias & ~later), _STEPS // 2)
        progress(0.4)
        self._solve(self._free, _STEPS // 4)
        self.ranges.narrow_to = None
        self._solve(self._free, _STEPS, lambda share: progress(0.6 + 0.4 * share))

    def fit_to(self, tapes: TapeFactors, pinned: Mask, progress: Callable[[float], None]) -> None:
        """Let tapes and pinned anchors set the scale, and so free the slope."""
        anchors = np.where(pinned, places_of(self._layout), self.anchors)
        self.found = replace(self.found, anchors=anchors)
        self._measurements.append(tapes)
        sensors = free_motion()
        self._free = self._free._replace(anchors=self._placed & ~pinned, bias=True, motion=sensors)
        self._solve(self._free, _STEPS, progress)

    def move(self, factor: complex, shift: complex) -> None:
        """Turn, stretch and shift the room. The ranges and the odometry read as before."""
        found, shrink = self.found, 1 / abs(factor) - 1
        place = factor * (found.path[:, 0] + 1j * found.path[:, 1]) + shift
        path = np.stack([place.real, place.imag, found.path[:, 2] + np.angle(factor)], axis=1)
        sensors = found.motion.copy()
        sensors[SCALE] += shrink / MOTION_PRIORS[SCALE]
        bias = self._terms.steeper(found.bias, shrink)
        self.found = Unknowns(path, factor * found.anchors + shift, bias, sensors)

    def covariance(self) -> Floats:
        """Return each anchor's; unless some are pinned, less the turn and shift that all share."""
        problem, placed = BatchProblem(self._measurements, self.found, self._free), self._placed
        draws = np.hstack([shared for _, shared in problem.errors(_DRAWS, WIDER_PRIORS)])
        x, y = (
            draws[FIRST_ANCHOR : self.found.first_bias].reshape(len(placed), 2, -1).swapaxes(0, 1)
        )
        error = x + 1j * y
        if np.all(self._free.anchors == placed):
            arm = (self.anchors - self.anchors[placed].mean()) * placed
            error -= error[placed].mean(axis=0)
            error -= 1j * np.outer(arm, (arm.conj() @ error).imag / np.vdot(arm, arm).real)
        factors = self.residuals()
        growth = 1 / max(1 - _UNSEEN_NLOS * float(np.mean(factors.set_aside())), 1 / _MOST_GROWTH)
        both = growth * np.stack([error.real, error.imag], axis=1) * placed[:, None, None]
        covariance: Floats = both @ both.swapaxes(1, 2) / both.shape[2]
        return covariance

    def _solve(
        self, free: Free, steps: int, progress: Callable[[float], None] | None = None
    ) -> None:
        self.found = BatchProblem(self._measurements, self.found, free).solve(
            steps, progress=progress
        )
