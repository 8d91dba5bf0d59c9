"""The Kalman correction: compare each hypothesis with new ranges, and update it."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints, diagonals
from uwb_pose.models import parameters
from uwb_pose.models.bias import bearing_powers, curve_rate, distance_terms, range_scale
from uwb_pose.models.motion import Move, Past
from uwb_pose.models.noise import heavy_tail
from uwb_pose.models.range import MIN_HEIGHT2, Links, linearize
from uwb_pose.tracking import state as index
from uwb_pose.tracking.mixture import SCATTER, WHITE, Hypotheses
from uwb_pose.tracking.state import CURVE, HARMONICS, HEIGHT, POSE, SLOPE, YAW, StateLayout, X, Y

_TURNED = -1j * np.arange(1, HARMONICS + 1)  # a harmonic's derivative by yaw, over itself
_PATTERN = slice(4, 4 + 2 * HARMONICS)  # among a link's columns
_OWN = slice(-2, None)  # its correlated error and NLOS bias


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
    sight: Floats  # (k, 2) 1/m, the mean of the ranges' gradients, each over its range
    white: Floats  # (k, m) m²
    scatter: Floats  # (k, m) m², the white noise that NLOS adds
    widening: Floats  # (k, m), the heavy tail's factor on each variance
    tail_cost: Floats  # (k, m) nats
    persisting: list[tuple[int, int, float]]  # m² of that widening that stay in a state of a row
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

    def parts(self, row: int) -> tuple[Floats, Floats]:
        """Return one hypothesis's biases but for the tags' patterns, and its links' errors."""
        terms = self.terms[row]
        own = terms[:, _OWN].sum(axis=1)
        return terms.sum(axis=1) - terms[:, _PATTERN].sum(axis=1) - own, own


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
        vague = (variance[:, X] + variance[:, Y] + variance[:, HEIGHT])[:, None] / ranges.range
        diagonal += vague**2 / 8 + variance[:, YAW, None] ** 2 * (state.heard(ranges.link).arm2 / 2)
    widening, tail_cost = heavy_tail(residual, diagonal)
    rows, long = (tail_cost * residual > 0).nonzero()
    persisting = []  # in the link's NLOS bias, or else in its correlated error
    for row, i in zip(rows.tolist(), long.tolist(), strict=True):
        added = diagonal.item(row, i) * (widening.item(row, i) - 1) * parameters.TAIL_PERSISTENCE
        added = min(added, parameters.NLOS_BIAS_SIGMA**2)
        column = (state.biases if nlos.item(row, i) else state.errors).start + ranges.link.item(i)
        cross[row, column, i] += added
        persisting.append((row, column, added))
    diagonal *= widening

    inverse = np.linalg.inv(covariance).astype(float, copy=False)
    weighted = inverse @ residual[..., None]
    seen = jacobian @ bank.signature
    score, information = weighted.swapaxes(1, 2) @ seen, (seen * (inverse @ seen)).sum(axis=1)
    sight = (1 / len(ranges.link) / np.hypot(predicted, 1))[:, None] @ jacobian[..., :YAW]
    noise = white, scatter, widening, tail_cost, persisting
    gain = cross, covariance, inverse, weighted[..., 0]
    return Innovation(residual, terms, sight[:, 0], *noise, *gain, seen, score[:, 0], information)


def predict_ranges(
    bank: Hypotheses, state: StateLayout, move: Move, ranges: Observed
) -> tuple[Floats, Floats, Floats]:
    """Return the ranges that each hypothesis expects, their bias terms, and their Jacobian."""
    mean, heard = bank.mean, state.heard(ranges.link)
    each = zip(mean[:, : index.DELAY + 1].tolist(), bank.driven.tolist(), strict=True)
    pasts = np.array([_past(*it, move.past) for it in each]).T[..., None]
    now, back, velocity, (yaw, turn_rate) = *pasts[:3], pasts[3:].real
    back = back - velocity * ranges.age
    position, rotation = now + back, np.exp(1j * (yaw - turn_rate * ranges.age))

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
    jacobian.reshape(len(mean), -1)[:, heard.entries] = by_term.reshape(len(mean), -1)
    jacobian[..., POSE] = by_pose * scale[..., None]
    jacobian[..., YAW] += ((powers * _TURNED).view(float) * values[..., _PATTERN]).sum(axis=2)
    jacobian[..., HEIGHT] = -scale * above / distance
    if move.has_wheels:  # only they can show a delay
        towards = scale * direction.conj()
        by_delay = (towards * velocity).real - jacobian[..., YAW] * turn_rate
        jacobian[..., index.DELAY] = by_delay * bank.driven[:, :1]
        jacobian[..., index.ANGLE] = by_angle = (towards * back).imag
        jacobian[..., YAW] += by_angle
    return distance + terms.sum(axis=2), terms, jacobian


