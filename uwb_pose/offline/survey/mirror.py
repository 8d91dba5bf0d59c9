"""Which of the two mirror images is the room."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.models import parameters
from uwb_pose.offline.motion_factors import covered
from uwb_pose.offline.points import (
    ALIGNED_OVER,
    CHORD,
    Groups,
    Points,
    averaged,
    chords,
    rotation_of,
)
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.survey.first_guess import Guess

UNRESOLVED = (
    "nothing tells the room from its mirror image, as when two tags sit one behind the other; "
    "give --odometry or --gyro, or name three anchors with --anticlockwise"
)
_CLEAR = 0.3  # the least mean vote, where a flawless sign gives about 1
_STRETCHES = 16  # of the drive, that vote
_AGREED = 0.8  # the stretches' net vote, as a share of all that they cast


class Sign(NamedTuple):
    """Evidence on a guess: positive if it is the room, negative if it is the mirror image."""

    vote: float
    source: str


def resolve(
    recording: Recording, points: Points, guess: Guess, given: Sequence[Sign]
) -> tuple[Guess, str | None]:
    """Return the guess the right way round, and what showed that, if anything did."""
    tags, mounts = points.by_tag(guess.points)
    signs = [it for it in (*given, *_measured(recording, points.moments, tags, mounts)) if it.vote]
    for other in signs[1:]:
        if other.vote * signs[0].vote < 0:
            raise UwbPoseError(
                f"{signs[0].source} and {other.source} show opposite mirror images; check that y "
                "points left, and that a turn to the left counts as positive"
            )
    signs = signs or [sign for sign in _assumed(tags, mounts) if sign.vote]
    if not signs:
        return guess, None
    image = Guess(guess.anchors.conj(), guess.points.conj())
    return guess if signs[0].vote > 0 else image, signs[0].source


def handedness(guessed: Complexes, known: Complexes, source: str) -> Sign:
    """Compare anchors with their known places, unless they stand in a line."""
    if len(known) < 3 or not (Groups(guessed).is_wide() & Groups(known).is_wide()).all():
        return Sign(0.0, source)
    centred = known - known.mean()
    return Sign(abs(np.sum(guessed * centred.conj())) - abs(np.sum(guessed * centred)), source)


def _measured(
    recording: Recording, time: Floats, tags: Complexes, mounts: Complexes
) -> Iterator[Sign]:
    width = Groups(mounts).across.item()
    if width > parameters.ANCHOR_PATTERN:  # tags that are nearer to a line tell nothing
        votes = np.abs(rotation_of(tags, mounts)) - np.abs(rotation_of(tags.conj(), mounts))
        yield _count(votes, np.full(len(votes), 2 * len(mounts) * width**2), "the tags' triangle")
    if covered(recording.odometry[:, 0], time).any():
        ours, theirs = chords(tags.mean(axis=1)), chords(recording.dead_reckoned(time)[0])
        ours *= np.abs(theirs) / np.maximum(np.abs(ours), 1e-9)  # a blocked path makes a jump
        same, other = (np.abs(averaged(ours * it, ALIGNED_OVER)) for it in (theirs.conj(), theirs))
        # No bias can fake these votes, and a straight run gives none: they only need to agree.
        yield _count(same - other, 0 * same, "the odometry's turns")
    if len(mounts) > 1 and covered(recording.gyro[:, 0], time).any():
        headings = rotation_of(tags, mounts), np.exp(1j * recording.gyro_turn(time))
        ours, theirs = (np.angle(it[CHORD:] * it[:-CHORD].conj()) for it in headings)
        yield _count(np.sin(ours) * np.sin(theirs), np.sin(theirs) ** 2, "the gyro's turns")


def _assumed(tags: Complexes, mounts: Complexes) -> Iterator[Sign]:
    """In the mirror image, the direction of travel is reflected in the line through the tags."""
    moves = chords(tags.mean(axis=1))
    ours = np.angle(moves * rotation_of(tags, mounts).conj())
    mirrored = np.angle(moves * rotation_of(tags.conj(), mounts))
    for order, assumption in ((2, "drives along its x axis"), (1, "mostly drove forwards")):
        votes = np.abs(moves) * (np.cos(order * ours) - np.cos(order * mirrored))
        source = f"the direction of travel, assuming that the robot {assumption}"
        yield _count(votes, np.abs(moves), source)


def _count(votes: Floats, weights: Floats, source: str) -> Sign:
    """Believe votes only if they are clear, and agree from one stretch of the drive to the next."""
    sums = np.array([part.sum() for part in np.array_split(votes, _STRETCHES)])
    clear = abs(sums.sum()) > _CLEAR * weights.sum()
    steady = abs(sums.sum()) > _AGREED * np.abs(sums).sum()
    return Sign(float(sums.sum()) if clear and steady else 0.0, source)
