"""Hypotheses from one set of ranges alone: at the start, and for a robot that may be lost."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from itertools import combinations

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import predict
from uwb_pose.snapshot.consensus import rough_poses
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.uls import SquaredModel
from uwb_pose.tracking import nlos
from uwb_pose.tracking.correction import Observed, correct, innovate
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.noise import CORRELATED, FIRST_EVIDENCE, WHITE
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import (
    GYRO_SCALE,
    OFFSET,
    POSE,
    SIDEWAYS,
    SLOPE,
    TURN,
    TURN_SCALE,
    VELOCITY,
    YAW,
    StateLayout,
    X,
    Y,
)

_ANYWHERE = 2.0  # m; far more than ranges leave open, so that it says nothing
_ANY_SPEED = 1.0  # m/s and rad/s
_ROUGH, _ROUGH_SLOPE = 0.3, 0.03  # m, and of the range, that a rough pose may leave unexplained
_FEW_ANCHORS = 4  # among more, a blocked one stands out by its residual
_ITERATIONS = 4
_HEADINGS = 8  # a linear filter converges from 22° off
_HOLONOMIC = 0.1  # the odds of a robot that can move sideways
_MIRRORED = 0.01  # and of turns that are measured with the wrong sign


def start(
    known: Hypotheses, state_layout: StateLayout, move: Move, ranges: Observed, yaw: float = 0.0
) -> Hypotheses:
    """Return the hypotheses that fit the ranges. They keep the best `known` constants."""
    links = state_layout.links.select(ranges.link)
    # Two tags show the heading, and four starts find it. One tag must wait for motion to choose.
    headings = (
        1
        if not state_layout.headed
        else 4
        if np.ptp(np.abs(links.tag - links.tag[0]))
        else _HEADINGS
    )
    turns = np.exp(2j * np.pi * np.arange(headings) / headings)
    seeds = [
        (position + (rotation - turned) * links.tag.mean(), turned, suspects)
        for position, rotation, long in zip(*_rough(known, state_layout, ranges), strict=True)
        for suspects in _suspects(state_layout, ranges, long)
        for turned in turns
        * (rotation if headings == 4 else cmath.rect(1.0, yaw * state_layout.headed))
    ]
    bank = _unplaced(known, state_layout, move, math.pi / headings).take([0] * len(seeds))
    for row, (position, rotation, suspects) in enumerate(seeds):
        bank.mean[row, POSE] = position.real, position.imag, np.angle(rotation)
        for group in suspects:
            nlos.block(bank, state_layout, row, group, nlos.NLOS_BIAS, nlos.NLOS_BIAS_SIGMA**2)
        bank.weight[row] = len(suspects) * math.log(nlos.BLOCKED_SHARE)

    moving = slice(0, 3 if headings == 4 else 2)
    for _ in range(_ITERATIONS):
        found = innovate(bank, state_layout, move, ranges, starting=True)
        bank.mean[:, moving] += (found.cross @ found.weighted[..., None])[:, moving, 0]
    _widen_noise(bank, state_layout, move, ranges)
    found = innovate(bank, state_layout, move, ranges, starting=True)
    correct(bank, state_layout, found)
    bank.weight += found.log_likelihood() - nlos.implausibility(bank, state_layout)
    likeliest = bank.take(np.argsort(-bank.weight)[:_HEADINGS])
    if state_layout.headed and not move.has_wheels:
        likeliest.sensor_driven[:, 1], likeliest.covariance[:, SIDEWAYS, SIDEWAYS] = (
            False,
            _ANY_SPEED**2,
        )
        likeliest.weight += math.log(_HOLONOMIC)
        return bank.joined(likeliest)
    if headings == _HEADINGS:
        # One tag shows a turn too late to blame it on the sensor then.
        scale = GYRO_SCALE if move.has_gyro else TURN_SCALE
        likeliest.mean[:, scale] = -2 - likeliest.mean[:, scale]
        likeliest.weight += math.log(_MIRRORED)
        return bank.joined(likeliest)
    return bank


def expected_likelihood(bank: Hypotheses, ranges: Observed) -> float:
    """Return what the weights of `start` would be for a hypothesis that knew the pose."""
    return -float(np.sum(1 + np.log(_variance(bank, ranges)[0]))) / 2


def _variance(bank: Hypotheses, ranges: Observed) -> Floats:
    variance: Floats = bank.noise_variances[:, WHITE, None] * ranges.variance
    return variance + bank.noise_variances[:, CORRELATED, None]


def _rough(
    known: Hypotheses, state_layout: StateLayout, ranges: Observed
) -> tuple[Complexes, Complexes, Floats]:
    """Return GN-ULS's pose and other candidates, each with a mask of the ranges that read long."""
    links = state_layout.links.select(ranges.link)
    true = (ranges.range - known.mean[0, OFFSET]) / (1 + known.mean[0, SLOPE])
    tolerance = _ROUGH + _ROUGH_SLOPE * ranges.range
    position, rotation = rough_poses(links, true, tolerance)
    with suppress(NoPoseError):
        step = gn_uls(SquaredModel(links), true, np.sqrt(_variance(known, ranges)[0]))
        position, rotation = np.append(step.position, position), np.append(step.rotation, rotation)
    long = np.zeros((len(position), len(state_layout.link)))
    long[:, ranges.link] = true - predict(links, position[:, None], rotation[:, None]) > tolerance
    return position, rotation, long


