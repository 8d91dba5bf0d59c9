"""Anchors and points from ranges alone, up to a turn, a shift and a mirror image.

A few anchors that are heard together come first. Points and further anchors are then placed from
each other in turns, so no spot needs to hear them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.points import Points, trilaterate, width
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, Readings
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import planar, tags_at_origin

HOW_TO_DRIVE = (
    "drive for two minutes in loops and figures of eight that reach into every part of the room"
)
ONE_LINE = (
    "the drive, or else the anchors, lie along one line, which leaves open on which side of it "
    f"each anchor stands; {HOW_TO_DRIVE}"
)
ANYWHERE = np.array([30.0, 30.0, 0.0])  # m, an anchor's prior; it only holds a frame that is free
_APART = 1e-6  # s between the knots of one moment's tags
_LEAST_POINTS = 20
_LEAST_CHANGE = 1.0  # m by which ranges must change; turning on the spot gives less
_SEED_ANCHORS = 6
_SEED_POINTS = 60
_STARTS = 24
_CANDIDATES = 4  # distinct shapes that are refined


class Guess(NamedTuple):
    anchors: Complexes  # NaN where one could not be placed
    points: Complexes  # likewise
    residual: float = np.inf  # m, typical

    def anchor_rows(self, layout: Layout) -> Floats:
        """Return each anchor's x, y and z."""
        places = np.nan_to_num(self.anchors)
        return np.stack([places.real, places.imag, layout.anchor_positions[:, 2]], axis=1)

    def mirrored(self) -> Guess:
        return self._replace(anchors=self.anchors.conj(), points=self.points.conj())


def first_guess(layout: Layout, points: Points, progress: Progress) -> Guess:
    """Raises `UwbPoseError` where the drive cannot give one."""
    table = points.table(layout)
    seed, heard = _seed(table)
    together = table[heard][:, seed]
    _require_an_area(together, points.noise)
    guesses = []
    for shape in _shapes(together, points.noise):
        anchors = np.full(table.shape[1], np.nan, dtype=complex)
        anchors[seed] = shape
        spots = np.full(len(points), np.nan, dtype=complex)
        spots[heard] = points.locate(anchors, sure=False)[heard]
        guesses.append(_adjust(layout, points, Guess(anchors, spots), steps=15))
    guess = min(guesses, key=lambda guess: guess.residual)
    while True:
        spots = points.locate(guess.anchors)
        spots = np.where(np.isfinite(spots), spots, guess.points)
        anchors = _more_anchors(points, guess._replace(points=spots))
        done = np.isfinite(anchors).sum() == np.isfinite(guess.anchors).sum()
        guess = _adjust(layout, points, guess._replace(anchors=anchors, points=spots), steps=4)
        progress(float(np.mean(np.isfinite(anchors))))
        if done:
            return guess


def _seed(table: Floats) -> tuple[list[int], Ints]:
    """Return anchors that are heard together over a wide area, and the points that hear them."""
    heard = np.isfinite(table)
    best: tuple[float, list[int], Ints] | None = None
    for first in np.argsort(-heard.sum(axis=0))[: 2 * _SEED_ANCHORS].tolist():
        seed, rows = [first], np.flatnonzero(heard[:, first])
        while len(seed) < min(_SEED_ANCHORS, table.shape[1]):
            shared = heard[rows].sum(axis=0)
            shared[seed] = -1
            if shared.max() < _LEAST_POINTS:
                break
            seed = [*seed, int(shared.argmax())]
            rows = rows[heard[rows, seed[-1]]]
            if len(seed) >= 3:
                # The second singular value is the narrow way of the drive times the anchors'.
                area = float(np.linalg.svd(_centred(table[np.ix_(rows, seed)]), False, False)[1])
                if best is None or area > best[0]:
                    best = area, seed, rows
    if best is None:
        raise UwbPoseError(
            "no three anchors are heard together for long; check the ids, add anchors or "
            + HOW_TO_DRIVE
        )
    return best[1], best[2]


def require_motion(ranges: Floats, noise: float) -> None:
    """`ranges` has a column for each anchor, with NaN where it is not heard."""
    low, high = np.nanpercentile(ranges[:, np.isfinite(ranges).any(axis=0)], [10, 90], axis=0)
    if np.median(high - low) < max(_LEAST_CHANGE, 6 * noise):
        raise UwbPoseError(
            "the ranges hardly change: the robot stood still or turned on the spot; " + HOW_TO_DRIVE
        )


