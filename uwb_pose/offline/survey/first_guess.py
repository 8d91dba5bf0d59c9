"""Anchors and points from ranges alone, up to a turn, a shift and a mirror image.

A few anchors that are heard together come first. Points and further anchors are then placed from
each other in turns, so no spot needs to hear them all.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.link_errors import nlos_bias
from uwb_pose.offline.points import Groups, Points
from uwb_pose.offline.problem import STEPS, BatchProblem, Free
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
_LEAST_POINTS = 20  # that place an anchor
_LEAST_CHANGE = 1.0  # m by which ranges must change; turning on the spot gives less
_SEED_ANCHORS = 6  # the most that come first
_STARTS = 12  # of the search for the first shape


class Guess(NamedTuple):
    anchors: Complexes  # NaN where one could not be placed
    points: Complexes  # likewise
    residual: float = np.inf  # m, typical

    def anchor_rows(self, layout: Layout) -> Floats:
        """Return each anchor's x, y and z."""
        places = np.nan_to_num(self.anchors)
        return np.stack([places.real, places.imag, layout.anchor_positions[:, 2]], axis=1)


def first_guess(layout: Layout, readings: Readings, progress: Progress) -> tuple[Points, Guess]:
    """Raises `UwbPoseError` where the drive cannot give one."""
    # Behind walls the ranges fit only without their jumps. Amid multipath they fit only with them.
    nlos = nlos_bias(readings)
    versions = [Points(layout, readings, it) for it in (nlos, 0 * nlos)[: 1 + bool(nlos.any())]]
    starts = ((points, _first_anchors(layout, points)) for points in versions)
    points, guess = min(starts, key=lambda it: it[1].residual)
    while True:
        spots = points.locate(guess.anchors)
        spots = np.where(np.isfinite(spots), spots, guess.points)
        anchors = _more_anchors(points, guess._replace(points=spots))
        done = np.isfinite(anchors).sum() == np.isfinite(guess.anchors).sum()
        guess = _adjust(layout, points, guess._replace(anchors=anchors, points=spots), STEPS // 3)
        progress(float(np.mean(np.isfinite(anchors))))
        if done:
            return points, guess


def _first_anchors(layout: Layout, points: Points) -> Guess:
    table = points.table()
    seed, heard = _seed(table)
    together = table[heard][:, seed]
    require_motion(together, points.noise)
    left, values, _ = np.linalg.svd(_centred(together), full_matrices=False)
    beyond_a_line = np.linalg.norm(left[:, 1:] * values[1:], axis=1) / together.mean(axis=1)
    if np.median(beyond_a_line) < np.sqrt(len(values)) * points.noise:
        raise UwbPoseError(ONE_LINE)
    anchors, spots = (np.full(count, np.nan, dtype=complex) for count in table.T.shape)
    anchors[seed] = _shape(together)
    spots[heard] = points.locate(anchors, sure=False)[heard]
    return _adjust(layout, points, Guess(anchors, spots), STEPS)


def _seed(table: Floats) -> tuple[list[int], Ints]:
    """Return anchors that are heard together over a wide area, and the points that hear them."""
    heard, found = np.isfinite(table), []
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
                area = np.linalg.svd(_centred(table[np.ix_(rows, seed)]), False, False)[1]
                found.append((area, seed, rows))
    if not found:
        raise UwbPoseError(
            "no three anchors are heard together for long; check the ids, add anchors or "
            + HOW_TO_DRIVE
        )
    return max(found, key=lambda it: it[0])[1:]


def require_motion(ranges: Floats, noise: float) -> None:
    """`ranges` has a column for each anchor, with NaN where it is not heard."""
    low, high = np.nanpercentile(ranges[:, np.isfinite(ranges).any(axis=0)], [10, 90], axis=0)
    if np.median(high - low) < max(_LEAST_CHANGE, 6 * noise):
        raise UwbPoseError(
            "the ranges hardly change: the robot stood still or turned on the spot; " + HOW_TO_DRIVE
        )


def _centred(ranges: Floats) -> Floats:
    """Return the products of points and anchors, each about its own centre."""
    squares = ranges**2 - np.mean(ranges**2, axis=0)
    products: Floats = (squares.mean(axis=1, keepdims=True) - squares) / 2
    return products


def _shape(ranges: Floats) -> Complexes:
    """Factor the table, and fit the five numbers that make its factors metric, from many starts."""
    rng, found = np.random.default_rng(0), []
    size = float(ranges.mean())
    for _ in range(_STARTS):
        some = ranges[rng.permutation(len(ranges))[: 3 * _LEAST_POINTS]]
        left, values, right = np.linalg.svd(_centred(some), full_matrices=False)
        factors = left[:, :2] * values[:2], right[:2].T, some
        start = size * np.concatenate([np.exp(rng.normal(0, 0.6, 2)), rng.normal(0, 0.3, 3)])
        fit = optimize.least_squares(_residuals, start, method="lm", max_nfev=300, args=factors)
        found.append((float(np.median(np.abs(fit.fun))), _metric(fit.x, *factors[:2])[1]))
    return min(found, key=lambda it: it[0])[1]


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
    seen = Groups(guess.points[points.point[rows]], points.anchor[rows], len(guess.anchors))
    spots = seen.trilaterate(points.planar[rows], points.noise)
    across = seen.across * seen.is_wide(points.noise) * (seen.size >= _LEAST_POINTS)
    return np.where(across > across.max() / 2, spots, guess.anchors)


def _adjust(layout: Layout, points: Points, guess: Guess, steps: int) -> Guess:
    """Fit all that is placed, each point as a knot of its own.

    No offset is fitted yet: it would shrink the room until blocked paths pass for motion.
    """
    rows = np.isfinite(guess.points[points.point]) & np.isfinite(guess.anchors[points.anchor])
    used, knot = np.unique(points.point[rows], return_inverse=True)
    knots = points.moments[used // points.tags] + 1e-6 * (used % points.tags)  # no two alike
    time, measured = knots[knot], points.range[rows]
    readings = Readings(time, points.link[rows], measured, time, measured)
    loose, placed = tags_at_origin(layout), np.isfinite(guess.anchors)
    ranges = RangeFactors(loose, readings, knots, Terms(loose, readings, ()))
    path = np.c_[guess.points[used].real, guess.points[used].imag, np.zeros((len(used), 2))]
    problem, spots = BatchProblem(ranges, path, guess.anchor_rows(layout)), guess.points.copy()
    fitted = problem.solve(Free(path=True, anchors=np.outer(placed, ANYWHERE), bias=False), steps)
    spots[used] = planar(fitted.path)
    residual = float(np.mean(np.sqrt(np.abs(problem.whole_errors())))) ** 2
    return Guess(np.where(placed, planar(fitted.anchors), np.nan), spots, residual)