def _suspects(state_layout: StateLayout, ranges: Observed, long: Floats) -> list[list[Floats]]:
    """Return the explanations of what is blocked that are worth trying, each as groups of links."""
    anchors = state_layout.devices[: len(state_layout.anchors)]
    heard = [links for links in anchors if links[ranges.link].any()]
    accounts: list[list[Floats]] = [[]]
    if len(heard) <= _FEW_ANCHORS:
        accounts += [list(some) for count in (1, 2) for some in combinations(heard, count)]
    if long.any():
        accounts.append([links * long for links in heard if links @ long])
        accounts.append([links for links in heard if links @ long])
    return accounts


def _unplaced(
    known: Hypotheses, state_layout: StateLayout, move: Move, yaw_sigma: float
) -> Hypotheses:
    """Return a hypothesis that has the constants and the noise of another, but nothing else."""
    hypothesis = Hypotheses.blank(state_layout)
    constants = slice(VELOCITY.stop, state_layout.errors.start)
    hypothesis.mean[0, constants] = known.mean[0, constants]
    hypothesis.covariance[0, constants, constants] = known.covariance[0, constants, constants]
    hypothesis.noise_variances[0], hypothesis.sensor_driven[0] = (
        known.noise_variances[0],
        move.can_drive & state_layout.headed,
    )
    variance = np.einsum("ii->i", hypothesis.covariance[0])
    variance[[X, Y]], variance[VELOCITY] = (
        _ANYWHERE**2,
        _ANY_SPEED**2 * ~hypothesis.sensor_driven[0],
    )
    variance[YAW], variance[state_layout.errors] = (
        yaw_sigma**2,
        known.noise_variances[0, CORRELATED],
    )
    variance[[YAW, TURN]] *= state_layout.headed
    return hypothesis


def _widen_noise(bank: Hypotheses, state_layout: StateLayout, move: Move, ranges: Observed) -> None:
    """A hypothesis that fits badly may claim a noisier radio, at the price of that claim."""
    found = innovate(bank, state_layout, move, ranges, starting=True)
    nis, prior = (found.residual * found.weighted).sum(axis=1), FIRST_EVIDENCE[WHITE]
    factor = np.maximum((prior + nis) / (prior + len(ranges.link) - 2), 1)
    variance = np.einsum("kii->ki", bank.covariance)
    variance[:, state_layout.errors] += ((factor - 1) * bank.noise_variances[:, CORRELATED])[
        :, None
    ]
    bank.noise_variances[:, [WHITE, CORRELATED]] *= factor[:, None]
    bank.weight -= prior / 2 * (np.log(factor) + 1 / factor - 1)
