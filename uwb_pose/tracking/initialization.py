"""Hypotheses from one set of ranges alone: at the start, and for a robot that may be lost."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.models import parameters
from uwb_pose.models.bias import distance_terms
from uwb_pose.models.motion import Move
from uwb_pose.models.noise import heavy_tail, shortfall_cost
from uwb_pose.models.range import predict
from uwb_pose.pose import wrap_angle
from uwb_pose.snapshot.consensus import rough_poses
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.uls import SquaredModel
from uwb_pose.tracking import modes
from uwb_pose.tracking import state as index
from uwb_pose.tracking.correction import Innovation, Observed, correct, innovate
from uwb_pose.tracking.mixture import (
    CORRELATED,
    HOPELESS,
    INCONSISTENT,
    WHITE,
    WIDE_OFFSET,
    WIDE_SLOPE,
    Hypotheses,
)
from uwb_pose.tracking.state import POSE, UP, YAW, StateLayout, X, Y

_ANYWHERE = 2.0  # m and rad; far more than ranges leave open, so that it says nothing
_ANY_SPEED = 1.0  # m/s and rad/s
_ROUGH, _ROUGH_SLOPE = 0.3, 0.03  # m, and of the range, that a rough pose may leave unexplained
_FEW_ANCHORS = 4  # among more, an NLOS one stands out by its residual
_EARLY = 0.1  # on a wide slope's chance: at rest it mimics walls, and a drive shows it anyway
_ITERATIONS, _PLACING = 4, 2  # of the fit; fewer place a robot whose NLOS anchors stand out
_HEADINGS = 8  # a linear filter converges from 22° off
_MOST_PLACES = 8  # with their modes, that are tried at every heading
_GIVEN = 20.0  # nats for a pose that was given; it settles any tie, yet the others live on
_CLICK = np.diag([0.5, 0.5, math.pi / 12]) ** 2  # m and rad; what rviz2 claims for a given pose
_ROUNDING = 1e-9  # on that covariance, which may be all zeros
_OVERRULED = 16.0  # squared sigmas between that pose and the ranges


class GivenPose(NamedTuple):
    pose: Floats  # x, y, yaw
    covariance: Floats  # (3, 3)
    doubt: float = 0.0  # nats by which it counts less than a person's word

    @classmethod
    def of(cls, x: float, y: float, yaw: float, covariance: ArrayLike | None) -> GivenPose:
        try:
            pose = np.array([x, y, yaw], dtype=float)
            matrix = np.array(_CLICK if covariance is None else covariance, dtype=float).reshape(
                3, 3
            )
            matrix = (matrix + matrix.T) / 2 + _ROUNDING * np.eye(3)
            if np.isfinite([pose, *matrix]).all() and np.linalg.eigvalsh(matrix)[0] > 0:
                return cls(pose, matrix)
        except (TypeError, ValueError):
            pass
        raise UwbPoseError("a pose takes a finite x, y and yaw, and a 3 by 3 covariance or none")


def initialize(
    known: Hypotheses,
    state: StateLayout,
    move: Move,
    ranges: Observed,
    given: GivenPose | None = None,
    *,
    same_radio: bool,
) -> Hypotheses:
    """Return the hypotheses that fit the ranges, with the constants of the best `known` one."""
    bank = _placed(known, state, move, ranges, same_radio=same_radio)
    tags = state.heard(ranges.link).links.tag
    # Two tags show the heading, and four starts find it. One tag must wait for motion to choose.
    headings = 1 if not state.headed else 4 if np.count_nonzero(tags != tags[0]) else _HEADINGS
    yaw = bank.mean[:, YAW, None] + 2 * np.pi * np.arange(headings) / headings
    variance = np.full(yaw.shape, (math.pi / headings) ** 2 * state.headed)
    if given:
        yaw = np.column_stack([np.full(len(yaw), given.pose[YAW]), yaw])
        variance = np.column_stack([np.full(len(yaw), _ANYWHERE**2), variance])
    bank = bank.take(np.arange(len(bank)).repeat(yaw.shape[1]))
    arm = (np.exp(1j * bank.mean[:, YAW]) - np.exp(1j * yaw.ravel())) * tags.mean()
    bank.mean[:, X] += arm.real
    bank.mean[:, Y] += arm.imag
    bank.mean[:, YAW], bank.variance[:, YAW] = yaw.ravel(), variance.ravel()

    found, bank.weight = _fit(bank, state, move, ranges, _ITERATIONS)
    correct(bank, state, found)
    if given:
        for row in range(0, len(bank), yaw.shape[1]):
            _believe(bank, row, given)
    if not state.headed or move.has_wheels:
        return bank
    sliding = bank.take(np.argsort(-bank.weight)[:_HEADINGS])
    sliding.driven[:, 1], sliding.variance[:, index.SIDEWAYS] = False, _ANY_SPEED**2
    sliding.weight += math.log(parameters.SLIDING_SHARE)
    return bank.joined(sliding)


def with_kidnapping(
    bank: Hypotheses, moved: Hypotheses, state: StateLayout, ranges: Observed
) -> Hypotheses:
    """Add a new start as a kidnapped robot's. It saves the accumulated NIS, and the NLOS."""
    expected = -np.sum(1 + np.log(_range_variance(bank, ranges))) / 2  # of one that knew the pose
    saved = bank.nis[0] - bank.nlos[0].sum() / state.tag_count * math.log(parameters.NLOS_SHARE)
    moved.weight += saved - parameters.KIDNAP_COST - expected
    moved.nis[:] = min(bank.nis.item(0), 2 * INCONSISTENT)  # until more ranges bear them out
    return bank.joined(moved)