def _require_an_area(ranges: Floats, noise: float) -> None:
    require_motion(ranges, noise)
    left, values, right = np.linalg.svd(_centred(ranges), full_matrices=False)
    beyond_a_line = np.linalg.norm(left[:, 1:] * values[1:], axis=1) / ranges.mean(axis=1)
    if np.median(beyond_a_line) < np.sqrt(len(right)) * noise:
        raise UwbPoseError(ONE_LINE)


def _centred(ranges: Floats) -> Floats:
    """Return the products of points and anchors, each about its own centre."""
    squares = ranges**2 - np.mean(ranges**2, axis=0)
    products: Floats = (squares.mean(axis=1, keepdims=True) - squares) / 2
    return products


def _shapes(ranges: Floats, noise: float) -> list[Complexes]:
    """Factor the table, and fit the five numbers that make its factors metric, from many starts."""
    rng, found = np.random.default_rng(0), []
    size = float(ranges.mean())
    for _ in range(_STARTS):
        some = ranges[rng.permutation(len(ranges))[:_SEED_POINTS]]
        left, values, right = np.linalg.svd(_centred(some), full_matrices=False)
        factors = left[:, :2] * values[:2], right[:2].T, some
        start = size * np.concatenate([np.exp(rng.normal(0, 0.6, 2)), rng.normal(0, 0.3, 3)])
        fit = optimize.least_squares(_residuals, start, method="lm", max_nfev=300, args=factors)
        found.append((float(np.median(np.abs(fit.fun))), _metric(fit.x, *factors[:2])[1]))
    shapes: list[Complexes] = []
    for _, shape in sorted(found, key=lambda pair: pair[0]):
        apart = np.abs(shape - shape[:, None])
        unlike = max(0.1 * apart.max(), noise)
        if all(np.abs(np.abs(it - it[:, None]) - apart).max() > unlike for it in shapes):
            shapes.append(shape)
    return shapes[:_CANDIDATES]


def _metric(five: Floats, points: Floats, anchors: Floats) -> tuple[Complexes, Complexes]:
    a, b, c, x, y = five
    (p, q), (u, v) = points.T, anchors.T
    return p / a + x + 1j * ((q - p * c / a) / b + y), a * u + c * v + 1j * b * v


def _residuals(five: Floats, points: Floats, anchors: Floats, ranges: Floats) -> Floats:
    spots, places = _metric(five, points, anchors)
    residual: Floats = (np.abs(spots[:, None] - places) - ranges).ravel()
    return residual


def _more_anchors(points: Points, guess: Guess) -> Complexes:
    """Place the anchors that are seen from the widest angles; the others may gain points yet."""
    rows = np.isfinite(guess.points[points.point]) & ~np.isfinite(guess.anchors[points.anchor])
    if not rows.any():
        return guess.anchors
    count, group, places = len(guess.anchors), points.anchor[rows], guess.points[points.point[rows]]
    spots = trilaterate(group, places, points.planar[rows], count, points.noise)
    across = width(group, places, count, points.noise)
    across[np.bincount(group, None, count) < _LEAST_POINTS] = 0
    return np.where(across > across.max() / 2, spots, guess.anchors)


def _adjust(layout: Layout, points: Points, guess: Guess, steps: int) -> Guess:
    """Fit all that is placed, each point as a knot of its own.

    No offset is fitted yet: it would shrink the room until blocked paths pass for motion.
    """
    rows = np.isfinite(guess.points[points.point]) & np.isfinite(guess.anchors[points.anchor])
    used, knot = np.unique(points.point[rows], return_inverse=True)
    knots = points.moments[used // points.tags] + _APART * (used % points.tags)
    time, measured = knots[knot], points.range[rows]
    readings = Readings(time, points.link[rows], measured, time, measured)
    loose, placed = tags_at_origin(layout), np.isfinite(guess.anchors)
    ranges = RangeFactors(loose, readings, knots, Terms(loose, readings, ()))
    path = np.c_[guess.points[used].real, guess.points[used].imag, np.zeros((len(used), 2))]
    start = ranges.start(path, guess.anchor_rows(layout))
    free = Free(path=True, anchors=np.outer(placed, ANYWHERE), bias=False)
    fitted, spots = BatchProblem(ranges, [], start, free).solve(steps), guess.points.copy()
    spots[used] = planar(fitted.path)
    residual = float(np.mean(np.sqrt(np.abs(ranges.whole_errors(fitted))))) ** 2
    return Guess(np.where(placed, fitted.places, np.nan), spots, residual)
