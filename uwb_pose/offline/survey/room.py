"""The survey's problem: path, biases and anchors, all free."""

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.points import Points
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import STEPS, BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import SLOT, Progress, Recording
from uwb_pose.offline.survey.first_guess import ANYWHERE, Guess
from uwb_pose.offline.survey.known import TapeFactors
from uwb_pose.offline.terms import OFFSETS, SLOPE, TAG_BEARING, TAG_DETAIL, Terms


class Room(BatchProblem):
    def __init__(self, layout: Layout, recording: Recording, points: Points, guess: Guess) -> None:
        path, knots = points.path(guess.points, recording), knots_for(recording, 2 * SLOT)
        if np.isnan(path.yaw).any():
            raise UwbPoseError("one tag is not enough for a survey; give --odometry, or add a tag")
        # There is no term for an anchor's bearing, as that is its place.
        terms = Terms(layout, recording.readings, (OFFSETS, TAG_BEARING, TAG_DETAIL))
        ranges = RangeFactors(layout, recording.readings, knots, terms)
        motion = MotionFactors(recording, knots, rolls=rolls(path))
        super().__init__(ranges, index.at_knots(path, knots), guess.anchor_rows(layout), [motion])
        self._placed, self._sensors = np.isfinite(guess.anchors), motion.free()
        # Ranges cannot show their own slope. Odometry can, if its scale is taken as right.
        bias = ~terms.columns([SLOPE]) | (len(recording.odometry) > 0)
        sensors = self._sensors & (np.arange(index.FIRST_ANCHOR) != index.SCALE)
        self._shape = Free(True, False, np.outer(self._placed, ANYWHERE), bias, sensors)

    @property
    def anchors(self) -> Complexes:
        return index.planar(self.unknowns.anchors)

    def fit_shape(self, progress: Progress, *, biases_last: bool) -> None:
        """If they come first, an offset can shrink a room until NLOS passes for motion."""
        correlated = self.ranges.errors.correlated
        most, correlated.most = correlated.most, self.ranges.readings.noise
        self.solve(self._shape._replace(bias=False) if biases_last else self._shape)
        correlated.most = most  # before, it would have excused a poor first guess
        self.solve(self._shape, 2 * STEPS, progress)

    def fit_to(self, tapes: TapeFactors, pinned: Mask, progress: Progress) -> None:
        """Let tapes and pinned anchors set the scale, and so free the slope."""
        self.unknowns.anchors[pinned] = self.ranges.layout.anchor_positions[pinned]
        self.others.append(tapes)
        anchors = np.outer(self._placed & ~pinned, ANYWHERE)
        self.solve(Free(True, False, anchors, True, self._sensors), STEPS, progress)

    def move(self, factor: complex, shift: complex) -> None:
        """Turn, stretch and shift the room. The ranges and the odometry read as before."""
        at = self.unknowns
        for rows in at.path, at.anchors:
            rows[:, :2] = (factor * index.planar(rows) + shift)[:, None].view(float)
        at.path[:, index.YAW] += np.angle(factor)
        at.motion[index.SCALE] += 1 / abs(factor) - 1
        at.bias[index.SLOPE] += 1 / abs(factor) - 1
        self.solve(self.free, 0)

    def covariance(self, offset_scale: float = 1.0) -> Floats:
        """Return each anchor's; unless some are pinned, less the turn and shift that all share.

        The devices' own offsets count with at least `offset_scale` times their usual size.
        """
        terms, placed = self.ranges.terms, self._placed
        error = index.planar(self.anchor_root(offset_scale * terms.sigma * (terms.group == "own")))
        if np.array_equal(self.free.anchors, self._shape.anchors):
            arm = (self.anchors - self.anchors[placed].mean()) * placed
            error -= error[placed].mean(axis=0)
            error -= 1j * np.outer(arm, (arm.conj() @ error).imag / np.vdot(arm, arm).real)
        root = np.stack([error.real, error.imag], axis=1) * placed[:, None, None]
        covariance: Floats = root @ root.swapaxes(1, 2)
        return covariance

    def hidden_variance(self) -> float:
        """Return what NLOS that passed for a clear path may add to an anchor's, in m².

        The more was found, the more was missed. And under a missed bias, clear ranges read short.
        """
        errors, whole = self.ranges.errors, self.whole_errors()
        shortest = min(np.percentile(whole[rows], 3) for rows in self.ranges.readings.by_link)
        beyond = max(shortest**2 - parameters.SHORT_TAIL**2 * errors.variance.mean(), 0)
        return float((errors.nlos.mean() * parameters.NLOS_BIAS / 2) ** 2 + beyond / 4)
