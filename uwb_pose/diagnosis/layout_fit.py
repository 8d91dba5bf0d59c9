"""Fits a short path to its ranges under many hypotheses at once, and says how probable each is.

The unknowns are the places, the radio's constant errors, the odometry's, and one anchor's fault.
The fit is iteratively reweighted least squares, and the probability is Laplace's approximation.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask, Real, diagonals
from uwb_pose.diagnosis.layout_window import Places
from uwb_pose.models import parameters
from uwb_pose.models.bias import distance_terms
from uwb_pose.models.noise import heavy_tail, shortfall_cost

# The constants. Each anchor's own offset comes after them.
SHIFT, NLOS = slice(0, 3), slice(3, 10)  # of a misplaced anchor; the biases of several spells
OFFSET, SLOPE, CURVE, HEIGHT = range(10, 14)
_, HEADING, TURN_SCALE, _ = range(14, 18)  # between the odometry's scale and its turn bias
ODOMETRY, OWN = slice(14, 18), slice(18, None)

_ITERATIONS, _JUDGED = 7, (3, 6)  # and those after which the costs are compared
_HOPELESS = 40.0  # nats behind the best
# Degrees of freedom of Student's t, for the constants and the steps. The biases of single anchors
# have a light tail, or they would explain any misplaced one.
_HEAVY, _LIGHT = 5.0, 50.0
_NOISE_SAMPLES = 4.0  # that the first guess of the noise is worth
_STEP_NOISE, _STEP_SHARE = 0.03, 0.05  # m, and of its length, by which a step of odometry errs


@dataclass(eq=False, slots=True)
class Fits:
    """h hypotheses of n places, m anchors and c constants."""

    row: Ints  # (h,) in the list that they were made from
    anchors: Floats  # (h, m, 3)
    lift: Floats  # (h, n) m, by which the tags have risen
    moved: Mask  # (h, n, m), the ranges that SHIFT acts on
    terms: Floats  # (h, n, m, c), 1 where a constant adds to a range
    mean: Floats  # (h, c), the constants' priors
    sigma: Floats
    prior: Floats  # (h,) nats
    path: Complexes  # (h, n)
    value: Floats  # (h, c)
    noise: Floats  # (h,) m²
    cost: Floats  # (h,) nats

    def take(self, rows: Mask) -> Fits:
        return Fits(*(getattr(self, name)[rows] for name in self.__slots__))


def trilaterate(anchors: Floats, ranges: Floats, used: Mask) -> tuple[Complexes, Floats]:
    """Return linear least squares' positions (..., n), and all the residuals (..., n, m)."""
    planar = anchors[..., None, :, 0] + 1j * anchors[..., None, :, 1]
    height2, weight = anchors[..., None, :, 2] ** 2, used / used.sum(axis=-1, keepdims=True)
    centre = (weight * planar).sum(axis=-1, keepdims=True)
    arm = planar - centre
    moment = (weight * arm * (abs(arm) ** 2 + height2 - ranges**2)).sum(axis=-1) / 2
    # The small term holds a position at the anchors' line, if they stand on one.
    spread, skew = (weight * abs(arm) ** 2).sum(axis=-1) + 1e-3, (weight * arm**2).sum(axis=-1)
    position = centre[..., 0] + 2 * (spread * moment - skew * moment.conj()) / (
        spread**2 - abs(skew) ** 2
    )
    return position, ranges - np.sqrt(abs(planar - position[..., None]) ** 2 + height2)


def usual_variance(places: Places) -> float:
    """Return the first guess of a range's variance, in m²."""
    return parameters.CORRELATED_ERROR**2 + places.noise**2


def fit(fits: Fits, places: Places) -> Generator[None, None, Fits]:
    """Pauses after each iteration, so that no batch waits long. Drops the hopeless."""
    steps = _Steps(places)
    along = (np.diff(fits.path) * steps.expected(fits).conj()).sum(axis=1)
    fits.mean[:, HEADING] = fits.value[:, HEADING] = np.angle(along)
    for iteration in range(_ITERATIONS):
        with np.errstate(all="ignore"):  # a fit that runs away is dropped
            _iterate(fits, places, steps, iteration)
        if iteration in _JUDGED:
            fits = fits.take(fits.cost < np.fmin.reduce(fits.cost, initial=np.inf) + _HOPELESS)
        yield
    biases = fits.value[:, NLOS]
    fits.cost += ((fits.mean[:, NLOS] > 0) * shortfall_cost(biases)).sum(axis=1)
    return fits


class _Steps:
    """From each place to the next: the odometry's step, or else a short one in any direction."""

    def __init__(self, places: Places) -> None:
        span, wheeled = np.diff(places.time), np.diff(places.wheeled)
        known, both = np.isfinite(wheeled), places.heard[1:] & places.heard[:-1]
        self.measured = np.where(known, wheeled, 0)
        change = (abs(np.diff(places.ranges, axis=0)) * both).max(axis=1)
        speed = np.median(change / np.maximum(span, 1e-3)) if len(span) > 2 else 1.0
        error = np.where(known, _STEP_SHARE * abs(self.measured), speed * span)
        self.variance = (_STEP_NOISE + error) ** 2
        turns = np.nan_to_num(np.diff(places.yaw))
        turned = np.cumsum(turns) - turns / 2
        terms = 1 + 0 * span, 1j + 0 * span, 1j * turned, 1j * np.cumsum(span)
        self.terms = np.array(terms)  # of the logarithm of a step's error
        self.terms[2:] -= self.terms[2:].sum(axis=1, keepdims=True) / max(len(span), 1)

    def expected(self, fits: Fits) -> Complexes:
        steps: Complexes = self.measured * np.exp(fits.value[:, ODOMETRY] @ self.terms)
        return steps


