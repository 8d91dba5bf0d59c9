"""The survey's problem: path, biases and anchors, all free."""

from dataclasses import replace

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.first_path import rolls, through_points
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.points import Points
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import STEPS, BatchProblem, Measurements
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, Recording, unseen
from uwb_pose.offline.survey.first_guess import ANYWHERE, Guess
from uwb_pose.offline.survey.known import TapeFactors
from uwb_pose.offline.terms import OFFSETS, SLOPE, TAG_BEARING, TAG_DETAIL, Terms
from uwb_pose.pose import Trajectory

_KNOT_STEP = 0.2  # s
_TERMS = OFFSETS, SLOPE, TAG_BEARING, TAG_DETAIL  # an anchor's bearing term is its place


class Room:
    def __init__(self, layout: Layout, recording: Recording, points: Points, guess: Guess) -> None:
        path = through_points(layout, recording, points, guess.points)
        if np.isnan(path.yaw).any():
            raise UwbPoseError("one tag is not enough for a survey; give --odometry, or add a tag")
        self._layout, self._placed, self.noise = layout, np.isfinite(guess.anchors), points.noise
        self._knots, self._odometry = knots_for(recording, _KNOT_STEP), len(recording.odometry) > 0
        terms = Terms(layout, recording.readings, _TERMS)
        self.ranges = RangeFactors(layout, recording.readings, self._knots, terms)
        self._motion = MotionFactors(recording, self._knots, rolls=rolls(path))
        self._others: list[Measurements] = [self._motion]
        self.found = self.ranges.start(index.at_knots(path, self._knots), guess.anchor_rows(layout))
        # Ranges cannot show their own slope. Odometry can, if its scale is taken as right.
        bias, sensors = ~terms.columns([SLOPE]) | self._odometry, self._motion.free()
        sensors[index.SCALE] = False
        self._free = Free(True, False, np.outer(self._placed, ANYWHERE), bias, sensors)

    @property
    def anchors(self) -> Complexes:
        return self.found.places

    @property
    def path(self) -> Trajectory:
        x, y, yaw, _ = self.found.path.T
        return Trajectory(self._knots, x, y, yaw)

    def fit_shape(self, progress: Progress, *, biases_last: bool) -> None:
        """If they come first, an offset can shrink a room until NLOS passes for motion."""
        correlated = self.ranges.errors.correlated
        most, correlated.most = correlated.most, self.noise  # else it excuses a poor first guess
        self._problem(self._free._replace(bias=False) if biases_last else self._free, STEPS)
        correlated.most = most
        self._problem(self._free, 2 * STEPS, progress)

    def fit_to(self, tapes: TapeFactors, pinned: Mask, progress: Progress) -> None:
        """Let tapes and pinned anchors set the scale, and so free the slope."""
        places = np.where(pinned, index.places_of(self._layout), self.anchors)
        self.found, anchors = (
            self.found.with_places(places),
            np.outer(self._placed & ~pinned, ANYWHERE),
        )
        self._others.append(tapes)
        self._free = self._free._replace(anchors=anchors, bias=True, motion=self._motion.free())
        self._problem(self._free, STEPS, progress)

    def move(self, factor: complex, shift: complex) -> None:
        """Turn, stretch and shift the room. The ranges and the odometry read as before."""
        found, shrink = self.found.with_places(factor * self.anchors + shift), 1 / abs(factor) - 1
        place, (_, _, yaw, height) = factor * index.planar(found.path) + shift, found.path.T
        path = np.stack([place.real, place.imag, yaw + np.angle(factor), height], axis=1)
        self.found = replace(found, path=path, bias=found.bias.copy(), motion=found.motion.copy())
        self.found.motion[index.SCALE] += shrink
        self.found.bias[index.SLOPE] += shrink

    def covariance(self, offset_scale: float = 1.0) -> Floats:
        """Return each anchor's; unless some are pinned, less the turn and shift that all share.

        The devices' own offsets count with at least `offset_scale` times their usual size.
        """
        terms, placed = self.ranges.terms, self._placed
        offsets = np.isin(np.arange(len(terms)), terms.may_be_wide()[2]) * terms.sigma
        error = index.planar(self._problem(self._free, 0).anchor_errors(offset_scale * offsets))
        if np.all(self._free.anchors == np.outer(placed, ANYWHERE)):
            arm = (self.anchors - self.anchors[placed].mean()) * placed
            error -= error[placed].mean(axis=0)
            error -= 1j * np.outer(arm, (arm.conj() @ error).imag / np.vdot(arm, arm).real)
        both = np.stack([error.real, error.imag], axis=1) * placed[:, None, None]
        covariance: Floats = both @ both.swapaxes(1, 2) / both.shape[2]
        return covariance

    def hidden_variance(self) -> float:
        """Return what NLOS that passed for a clear path may add to an anchor's, in m².

        The more was found, the more was missed. And under a missed bias, clear ranges read short.
        """
        errors, whole = self.ranges.errors, self.ranges.whole_errors(self.found)
        shortest = min(np.percentile(whole[rows], 3) for rows in self.ranges.readings.by_link())
        beyond = max(shortest**2 - parameters.SHORT_TAIL**2 * errors.variance.mean(), 0)
        return float((errors.nlos.mean() * parameters.NLOS_BIAS / 2) ** 2 + beyond / 4)

    def _problem(self, free: Free, steps: int, progress: Progress = unseen) -> BatchProblem:
        problem = BatchProblem(self.ranges, self._others, self.found, free)
        self.found = problem.solve(steps, progress)
        return problem