def _disagreement(bank: Hypotheses, row: int, given: GivenPose) -> tuple[Floats, Floats, float]:
    """Return a given pose's residual, the inverse of its covariance, and its squared sigmas."""
    residual = given.pose - bank.mean[row, POSE]
    residual[YAW] = wrap_angle(residual.item(YAW))
    inverse = np.linalg.inv(bank.covariance[row, POSE, POSE] + given.covariance)
    return residual, inverse.astype(float), float(residual @ inverse @ residual)


def is_overruled(bank: Hypotheses, given: GivenPose) -> bool:
    return _disagreement(bank, 0, given)[2] > _OVERRULED


def _believe(bank: Hypotheses, row: int, given: GivenPose) -> None:
    """Take a given pose as a measurement, unless the ranges overrule it."""
    residual, inverse, distance2 = _disagreement(bank, row, given)
    gain = bank.covariance[row, :, POSE] @ inverse
    bank.mean[row] += gain @ residual
    bank.covariance[row] -= gain @ bank.covariance[row, POSE]
    bank.weight[row] += _GIVEN - given.doubt - distance2 / 2 if distance2 < _OVERRULED else -np.inf


def _range_variance(bank: Hypotheses, ranges: Observed) -> Floats:
    variance: Floats = bank.noise[0, WHITE] * ranges.variance + bank.noise[0, CORRELATED]
    return variance


