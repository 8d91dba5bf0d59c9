"""The accounts of ranges that do not fit: NLOS, an unusual radio, or an error in the layout."""

import math
from collections.abc import Hashable, Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.diagnosis import layout_fit as index
from uwb_pose.diagnosis.layout_fit import NLOS, OFFSET, OWN, SHIFT, Fits, trilaterate
from uwb_pose.diagnosis.layout_window import Places
from uwb_pose.models import parameters

_SUSPECTS = 4  # anchors, and pairs of them, that get hypotheses
_UNUSED = 1e-4  # the sigma of a constant that a hypothesis lacks
_KNOWN = 0.15  # of the prior sigma, that is left for an anchor whose shift was found before
_SMALL = 0.3  # m; a residual under this is not long, and has not jumped


class Fault(NamedTuple):
    """One anchor that is misplaced, or two that are exchanged. With none, the layout is sound."""

    rows: tuple[int, ...] = ()  # in the layout
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)  # m, from the place in the layout


class Spell(NamedTuple):
    """The places from `start` up to `stop`, at which an anchor has one NLOS bias."""

    column: int
    start: int
    stop: int


class Hypothesis(NamedTuple):
    chance: float  # before the ranges, and apart from the spells
    path: Complexes  # a first guess
    spells: tuple[Spell, ...] = ()
    columns: tuple[int, ...] = ()  # of the anchor that is misplaced, or the two exchanged
    during: Mask | bool = True  # the places at which it is misplaced
    shift: tuple[float, ...] | None = None  # where it is expected
    wide: bool = False  # whether the radio's constant errors are unusually large
    mirrored: bool = False  # whether the odometry turns the wrong way
    climbs: bool = False  # whether the tags rise and fall as the tracker says

    @property
    def claims(self) -> Hashable:
        flags = self.wide, self.mirrored, self.climbs, np.ravel(self.during).tobytes()
        return frozenset(self.spells), self.columns, self.shift, flags

    def fault(self, places: Places, constants: Floats) -> Fault:
        """Return what is wrong with the layout now, given the fitted constants."""
        shift = tuple(constants[SHIFT].tolist())
        moved = np.ravel(self.during)[-1] and math.hypot(*shift) > parameters.LEAST_MISPLACED
        if moved or len(self.columns) == 2:
            return Fault(tuple(places.rows[list(self.columns)].tolist()), shift)
        return Fault()


def propose(places: Places, named: Fault) -> list[Hypothesis]:
    """Return the hypotheses worth fitting. `named` is the fault that was found before."""
    heard, count = places.heard, len(places.rows)
    path, residual = trilaterate(places.anchors, places.ranges, heard)
    tracked = np.where(np.isfinite(places.tracked), places.tracked, path)
    planar, above = places.anchors[:, :2] @ [1, 1j], places.anchors[:, 2]
    errors = places.ranges - np.hypot(abs(planar - tracked[:, None]), above)
    spells = _spells(errors, heard)
    found = [
        Hypothesis(1.0, tracked, spells),
        Hypothesis(parameters.WIDE_SLOPE_CHANCE, path, wide=True),
    ]
    if spells:
        found.append(Hypothesis(1.0, path))
    if np.ptp(places.height) > _SMALL:
        found.append(Hypothesis(parameters.CLIMBING_SHARE, tracked, climbs=True))
    if wheels := bool(np.isfinite(places.wheeled).any()):
        found.append(Hypothesis(parameters.EXCHANGE_CHANCE, tracked, spells, mirrored=True))
    known = tuple(np.flatnonzero(np.isin(places.rows, named.rows)).tolist())

    others = heard & ~np.eye(count, dtype=bool)[:, None]
    paths, residuals = trilaterate(places.anchors, places.ranges, others)
    misfit = np.log1p((others * residuals / parameters.NLOS_LEAST) ** 2).sum(axis=(1, 2))
    for column in {*misfit.argsort()[:_SUSPECTS].tolist(), *known}:
        found += _of_anchor(column, paths[column], residuals[column], heard)
    if len(known) == 1:
        others_spells = tuple(it for it in spells if it.column != known[0])
        still = Hypothesis(1.0, tracked, others_spells, known, shift=named.shift)
        found += [still, *_changed(still, (errors * heard)[:, known[0]])]

    pairs = list(combinations(range(count), 2))
    anchors = np.array([_exchanged(places.anchors, pair) for pair in pairs])
    paths, residuals = trilaterate(anchors, places.ranges, heard)
    misfit = residuals.var(axis=(1, 2), where=heard)
    best = misfit.argsort()[:_SUSPECTS].tolist()
    limit = residual.var(where=heard) * (1 + wheels)  # odometry tells a path from its image
    for row, pair in enumerate(pairs):
        if pair == known or (row in best and misfit[row] < limit):
            chance = 1.0 if pair == known else parameters.EXCHANGE_CHANCE
            found.append(Hypothesis(chance, paths[row], columns=pair))
    # One that stood twice would count double. The first guess of the first is kept.
    return list({it.claims: it for it in reversed(found)}.values())