def _iterate(fits: Fits, places: Places, steps: _Steps, iteration: int) -> None:
    """Take a Gauss-Newton step, and leave the cost that it should bring."""
    (count, n), heard = fits.path.shape, places.heard
    residual, by_place, by_constant = _ranges(fits, places)
    least = usual_variance(places)
    variance = np.maximum(fits.noise, 4.0**-iteration)[:, None, None]  # far-off fits must move
    widening, tail_cost = heavy_tail(residual, variance)
    weight = heard / (variance * widening)
    cost = (heard * (tail_cost + np.log(variance * widening) / 2)).sum(axis=(1, 2))

    expected = steps.expected(fits)
    stray, off = expected - np.diff(fits.path), fits.mean - fits.value
    step_variance, degrees = steps.variance + 4.0**-iteration / 100, np.full(off.shape[1], _HEAVY)
    degrees[NLOS] = degrees[OWN] = _LIGHT
    step_weight, step_cost = _student((stray * stray.conj()).real, step_variance, _HEAVY, 2)
    own_weight, own_cost = _student(off**2, fits.sigma**2, degrees, 1)
    cost += step_cost.sum(axis=1) + own_cost.sum(axis=1)

    # Each row holds a factor's derivatives and then its residual, in sigmas.
    place, size = np.arange(n), 2 * n + off.shape[1]
    rows = np.zeros((count, heard.size + 2 * (n - 1), size + 1))
    of_ranges, root = rows[:, : heard.size].reshape(*residual.shape, -1), np.sqrt(weight)
    of_ranges[:, place, :, place] = (root * by_place.real).swapaxes(0, 1)
    of_ranges[:, place, :, n + place] = (root * by_place.imag).swapaxes(0, 1)
    of_ranges[..., 2 * n : -1], of_ranges[..., -1] = root[..., None] * by_constant, root * residual
    root = np.sqrt(step_weight)
    for axis, part in enumerate((np.real, np.imag)):
        of_steps = rows[:, heard.size + axis :: 2]
        of_steps[:, place[:-1], axis * n + place[:-1]] = -root
        of_steps[:, place[:-1], axis * n + place[1:]] = root
        of_steps[..., 2 * n :][..., ODOMETRY] = -part((root * expected)[..., None] * steps.terms.T)
        of_steps[..., -1] = root * part(stray)
    normal = rows.swapaxes(1, 2) @ rows
    diagonals(normal)[:, 2 * n : -1] += own_weight
    normal[:, 2 * n : -1, -1] += own_weight * off

    information, gradient = normal[:, :-1, :-1], normal[:, :-1, -1:]
    change = np.linalg.solve(information, gradient)[..., 0]
    fits.path += change[:, :n] + 1j * change[:, n : 2 * n]
    fits.value += change[:, 2 * n :]
    if iteration in _JUDGED:
        cost += (weight * residual**2).sum(axis=(1, 2)) / 2
        cost += np.log(diagonals(np.linalg.cholesky(information))).sum(axis=1)
        cost += _NOISE_SAMPLES * (least / variance + np.log(variance))[:, 0, 0] / 2
        fits.cost = fits.prior + cost

    left = rows[:, : heard.size, -1:] - rows[:, : heard.size, :-1] @ change[..., None]
    free = heard.sum() - 2 * (n - np.count_nonzero(steps.measured) / 2)
    square = (left**2).sum(axis=(1, 2)) * variance[:, 0, 0]
    fits.noise = (square + _NOISE_SAMPLES * least) / (free + _NOISE_SAMPLES)


def _ranges(fits: Fits, places: Places) -> tuple[Floats, Complexes, Floats]:
    """Return the residuals (h, n, m), and the ranges' derivatives by the place and constants."""
    value = fits.value[:, None, None]
    anchors = fits.anchors[:, None] + fits.moved[..., None] * value[..., SHIFT]
    line = anchors[..., 0] + 1j * anchors[..., 1] - fits.path[..., None]
    above = anchors[..., 2] - value[..., HEIGHT] - fits.lift[..., None]
    distance = np.sqrt(abs(line) ** 2 + above**2 + 1e-12)
    direction, rise = line / distance, above / distance
    by_constant = fits.terms.copy()
    by_constant[..., OFFSET : CURVE + 1] = distance_terms(distance)
    residual = places.ranges - distance - (by_constant * value).sum(axis=3)
    by_constant[..., HEIGHT] = -rise
    for column, each in enumerate((direction.real, direction.imag, rise)):
        by_constant[..., column] = fits.moved * each
    return residual, -direction, by_constant


def _student(square: Floats, variance: Floats, degrees: Real, size: int) -> tuple[Floats, Floats]:
    """Return the weights of errors of `size` dimensions, and their cost in nats."""
    power, wider = degrees + size, degrees * variance + square
    return power / wider, (power * np.log(wider) - degrees * np.log(variance)) / 2
