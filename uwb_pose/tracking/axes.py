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


def regripped(bank: Hypotheses, move: Move, span: float) -> Hypotheses | None:
    """Return variants of the best hypothesis in which an axis follows its sensor again."""
    (axes,) = np.nonzero(move.can_drive & ~bank.sensor_driven[0])
    if not len(axes):
        return None
    born = bank.take([0] * len(axes))
    born.sensor_driven[np.arange(len(axes)), axes] = True
    born.weight += np.log(_GRIP[axes] * span) - bank.sensor_disagreement[0, axes] / _SKID
    return born


def release(bank: Hypotheses, rows: Mask, move: Move) -> None:
    """Let axes (k, 3) go on from their sensor's last rate, by themselves."""
    measured = move.wheels.velocity.real, 0.0, move.turning.turn_rate
    bank.mean[:, VELOCITY] += (rows & bank.sensor_driven) * measured
    bank.sensor_driven &= ~rows


def break_loose(
    bank: Hypotheses, state_layout: StateLayout, move: Move, row: int, axis: int
) -> None:
    """Put one axis of one hypothesis on constant velocity."""
    if axis == 1 and bank.sensor_driven[row, 1] and not bank.sensor_driven[row, 0]:
        _forget_angle(bank, state_layout, row)
    freed = np.zeros(bank.sensor_driven.shape, dtype=bool)
    freed[row, axis] = True
    release(bank, freed, move)


def follow_sensors(bank: Hypotheses, before: Move, move: Move) -> None:
    """A sensor that starts is believed, and one that stops leaves its axis to the ranges."""
    if np.count_nonzero(move.can_drive != before.can_drive):
        release(bank, np.tile(~move.can_drive, (len(bank), 1)), before)
        bank.sensor_driven |= move.can_drive & ~before.can_drive


def _forget_angle(bank: Hypotheses, state_layout: StateLayout, row: int) -> None:
    """A robot that slides has no one direction of travel: what seemed so was a sideways speed."""
    mean, covariance = bank.mean[row], bank.covariance[row]
    velocity = complex(mean[FORWARD], mean[SIDEWAYS]) * cmath.rect(1.0, mean[ANGLE])
    mean[FORWARD], mean[SIDEWAYS], mean[ANGLE] = velocity.real, velocity.imag, 0.0
    covariance[ANGLE] = covariance[:, ANGLE] = 0
    covariance[ANGLE, ANGLE] = state_layout.prior[ANGLE]