def _of_anchor(column: int, path: Complexes, errors: Floats, heard: Mask) -> Iterator[Hypothesis]:
    """`errors` are the residuals on the `path` that the other anchors give."""
    given, spells = parameters, _spells(errors, heard)
    others, own = tuple(it for it in spells if it.column != column), (errors * heard)[:, column]
    throughout = (Spell(column, 0, len(path)), *others)
    if np.median(own) > 0:
        yield Hypothesis(1.0, path, throughout)
        yield Hypothesis(given.WIDE_SLOPE_CHANCE, path, throughout[:1], wide=True)
    if spells != others and throughout[0] not in spells:
        yield Hypothesis(1.0, path, spells)

    moved = Hypothesis(given.MISPLACED_CHANCE, path, (), (column,))
    yield moved
    yield from _changed(moved, own)


def _changed(moved: Hypothesis, errors: Floats) -> Iterator[Hypothesis]:
    """The anchor was knocked where its residual jumps most; or it was put back there."""
    steps, known = abs(np.diff(errors)), moved.shift is not None
    if steps.max(initial=0) > _SMALL:
        since = np.arange(len(errors)) > steps.argmax()
        if abs(errors[since]).mean() > abs(errors[~since]).mean():
            yield moved._replace(chance=1.0 if known else parameters.KNOCK_CHANCE, during=since)
        elif known:
            yield moved._replace(chance=parameters.MISPLACED_CHANCE, during=~since)


def _spells(errors: Floats, heard: Mask) -> tuple[Spell, ...]:
    """Return the longest runs of residuals that are long and make no jump."""
    errors = np.where(heard, errors - np.quantile(errors[heard], 0.3), 0)
    long, found = errors > _SMALL, []
    breaks = np.diff(long, axis=0) | (abs(np.diff(errors, axis=0)) > _SMALL)
    for column in np.flatnonzero(long.any(axis=0)).tolist():
        edges = pairwise([0, *(np.flatnonzero(breaks[:, column]) + 1).tolist(), len(long)])
        found += [Spell(column, start, stop) for start, stop in edges if long[start, column]]
    found = [it for it in found if it.stop - it.start > (it.stop < len(long))]
    return tuple(sorted(found, key=lambda it: it.start - it.stop)[: NLOS.stop - NLOS.start - 1])


def _exchanged(anchors: Floats, pair: tuple[int, ...]) -> Floats:
    exchanged = anchors.copy()
    exchanged[list(pair)] = anchors[list(pair[::-1])]
    return exchanged


def unfitted(hypotheses: list[Hypothesis], places: Places) -> Fits:
    given, count, shape = parameters, len(hypotheses), places.heard.shape
    radio = [given.OFFSET, given.SLOPE, given.CURVE, given.HEIGHT]
    wheels = [given.ODOMETRY_SCALE, math.pi, given.TURN_SCALE, given.TURN_BIAS]
    usual = [*[_UNUSED] * OFFSET, *radio, *wheels, *[given.DEVICE_OFFSET] * shape[1]]
    sigma, anchors = np.tile(usual, (count, 1)), np.tile(places.anchors, (count, 1, 1))
    mean, moved = np.zeros(sigma.shape), np.zeros((count, *shape), dtype=bool)
    terms, prior = np.zeros((count, *shape, len(usual))), -np.log([it.chance for it in hypotheses])
    terms[..., OWN] = np.eye(shape[1])
    for row, each in enumerate(hypotheses):
        for bias, (column, start, stop) in enumerate(each.spells, NLOS.start):
            terms[row, start:stop, column, bias] = 1
            mean[row, bias], sigma[row, bias] = given.NLOS_BIAS, given.NLOS_STEADY_SIGMA
            prior[row] -= math.log(given.NLOS_RATE if start else given.NLOS_SHARE)
            prior[row] += (stop - start) * given.RENEWAL_LENGTH / given.NLOS_LENGTH
        if each.wide:
            sigma[row, OWN] *= given.WIDE
            sigma[row, [OFFSET, index.SLOPE]] *= given.WIDE
        mean[row, index.TURN_SCALE] = -2 * each.mirrored
        anchors[row] = _exchanged(places.anchors, each.columns)
        if len(each.columns) == 1:
            moved[row, :, each.columns[0]] = each.during
            sigma[row, SHIFT] = given.MISPLACED, given.MISPLACED, given.MISPLACED_HEIGHT
        if each.shift is not None:
            mean[row, SHIFT] = each.shift
            sigma[row, SHIFT] *= _KNOWN
    guess = np.array([each.path for each in hypotheses]), mean.copy(), np.zeros(count), prior
    lift = np.outer([each.climbs for each in hypotheses], places.height)
    return Fits(np.arange(count), anchors, lift, moved, terms, mean, sigma, prior, *guess)
