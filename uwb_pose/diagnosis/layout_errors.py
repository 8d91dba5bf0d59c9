"""Errors of the whole layout, which one cycle shows: wrong units, and mirrored tags."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.diagnosis.layout_fit import trilaterate
from uwb_pose.diagnosis.layout_window import Cycle
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.models import parameters

_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.3701, "feet": 3.28084}
_SURE = 5.0  # nats
_BETTER = 2.0  # the factor by which a mended layout must lower the variance to gain any
_GROSS = 0.35  # m of residual, more than a sound radio's bias leaves
_TOO_SHORT = 0.8  # of the anchors' mean distance from their centre; no bias shortens a range so
_STEPS = 3
_MOST_TAGS = 6  # that are tried in pairs
_ROTATIONS = np.exp(2j * np.pi * np.arange(48) / 48)[:, None]


class WholeLayoutCheck:
    """Sums the evidence for each such error, as Page's CUSUM test does."""

    def __init__(self, layout: Layout) -> None:
        self.problem: Problem | None = None
        self.misfit = 0.0  # m, the RMS residual of the last cycle
        self._layout, self._evidence = layout, dict[Problem, float]()
        self._tag_errors = dict(_tag_errors(layout))

    def observe(self, cycle: Cycle) -> None:
        layout = self._layout
        rows, tag = np.divmod(list(cycle.ranges), len(layout.tag_ids))
        measured = np.array([*cycle.ranges.values()])
        rows, column, count = np.unique(rows, return_inverse=True, return_counts=True)
        if len(rows) < 3:
            return
        ranges = np.bincount(column, measured) / count
        anchors = layout.anchor_positions[rows] - [0, 0, layout.base_height]
        height = np.array([0, 0, layout.tag_positions[:, 2].mean()])
        direction, variance = _locate(anchors - height, ranges)
        self.misfit, gains = math.sqrt(variance), {}
        if self.misfit > _GROSS:
            for problem, mended in _unit_errors(anchors, height, ranges):
                gains[problem] = _gain(variance, _locate(mended, ranges)[1], len(rows) - 1, _GROSS)
        if self.misfit < 2 * _GROSS and (free := len(tag) - len(rows) - 1) > 2:
            # The differences between the tags' ranges to an anchor show their shape alone.
            centring = np.eye(len(tag)) - (column[:, None] == column) / count[column]
            shapes = np.array([layout.links.tag[: len(layout.tag_ids)], *self._tag_errors.values()])
            nearer = (_ROTATIONS * (shapes[:, tag] * direction[column].conj())[:, None]).real
            written, *others = (((measured + nearer) @ centring) ** 2).sum(2).min(1) / free
            for problem, other in zip(self._tag_errors, others, strict=True):
                gains[problem] = _gain(written, other, free, parameters.CORRELATED_ERROR)
        self._evidence = evidence = {
            problem: min(max(self._evidence.get(problem, 0.0) + gain, 0.0), 4 * _SURE + gain)
            for problem, gain in gains.items()
        }
        best = max(evidence, key=evidence.__getitem__, default=None)
        self.problem = best if best and evidence[best] > _SURE else None


def _gain(written: float, mended: float, free: int, floor: float) -> float:
    """Return the nats for a mended layout, from the variances of so many residuals."""
    return free / 2 * math.log((written + floor**2) / (mended + floor**2) / _BETTER)


def _locate(anchors: Floats, ranges: Floats) -> tuple[Complexes, float]:
    """Return the direction to each anchor, and the residuals' mean square."""
    (position,), _ = trilaterate(anchors, ranges, np.ones((1, len(ranges)), dtype=bool))
    for _ in range(_STEPS):  # from outside the anchors, that errs mostly in its distance
        line = anchors[:, 0] + 1j * anchors[:, 1] - position
        distance = np.sqrt(abs(line) ** 2 + anchors[:, 2] ** 2 + 1e-12)
        position -= np.mean((ranges - distance) * line / distance)
    return line / distance, float(np.mean((ranges - distance) ** 2))


def _in_metres(what: str, unit: str) -> Problem:
    cause = f"the ranges fit only if {what} in {unit}"
    return Problem("wrong_units", cause, "give every position in metres")


def _unit_errors(
    anchors: Floats, height: Floats, ranges: Floats
) -> Iterator[tuple[Problem, Floats]]:
    """Yield each problem, with the anchors as they would then be in the ranges' unit."""
    reach = np.linalg.norm((anchors - anchors.mean(axis=0))[:, :2], axis=1).mean()
    for unit, per_metre in _UNITS.items():
        # From afar a shrunken room fits any equal ranges, so the written one must be too large.
        if ranges.mean() < _TOO_SHORT * reach:
            yield _in_metres("the layout is", unit), (anchors - height) / per_metre
        if height[2] > np.median(ranges):
            yield _in_metres("the tags are", unit), anchors - height / per_metre
        if ranges.mean() / per_metre > _TOO_SHORT * reach:
            cause = f"the ranges fit the layout only if they are in {unit}"
            problem = Problem("wrong_units", cause, "convert them to metres")
            yield problem, (anchors - height) * per_metre


def _tag_errors(layout: Layout) -> Iterator[tuple[Problem, Complexes]]:
    """Yield each problem, with the tags as they would be without it."""
    tags = layout.links.tag[: len(layout.tag_ids)]
    for unit, per_metre in _UNITS.items():
        yield _in_metres("the tags are", unit), tags / per_metre
    if len(tags) < 3:  # two look the same in a mirror
        return
    cause = "the ranges fit only with the tags mirrored"
    fix = "check the tags' ids and signs in the layout: x points forward and y to the left"
    yield Problem("tags_mirrored", cause, fix), tags.conj()
    for pair in map(list, combinations(range(min(len(tags), _MOST_TAGS)), 2)):
        exchanged = tags.copy()
        exchanged[pair] = tags[pair[::-1]]
        ids = " and ".join(map(str, layout.tag_ids[pair]))
        yield Problem("tags_mirrored", f"{cause}, or two exchanged, such as {ids}", fix), exchanged
