"""The filter's second half: compare each hypothesis with new ranges, and correct it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.models.bias import bearing_powers
from uwb_pose.models.range import linearize
from uwb_pose.tracking import noise, state
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import HARMONICS, POSE, SLOPE, VELOCITY, YAW, StateLayout, X, Y

OUTLIER = 12.0  # squared sigmas; a range further off gets the noise that brings it back to this
_LENGTHS = np.array([X, Y, state.FORWARD, state.SIDEWAYS])
_ORDERS = np.arange(1, HARMONICS + 1)
_PATTERN = slice(3, 3 + 2 * HARMONICS)  # among a link's columns


class Observed(NamedTuple):
    """m ranges, each of another link."""

    link: Ints  # in the state's numbering
    range: Floats  # m
    variance: Floats  # m², as given
    age: Floats  # s before the filter's time


@dataclass(eq=False, slots=True)
class Innovation:
    """What k hypotheses make of m ranges."""

    residual: Floats  # (k, m)
    bias: Floats  # (k, m), as learned, but for the tags' patterns and the correlated errors
    outlier: Mask  # (k, m)
    noise: Floats  # (k, m) m², of the ranges
    scattered: Floats  # (k, m), the share of it that is a blocked path's
    cross: Floats  # (k, n, m), the covariance of the state and the ranges
    covariance: Floats  # (k, m, m), that of the residuals
    inverse: Floats  # (k, m, m)
    weighted: Floats  # (k, m), inverse · residual
    seen: Floats  # (k, m, d), what each signature does to the ranges
    score: Floats  # (k, d), their share in the running tests
    information: Floats  # (k, d)

    def log_likelihood(self) -> Floats:
        nis = (self.residual * self.weighted).sum(axis=1)
        likelihood: Floats = -(nis + np.linalg.slogdet(self.covariance)[1]) / 2
        return likelihood


def innovate(
    bank: Hypotheses,
    state_layout: StateLayout,
    move: Move,
    ranges: Observed,
    *,
    starting: bool = False,
) -> Innovation:
    """`starting` takes the poses as near the truth, whatever their covariance says."""
    predicted, bias, jacobian = _linearize(bank, state_layout, move, ranges)
    residual = ranges.range - predicted
    cross = bank.covariance @ jacobian.swapaxes(1, 2)
    covariance = jacobian @ cross
    variance = bank.covariance.diagonal(axis1=1, axis2=2)
    unknown_speed = (variance[:, VELOCITY][:, :2] * ~bank.sensor_driven[:, :2]).sum(axis=1)[:, None]
    scatter = bank.noise_variances[:, noise.SCATTER, None] * bank.blocked[:, ranges.link]
    range_noise = bank.noise_variances[:, noise.WHITE, None] * ranges.variance + scatter
    scattered = scatter / range_noise
    range_noise += unknown_speed * ranges.age**2
    if not starting:
        # A vague pose also errs by what the linear model leaves out.
        bend = (variance[:, X, None] + variance[:, Y, None]) / (2 * ranges.range)
        swing = variance[:, YAW, None] * np.abs(state_layout.links.tag[ranges.link])
        range_noise += (bend**2 + swing**2) / 2
    diagonal = np.einsum("kii->ki", covariance)
    inflation = np.maximum(residual**2 / OUTLIER - diagonal - range_noise, 0) * (not starting)
    range_noise += inflation
    diagonal += range_noise

    inverse = np.linalg.inv(covariance).astype(float, copy=False)
    weighted = inverse @ residual[..., None]
    seen = jacobian @ bank.signature
    score, information = (seen * weighted).sum(axis=1), (seen * (inverse @ seen)).sum(axis=1)
    parts = cross, covariance, inverse, weighted[..., 0], seen, score, information
    return Innovation(residual, bias, inflation > 0, range_noise, scattered, *parts)


def _linearize(
    bank: Hypotheses, state_layout: StateLayout, move: Move, ranges: Observed
) -> tuple[Floats, Floats, Floats]:
    """Return each hypothesis's predicted ranges, their biases, and their Jacobian (k, m, n)."""
    mean, link = bank.mean, ranges.link
    velocity, turn_rate = move.rates(mean, bank.sensor_driven)
    velocity = velocity * np.exp(1j * (mean[:, YAW] + mean[:, state.ANGLE]))
    position = (mean[:, X] + 1j * mean[:, Y])[:, None] - velocity[:, None] * ranges.age
    rotation = np.exp(1j * (mean[:, YAW, None] - turn_rate[:, None] * ranges.age))
    bearing = state_layout.bearing and state_layout.bearing.select(link)
    distance, by_pose = linearize(state_layout.links.select(link), position, rotation, bearing)

    direction = -by_pose[..., 0] - 1j * by_pose[..., 1]
    powers = bearing_powers(direction, rotation, HARMONICS)
    columns = state_layout.columns[link]
    terms = np.ones((len(mean), *columns.shape))
    terms[..., 1], terms[..., _PATTERN] = distance, powers.view(float)
    terms[..., -3:-1] = by_pose[..., :2]
    values = mean.take(columns, axis=1)
    parts = terms * values
    errors = parts.sum(axis=2)
    bias = errors - parts[..., _PATTERN].sum(axis=2) - parts[..., -1]

    jacobian = np.zeros((*distance.shape, state_layout.size))
    jacobian[:, np.arange(len(link))[:, None], columns] = terms
    jacobian[..., POSE] = by_pose * (1 + mean[:, SLOPE, None, None])
    jacobian[..., YAW] += ((powers * (-1j * _ORDERS)).view(float) * values[..., _PATTERN]).sum(2)
    return distance + errors, bias, jacobian


def correct(bank: Hypotheses, state_layout: StateLayout, found: Innovation) -> None:
    """The Kalman update, in place."""
    gain = found.cross @ found.inverse
    step = (found.cross @ found.weighted[..., None])[..., 0]
    bank.mean += step
    covariance = bank.covariance - gain @ found.cross.swapaxes(1, 2)
    moved = _invisible_errors_moved(step, bank.mean[:, YAW], state_layout)
    for matrix in (covariance, covariance.swapaxes(1, 2)):
        matrix[:, : moved.shape[1]] += moved @ matrix[:, [SLOPE, YAW]]
    bank.covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    bank.signature -= gain @ found.seen
    bank.score += found.score
    bank.information += found.information


def _invisible_errors_moved(step: Floats, yaw: Floats, state_layout: StateLayout) -> Floats:
    """Return how a step changes the errors that go with a unit of slope and of yaw.

    Two errors are all but invisible: a slope with a path shrunk to match, and a turn about the tags
    with their patterns turned back. Their directions move with the estimate, and the covariance
    must move along. Otherwise the slope creeps upwards, and a parked tag finds a heading.
    """
    moved = np.zeros((len(step), state_layout.patterns.max() + 1, 2))
    moved[:, _LENGTHS, 0] = -step[:, _LENGTHS]
    arm = step[:, YAW] * np.exp(1j * yaw) * state_layout.centre
    moved[:, X, 1], moved[:, Y, 1] = arm.real, arm.imag
    harmonics = step.take(state_layout.patterns, axis=1).view(complex)
    moved[:, state_layout.patterns, 1] = (-1j * _ORDERS * harmonics).view(float)
    return moved
