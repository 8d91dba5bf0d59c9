"""Each axis of the motion is either driven, by its sensor or by wheels that roll, or free."""

from __future__ import annotations

import cmath

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import ANGLE, FORWARD, SIDEWAYS, VELOCITY, Space

_GRIP = np.array([0.5, 0.1, 0.5])  # times a second that each free axis is driven again
_SKID = 0.1  # m and rad of defiance that make this e times less likely


def regripped(stories: Stories, move: Move, span: float) -> Stories | None:
    """Return rivals of the best story in which a free axis follows its sensor again."""
    (axes,) = np.nonzero(move.can_drive & ~stories.driven[0])
    if not len(axes):
        return None
    born = stories.take([0] * len(axes))
    born.driven[np.arange(len(axes)), axes] = True
    born.weight += np.log(_GRIP[axes] * span) - stories.defiance[0, axes] / _SKID
    return born


def release(stories: Stories, rows: Mask, move: Move) -> None:
    """Let axes (k, 3) go on from their sensor's last rate, by themselves."""
    measured = move.wheels.velocity.real, 0.0, move.turning.turn_rate
    stories.mean[:, VELOCITY] += (rows & stories.driven) * measured
    stories.driven &= ~rows


def break_loose(stories: Stories, space: Space, move: Move, row: int, axis: int) -> None:
    """Free one axis of one story."""
    if axis == 1 and stories.driven[row, 1] and not stories.driven[row, 0]:
        _forget_angle(stories, space, row)
    freed = np.zeros(stories.driven.shape, dtype=bool)
    freed[row, axis] = True
    release(stories, freed, move)


def follow_sensors(stories: Stories, before: Move, move: Move) -> None:
    """A sensor that starts is believed, and one that stops leaves its axis to the ranges."""
    if np.count_nonzero(move.can_drive != before.can_drive):
        release(stories, np.tile(~move.can_drive, (len(stories), 1)), before)
        stories.driven |= move.can_drive & ~before.can_drive


def _forget_angle(stories: Stories, space: Space, row: int) -> None:
    """A robot that slides has no one direction of travel: what seemed so was a sideways speed."""
    mean, covariance = stories.mean[row], stories.covariance[row]
    velocity = complex(mean[FORWARD], mean[SIDEWAYS]) * cmath.rect(1.0, mean[ANGLE])
    mean[FORWARD], mean[SIDEWAYS], mean[ANGLE] = velocity.real, velocity.imag, 0.0
    covariance[ANGLE] = covariance[:, ANGLE] = 0
    covariance[ANGLE, ANGLE] = space.prior[ANGLE]