def _past(mean: list[float], driven: list[bool], past: Past) -> tuple[complex, ...]:
    """A range is of a moment ago. The wheels know the way back, or else the velocity does.

    Returns one hypothesis's position, the way back, and the velocity, yaw and turn rate then.
    """
    delay, further = mean[index.DELAY], mean[index.DELAY] - past.delay
    velocity, turn_rate = complex(mean[index.FORWARD], mean[index.SIDEWAYS]), mean[index.TURN]
    back, turned = -velocity * delay, -turn_rate * delay
    if driven[0]:
        velocity, back = past.velocity, past.position - past.velocity * further
    if driven[2]:
        turn_rate, turned = past.turn_rate, past.yaw - past.turn_rate * further
    heading, now = cmath.rect(1.0, mean[YAW] + mean[index.ANGLE]), complex(mean[X], mean[Y])
    return now, heading * back, heading * velocity, mean[YAW] + turned, turn_rate


def correct(bank: Hypotheses, state: StateLayout, found: Innovation) -> None:
    """The Kalman update, in place."""
    for row, column, added in found.persisting:
        bank.covariance[row, column, column] += added
    gain = found.cross @ found.inverse
    step = (found.cross @ found.weighted[..., None])[..., 0]
    bank.mean += step
    covariance = bank.covariance
    covariance -= gain @ found.cross.swapaxes(1, 2)
    moved = _unobservable_errors_moved(step, bank.mean, found.sight, state)
    for matrix in (covariance, covariance.swapaxes(1, 2)):
        matrix[:, : moved.shape[1]] += moved @ matrix[:, : CURVE + 1]
    np.multiply(covariance + covariance.swapaxes(1, 2), 0.5, out=covariance)
    bank.signature -= gain @ found.seen
    bank.score += found.score
    bank.information += found.information


def _unobservable_errors_moved(
    step: Floats, mean: Floats, sight: Floats, state: StateLayout
) -> Floats:
    """Return how a step changes the errors that go with a unit of each of the first states.

    Three errors are almost unobservable: a slope with a path shrunk to match; a turn about the tags
    with their patterns turned back; and an orbit about far anchors with their offsets changed.
    Their directions move with the estimate, and so must the covariance. Otherwise the slope creeps
    upwards, a parked tag finds a heading, and the anchors' offsets wander.
    """
    moved = np.zeros((len(step), state.patterns.item(-1) + 1, CURVE + 1))
    of_curve = curve_rate(parameters.TYPICAL_RANGE)
    rows = zip(moved, step[:, : index.TURN].tolist(), sight.tolist(), strict=True)
    for row, (one, steps, (along_x, along_y)) in enumerate(rows):
        for length in (X, Y, index.FORWARD, index.SIDEWAYS):
            one[length, SLOPE], one[length, CURVE] = -steps[length], -steps[length] * of_curve
        orbit = cmath.rect(1.0, along_x * steps[Y] - along_y * steps[X]) - 1
        arm = cmath.rect(steps[YAW], mean.item(row, YAW)) * state.centre
        for column, it in ((X, orbit), (Y, 1j * orbit), (YAW, arm)):
            one[X, column], one[Y, column] = it.real, it.imag
    if state.headed:
        harmonics = step.take(state.patterns, axis=1).view(complex)
        moved[:, state.patterns, YAW] = (_TURNED * harmonics).view(float)
    return moved