def _placed(
    known: Hypotheses, state: StateLayout, move: Move, ranges: Observed, *, same_radio: bool
) -> Hypotheses:
    """Return the likeliest distinct places, each with its modes, and with no range used yet."""
    seeds = [
        (position, rotation, nlos, wide)
        for position, rotation, long in zip(*_rough(known, state, ranges), strict=True)
        for nlos, wide in _explanations(state, ranges, long)
        if wide is None or not (same_radio or known.wide[0, wide])
    ]
    bank = _unplaced(known, state, move).take([0] * len(seeds))
    bias = parameters.NLOS_BIAS, parameters.NLOS_BIAS_SIGMA**2
    for row, (position, rotation, nlos, wide) in enumerate(seeds):
        bank.mean[row, POSE] = position.real, position.imag, cmath.phase(rotation) * state.headed
        for links in nlos:
            modes.begin_nlos(state, links, *bias, bank, row)
        bank.weight[row] = len(nlos) * math.log(parameters.NLOS_SHARE)
        if wide is not None:
            _make_unusual(bank, row, state, wide)

    usual, few = bank.variance.copy(), len(set(ranges.link // state.tag_count)) <= _FEW_ANCHORS
    _, weight = _fit(bank, state, move, ranges, _ITERATIONS if few else _PLACING)
    bank.variance[:] = usual
    places, least = bank.mean[:, :YAW].tolist(), weight.max() - HOPELESS
    kept: list[int] = []
    alike: dict[bytes, list[int]] = {}
    for row in np.argsort(-weight).tolist():
        others = alike.setdefault(bank.nlos[row].tobytes() + bank.wide[row].tobytes(), [])
        distinct = all(math.dist(places[row], places[other]) >= _ROUGH for other in others)
        if distinct and len(kept) < _MOST_PLACES and not weight[row] < least:
            kept.append(row)
            others.append(row)
    return bank.take(kept)


def _make_unusual(bank: Hypotheses, row: int, state: StateLayout, wide: int) -> None:
    """Give the offset or the slope the prior of an unusual radio."""
    given, left = parameters, parameters.CALIBRATED if state.calibrated else 1
    if wide == WIDE_OFFSET:
        bank.mean[row, index.OFFSET] += left * given.WIDE_OFFSET
        bank.variance[row, index.OFFSET] += (left * given.WIDE_OFFSET) ** 2
        bank.variance[row, state.anchor_offsets] += (left * given.WIDE_DEVICE_OFFSET) ** 2
        bank.weight[row] = math.log(given.WIDE_OFFSET_CHANCE)
    else:
        bank.variance[row, index.SLOPE] += (given.WIDE**2 - 1) * state.prior[index.SLOPE]
        bank.weight[row] = math.log(given.WIDE_SLOPE_CHANCE * _EARLY)
    bank.wide[row, wide] = True


def _fit(
    bank: Hypotheses, state: StateLayout, move: Move, ranges: Observed, iterations: int
) -> tuple[Innovation, Floats]:
    """Move the poses to their best fit, by iteratively reweighted least squares.

    Returns the innovation there, and the weights that the hypotheses have with it.
    """
    columns, tags = state.errors.start + ranges.link, state.heard(ranges.link).links.tag
    moving = slice(0, 3 if np.count_nonzero(tags != tags[0]) else 2)
    usual = bank.variance[:, columns]
    for _ in range(iterations):
        found = innovate(bank, state, move, ranges, starting=True)
        step = (found.cross @ found.weighted[..., None])[..., 0]
        bank.mean[:, moving] += step[:, moving]
        left, expected = step[:, columns] + found.white * found.weighted, usual + found.white
        widening, cost = heavy_tail(left, expected)
        bank.variance[:, columns] = usual + expected * (widening - 1)
    found = innovate(bank, state, move, ranges, starting=True)
    columns = state.biases.start + ranges.link
    bias = bank.mean[:, columns] + (found.cross[:, columns] @ found.weighted[..., None])[..., 0]
    cost += bank.nlos[:, ranges.link] * shortfall_cost(bias) / state.tag_count
    return found, bank.weight + found.log_likelihood() - cost.sum(axis=1)


def _rough(
    known: Hypotheses, state: StateLayout, ranges: Observed
) -> tuple[Complexes, Complexes, Floats]:
    """Return GN-ULS's pose and some others, and for each a mark on the ranges that read long."""
    links = state.heard(ranges.link).links
    true = ranges.range - distance_terms(ranges.range) @ known.mean[0, index.RADIO]
    tolerance = _ROUGH + _ROUGH_SLOPE * ranges.range
    position, rotation = rough_poses(links, true, tolerance)
    with suppress(NoPoseError):
        step = gn_uls(SquaredModel(links), true, np.sqrt(_range_variance(known, ranges)))
        other = abs(position - step.position) + abs(rotation - step.rotation) > _ROUGH
        position = np.append(step.position, position[other])
        rotation = np.append(step.rotation, rotation[other])
    long = np.zeros((len(position), len(state.link)))
    long[:, ranges.link] = true - predict(links, position[:, None], rotation[:, None]) > tolerance
    return position, rotation, long


def _explanations(
    state: StateLayout, ranges: Observed, long: Floats
) -> list[tuple[list[Floats], int | None]]:
    """Return what is worth trying: groups of links that are NLOS, or a constant that is wide."""
    heard = [links for links in state.devices[: len(state.anchors)] if links[ranges.link].any()]
    nlos: list[list[Floats]] = [[]]
    if len(heard) <= _FEW_ANCHORS:
        nlos += [list(some) for count in (1, 2) for some in combinations(heard, count)]
    if long.any():
        nlos.append([links * long for links in heard if links @ long])
        nlos.append([links for links in heard if links @ long])
    return [*((each, None) for each in nlos), ([], WIDE_OFFSET), ([], WIDE_SLOPE)]


def _unplaced(known: Hypotheses, state: StateLayout, move: Move) -> Hypotheses:
    """Return a hypothesis that has the constants and the noises of another, but nothing else."""
    one, constants = Hypotheses.blank(state, known.noise[:1]), state.constants
    one.mean[0, constants] = known.mean[0, constants]
    one.covariance[0, constants, constants] = known.covariance[0, constants, constants]
    one.wide[0] = known.wide[0]
    one.driven[0] = move.can_drive
    one.driven[0, :UP] &= state.headed
    variance = one.variance[0]
    variance[POSE], variance[index.VELOCITY] = _ANYWHERE**2, _ANY_SPEED**2 * ~one.driven[0, :UP]
    variance[YAW] = (math.pi / _HEADINGS) ** 2
    variance[[YAW, index.TURN]] *= state.headed
    return one
