"""Each axis of the motion is either sensor-driven (rolling wheels count) or constant-velocity."""

from __future__ import annotations

import cmath

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import ANGLE, FORWARD, SIDEWAYS, VELOCITY, StateLayout

# Times a second that each constant-velocity axis is sensor-driven again.
_GRIP = np.array([0.5, 0.1, 0.5])
_SKID = 0.1  # m and rad of sensor disagreement that make this e times less likely


def regripped(hypotheses: Hypotheses, move: Move, span: float) -> Hypotheses | None:
    """Return variants of the best hypothesis in which an axis follows its sensor again."""
    (axes,) = np.nonzero(move.can_drive & ~hypotheses.sensor_driven[0])
    if not len(axes):
        return None
    born = hypotheses.take([0] * len(axes))
    born.sensor_driven[np.arange(len(axes)), axes] = True
    born.weight += np.log(_GRIP[axes] * span) - hypotheses.sensor_disagreement[0, axes] / _SKID
    return born


def release(hypotheses: Hypotheses, rows: Mask, move: Move) -> None:
    """Let axes (k, 3) go on from their sensor's last rate, by themselves."""
    measured = move.wheels.velocity.real, 0.0, move.turning.turn_rate
    hypotheses.mean[:, VELOCITY] += (rows & hypotheses.sensor_driven) * measured
    hypotheses.sensor_driven &= ~rows


def break_loose(
    hypotheses: Hypotheses, state_layout: StateLayout, move: Move, row: int, axis: int
) -> None:
    """Put one axis of one hypothesis on constant velocity."""
    if axis == 1 and hypotheses.sensor_driven[row, 1] and not hypotheses.sensor_driven[row, 0]:
        _forget_angle(hypotheses, state_layout, row)
    freed = np.zeros(hypotheses.sensor_driven.shape, dtype=bool)
    freed[row, axis] = True
    release(hypotheses, freed, move)


def follow_sensors(hypotheses: Hypotheses, before: Move, move: Move) -> None:
    """A sensor that starts is believed, and one that stops leaves its axis to the ranges."""
    if np.count_nonzero(move.can_drive != before.can_drive):
        release(hypotheses, np.tile(~move.can_drive, (len(hypotheses), 1)), before)
        hypotheses.sensor_driven |= move.can_drive & ~before.can_drive


def _forget_angle(hypotheses: Hypotheses, state_layout: StateLayout, row: int) -> None:
    """A robot that slides has no one direction of travel: what seemed so was a sideways speed."""
    mean, covariance = hypotheses.mean[row], hypotheses.covariance[row]
    velocity = complex(mean[FORWARD], mean[SIDEWAYS]) * cmath.rect(1.0, mean[ANGLE])
    mean[FORWARD], mean[SIDEWAYS], mean[ANGLE] = velocity.real, velocity.imag, 0.0
    covariance[ANGLE] = covariance[:, ANGLE] = 0
    covariance[ANGLE, ANGLE] = state_layout.prior[ANGLE]
