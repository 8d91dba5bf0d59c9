"""The Kalman correction: compare each hypothesis with new ranges, and update it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.models import parameters
from uwb_pose.models.bias import NEAR, bearing_powers, distance_terms, range_scale
from uwb_pose.models.motion import Move
from uwb_pose.models.noise import heavy_tail
from uwb_pose.models.range import MIN_HEIGHT2, Links, linearize
from uwb_pose.tracking import state as index
from uwb_pose.tracking.mixture import SCATTER, WHITE, Hypotheses, diagonals
from uwb_pose.tracking.state import CURVE, HARMONICS, HEIGHT, POSE, SLOPE, YAW, StateLayout, X, Y

_LENGTHS = np.array([X, Y, index.FORWARD, index.SIDEWAYS])
_TURNED = -1j * np.arange(1, HARMONICS + 1)  # a harmonic's derivative by yaw, over itself
_PATTERN = slice(4, 4 + 2 * HARMONICS)  # among a link's columns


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
    terms: Floats  # (k, m, columns) m, each part of the bias
    bearing_rate: Floats  # (k, 2) rad/m, the anchors' mean bearing by x and y
    white: Floats  # (k, m) m²
    scatter: Floats  # (k, m) m², the white noise that NLOS adds
    widening: Floats  # (k, m), the heavy tail's factor on each variance
    tail_cost: Floats  # (k, m) nats
    persisting: Floats  # (k, m) m², the part of the added variance that stays in the link's error
    column: Ints  # (k, m), of that error: the NLOS bias, or else the correlated error
    cross: Floats  # (k, n, m), the covariance of the state and the ranges
    covariance: Floats  # (k, m, m), that of the residuals
    inverse: Floats  # (k, m, m)
    weighted: Floats  # (k, m), inverse · residual
    seen: Floats  # (k, m, d), what each signature does to the ranges
    score: Floats  # (k, d), their share in the running tests
    information: Floats  # (k, d)

    def log_likelihood(self) -> Floats:
        cost = (self.residual * self.weighted + 2 * self.tail_cost).sum(axis=1)
        likelihood: Floats = -(cost + np.linalg.slogdet(self.covariance)[1]) / 2
        return likelihood

    def bias(self, row: int) -> Floats:
        """Return the biases of one hypothesis, without the tags' patterns and the links' errors."""
        terms = self.terms[row]
        bias: Floats = terms[:, : _PATTERN.start].sum(1) + terms[:, _PATTERN.stop : -2].sum(1)
        return bias


def innovate(
    bank: Hypotheses, state: StateLayout, move: Move, ranges: Observed, *, starting: bool = False
) -> Innovation:
    """`starting` takes the poses as near the truth, whatever their covariance says."""
    predicted, terms, jacobian = predict_ranges(bank, state, move, ranges)
    residual, variance = ranges.range - predicted, bank.variance
    cross = bank.covariance @ jacobian.swapaxes(1, 2)
    covariance = jacobian @ cross
    white = bank.noise[:, WHITE, None] * ranges.variance
    nlos = bank.nlos[:, ranges.link]
    scatter = bank.noise[:, SCATTER, None] * nlos
    diagonal = diagonals(covariance)
    speed = variance[:, index.FORWARD, None] * ~bank.driven[:, :1]
    diagonal += white + scatter + speed * ranges.age**2
    if not starting:
        # A vague pose also errs by what the linear model leaves out.
        bend = (variance[:, X] + variance[:, Y] + variance[:, HEIGHT])[:, None] / (2 * ranges.range)
        swing = variance[:, YAW, None] * np.abs(state.heard(ranges.link).links.tag)
        diagonal += (bend**2 + swing**2) / 2
    widening, tail_cost = heavy_tail(residual, diagonal)
    persisting = diagonal * (widening - 1) * parameters.TAIL_PERSISTENCE * (residual > 0)
    np.minimum(persisting, parameters.NLOS_BIAS_SIGMA**2, out=persisting)
    column = np.where(nlos, state.biases.start, state.errors.start) + ranges.link
    cross[np.arange(len(bank))[:, None], column, np.arange(len(ranges.link))] += persisting
    diagonal *= widening

    inverse = np.linalg.inv(covariance).astype(float, copy=False)
    weighted = inverse @ residual[..., None]
    seen = jacobian @ bank.signature
    score, information = (seen * weighted).sum(axis=1), (seen * (inverse @ seen)).sum(axis=1)
    noise = white, scatter, widening, tail_cost, persisting, column
    gain = cross, covariance, inverse, weighted[..., 0]
    across = jacobian[..., Y::-1] * (-1, 1) / np.hypot(predicted, 1)[..., None]
    return Innovation(
        residual,
        terms,
        across.sum(axis=1) / len(ranges.link),
        *noise,
        *gain,
        seen,
        score,
        information,
    )


def predict_ranges(
    bank: Hypotheses, state: StateLayout, move: Move, ranges: Observed
) -> tuple[Floats, Floats, Floats]:
    """Return the ranges that each hypothesis expects, their bias terms, and their Jacobian."""
    mean, heard, past, driven = bank.mean, state.heard(ranges.link), move.past, bank.driven
    # Each range is of a moment ago. The wheels know the way back, or else the velocity does.
    ago = mean[:, index.DELAY, None] + ranges.age
    velocity = mean[:, index.FORWARD, None] + 1j * mean[:, index.SIDEWAYS, None]
    turn_rate = mean[:, index.TURN, None]
    back, turned = -velocity * ago, -turn_rate * ago
    if move.has_turning or move.has_wheels:
        wheels, turns, further = driven[:, :1], driven[:, 2:3], ago - past.delay
        velocity = np.where(wheels, past.velocity, velocity)
        turn_rate = np.where(turns, past.turn_rate, turn_rate)
        back = np.where(wheels, past.position - past.velocity * further, back)
        turned = np.where(turns, past.yaw - past.turn_rate * further, turned)
    heading = np.exp(1j * (mean[:, YAW, None] + mean[:, index.ANGLE, None]))
    position = mean[:, X, None] + 1j * mean[:, Y, None] + heading * back
    rotation = np.exp(1j * (mean[:, YAW, None] + turned))

    above, links = heard.above - mean[:, HEIGHT, None], heard.links
    links = Links(links.anchor, links.tag, above**2 + MIN_HEIGHT2, links.tag_row)
    distance, by_pose = linearize(links, position, rotation, heard.bearing)
    direction = -by_pose[..., 0] - 1j * by_pose[..., 1]
    powers = bearing_powers(direction, rotation, HARMONICS)
    by_term = np.ones((len(mean), *heard.columns.shape))
    by_term[..., :3], by_term[..., _PATTERN] = distance_terms(distance), powers.view(float)
    by_term[..., -4:-2] = by_pose[..., :2]
    values = mean.take(heard.columns, axis=1)
    terms = by_term * values

    scale = range_scale(distance, mean[:, SLOPE, None], mean[:, CURVE, None])
    jacobian = np.zeros((*distance.shape, state.size))
    jacobian[:, np.arange(len(ranges.link))[:, None], heard.columns] = by_term
    jacobian[..., POSE] = by_pose * scale[..., None]
    jacobian[..., YAW] += ((powers * _TURNED).view(float) * values[..., _PATTERN]).sum(axis=2)
    jacobian[..., HEIGHT] = -scale * above / distance
    if move.has_wheels:  # only they can show a delay
        towards = scale * heading * direction.conj()
        by_delay = (towards * velocity).real - jacobian[..., YAW] * turn_rate
        jacobian[..., index.DELAY] = by_delay * driven[:, :1]
        jacobian[..., index.ANGLE] = swung = (towards * back).imag
        jacobian[..., YAW] += swung
    return distance + terms.sum(axis=2), terms, jacobian


def correct(bank: Hypotheses, state: StateLayout, found: Innovation) -> None:
    """The Kalman update, in place."""
    bank.variance[np.arange(len(bank))[:, None], found.column] += found.persisting
    gain = found.cross @ found.inverse
    step = (found.cross @ found.weighted[..., None])[..., 0]
    bank.mean += step
    covariance = bank.covariance - gain @ found.cross.swapaxes(1, 2)
    moved = _unobservable_errors_moved(step, bank.mean, found.bearing_rate, state)
    for matrix in (covariance, covariance.swapaxes(1, 2)):
        matrix[:, : moved.shape[1]] += moved @ matrix[:, : CURVE + 1]
    bank.covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    bank.signature -= gain @ found.seen
    bank.score += found.score
    bank.information += found.information


def _unobservable_errors_moved(
    step: Floats, mean: Floats, bearing_rate: Floats, state: StateLayout
) -> Floats:
    """Return how a step changes the errors that go with a unit of each of the first states.

    Three errors are almost unobservable: a slope with a path shrunk to match; a turn about the tags
    with their patterns turned back; and a swing about far anchors with their offsets changed. Their
    directions move with the estimate, and so must the covariance. Otherwise the slope creeps
    upwards, a parked tag finds a heading, and the anchors' offsets wander.
    """
    moved = np.zeros((len(step), state.patterns.item(-1) + 1, CURVE + 1))
    moved[:, _LENGTHS, SLOPE] = shrunk = -step[:, _LENGTHS]
    moved[:, _LENGTHS, CURVE] = shrunk / (parameters.TYPICAL_RANGE + NEAR)
    swing = (bearing_rate * step[:, :YAW]).sum(axis=1)
    moved[:, X, X] = moved[:, Y, Y] = np.cos(swing) - 1
    moved[:, Y, X] = np.sin(swing)
    moved[:, X, Y] = -moved[:, Y, X]
    if state.headed:
        arm = step[:, YAW] * np.exp(1j * mean[:, YAW]) * state.centre
        moved[:, X, YAW], moved[:, Y, YAW] = arm.real, arm.imag
        harmonics = step.take(state.patterns, axis=1).view(complex)
        moved[:, state.patterns, YAW] = (_TURNED * harmonics).view(float)
    return moved
