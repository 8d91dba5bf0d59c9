"""The survey: guess, resolve the mirror image, fit the room, and say how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.recording import MOST_READINGS, Progress, Recording, unseen
from uwb_pose.offline.survey import judgement, mirror
from uwb_pose.offline.survey.first_guess import ANYWHERE, first_guess
from uwb_pose.offline.survey.known import Tape, TapeFactors, onto_held, row_of
from uwb_pose.offline.survey.room import Room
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
    recording = recording.thinned(MOST_READINGS)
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
        room = Room(layout, recording, points, guess)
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
