"""The survey: guess, resolve the mirror image, fit the room, and say how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.points import Points
from uwb_pose.offline.problem import STEPS, BatchProblem, Free
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import SLOT, Progress, Recording, unseen
from uwb_pose.offline.survey import judgement, mirror
from uwb_pose.offline.survey.first_guess import ANYWHERE, Guess, first_guess
from uwb_pose.offline.survey.known import Tape, TapeFactors, onto_held, row_of
from uwb_pose.offline.terms import OFFSETS, SLOPE, TAG_BEARING, TAG_DETAIL, Terms
from uwb_pose.offline.unknowns import places_of, with_anchors
from uwb_pose.pose import Trajectory

_UNKNOWN_SCALE = 0.025  # of ranges, and of odometry, that nothing has checked


@dataclass(frozen=True, eq=False)
class Survey:
    layout: Layout
    held: Mask  # by anchor
    covariance: Floats  # (anchors, 2, 2), m²; about the best turn and shift unless two are held
    path: Trajectory
    mirror: str  # what told the room from its mirror image
    scale: str  # what set it
    advice: list[str]


def survey(
    layout: Layout,
    held: Mask,
    recording: Recording,
    tapes: Sequence[Tape] = (),
    anticlockwise: Sequence[int] = (),
    progress: Progress = unseen,
) -> Survey:
    """Find the anchors that are not `held`. Of those, `layout` gives the heights alone.

    Raises `UwbPoseError` where the drive does not fix them.
    """
    taped = TapeFactors(layout, tapes)
    ordered = [row_of(layout, anchor) for anchor in anticlockwise]
    recording = recording.thinned()
    points, guess = first_guess(layout, recording.readings, lambda share: progress(0.4 * share))
    placed = np.isfinite(guess.anchors)
    judgement.require_placed(layout, recording, placed, ~held, [*ordered, *taped.ends.flat])
    fixed, corners = held & placed, np.exp(2j * np.pi / 3 * np.arange(len(ordered)))
    given = [
        mirror.handedness(guess.anchors[fixed], places_of(layout)[fixed], "the anchors' places"),
        mirror.handedness(guess.anchors[ordered], corners, "--anticlockwise"),
    ]
    guess, mirrored_by = mirror.resolve(recording, points, guess, given)

    # First the shape alone, by which the user's figures can be judged.
    recording = recording.select(placed[layout.anchor_row[recording.readings.link]])
    for biases_last in (True, False):  # if they come last, a large offset can pass for NLOS
        room = _Room(layout, recording, points, guess)
        room.fit_shape(lambda share: progress(0.4 + 0.4 * share), biases_last=biases_last)
        if not judgement.unexplained(room).any():
            break
    covariance = room.covariance()
    judgement.require_fit(room, covariance, placed & ~held)
    if not mirrored_by:  # only now, so that a poor drive is named as the cause
        raise UwbPoseError(mirror.UNRESOLVED)

    sigma, pinned = judgement.worst_sigma(covariance), fixed & (fixed.sum() >= 2)
    scale = "the odometry" if len(recording.odometry) else "the ranges as they read"
    placing = complex(taped.stretch(room.unknowns.anchors, sigma) if tapes else 1), 0j
    if pinned.any():
        placing = onto_held(layout, pinned, room.anchors, sigma)
    if measured := bool(tapes or pinned.any()):
        scale = "the anchors' places" if pinned.any() else "the taped distance"
        room.move(*placing)
        room.fit_to(taped, pinned, lambda share: progress(0.8 + 0.2 * share))
    if not pinned.any():
        room.move(*_frame(layout, held, placed, room.anchors))

    free = np.outer(~held, ANYWHERE) > 0
    anchors = np.where(free, room.unknowns.anchors.round(3) + 0, layout.anchor_positions)
    # An anchor's own offset looks so like a move outwards that no drive rules a large one out.
    covariance = room.covariance(parameters.WIDE / np.sqrt(2))  # as likely large as not
    covariance += (parameters.ANCHOR_PATTERN**2 + room.hidden_variance()) * np.eye(2)
    if not measured:
        outward = _UNKNOWN_SCALE * (anchors - anchors[placed].mean(axis=0))[:, :2]
        covariance += outward[:, :, None] * outward[:, None]
    covariance[held] = 0
    surveyed, path = with_anchors(layout, anchors), room.trajectory()
    advice = judgement.advice(surveyed, path, covariance, placed, measured=measured)
    return Survey(surveyed, held, covariance, path, mirrored_by, scale, advice)


def _frame(layout: Layout, held: Mask, placed: Mask, anchors: Complexes) -> tuple[complex, complex]:
    """Put the held anchor at its place, or the lowest id at the origin, and the next along x."""
    first, second = sorted(np.flatnonzero(placed), key=lambda row: not held[row])[:2]
    if (held & ~placed).any():
        raise UwbPoseError(
            "fewer than two of the anchors that have a place are heard well, and so the frame is "
            "not fixed; drive among them too"
        )
    rotation = complex(np.exp(-1j * np.angle(anchors[second] - anchors[first])))
    return rotation, complex(places_of(layout)[first] * held[first] - rotation * anchors[first])


class _Room(BatchProblem):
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
        correlated.most = most  # before, it would have hidden a poor first guess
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
