"""Notices ranges that would fit the layout far better if a common slip in it were undone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError, Problem
from uwb_pose.estimation.batch import Batch
from uwb_pose.estimation.gauss_newton import gauss_newton_step
from uwb_pose.estimation.linear_form import LinearForm
from uwb_pose.estimation.uls import Uls
from uwb_pose.layout import Layout
from uwb_pose.range_model import Links, predict
from uwb_pose.ranges import Ranges

_INTERVAL = 1.0  # s between checks, after the first few
_FIRST_CHECKS = 4
_SMOOTHING = 4  # checks
_MIN_RANGES = 6
_UNREMARKABLE = 0.07  # m of misfit, which noise and bias alone give
_GOOD_FIT = 0.35  # m
_MOST_EXCHANGED = 10  # anchors tried in pairs
_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.3701, "feet": 3.28084}


class _Slip(NamedTuple):
    problem: Problem
    # How much of the misfit may remain once it is undone. Mirrored tags change ranges by no more
    # than the tags' spacing; the other slips change them by metres.
    share: float
    spoils_pose: bool


class LayoutCheck:
    """Tests the layout on a batch now and then."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._due = -math.inf
        self._checks = 0
        self._misfit = 0.0  # m², a running mean
        self._suspect: _Slip | None = None
        self._alternatives: dict[_Slip, float] = {}  # m², running means
        self._streak = 0

    @property
    def problem(self) -> Problem | None:
        """The slip that several checks in a row have pointed to."""
        return self._suspect.problem if self._suspect and self._streak >= 3 else None

    @property
    def objection(self) -> Problem | None:
        """The slip that the last check pointed to, if it would make the poses wrong."""
        return self._suspect.problem if self._suspect and self._suspect.spoils_pose else None

    def observe(self, ranges: Ranges) -> None:
        """Take the ranges of one whole cycle, raw or corrected."""
        if ranges.time >= self._due:
            self.observe_batch(Batch.of(self._layout, ranges))

    def observe_batch(self, batch: Batch) -> None:
        if batch.time < self._due or len(batch.link) < _MIN_RANGES:
            return
        links = self._layout.links.select(batch.link)
        residuals = _residuals(links, batch.range)
        if residuals is None:
            return
        self._checks += 1
        settled = self._checks >= _FIRST_CHECKS and not 0 < self._streak < 3
        self._due = batch.time + _INTERVAL * settled
        weight = 1 / min(self._checks, _SMOOTHING)
        misfit = _variance(residuals)
        before, self._misfit = self._misfit, self._misfit + weight * (misfit - self._misfit)

        means = {}
        if misfit > _UNREMARKABLE**2:
            for slip, mended, ranges in self._slips(links, batch, residuals):
                alternative = _residuals(mended, ranges)
                if alternative is not None:
                    mean = self._alternatives.get(slip, before)
                    means[slip] = mean + weight * (_variance(alternative) - mean)
        self._alternatives = means
        likely = [s for s in means if means[s] < min(s.share**2 * self._misfit, _GOOD_FIT**2)]
        self._suspect = min(likely, key=means.__getitem__, default=None)
        self._streak = self._streak + 1 if self._suspect else 0

    def _slips(
        self, links: Links, batch: Batch, residuals: Floats
    ) -> Iterator[tuple[_Slip, Links, Floats]]:
        """Yield each slip, with the links and ranges as they would be without it."""
        for slip, mended in self._tag_slips(links):
            yield slip, mended, batch.range
        if _variance(residuals) > _GOOD_FIT**2:
            yield from _unit_slips(links, batch.range)
            for slip, mended in self._exchanged_anchors(links, batch, residuals):
                yield slip, mended, batch.range

    def _tag_slips(self, links: Links) -> Iterator[tuple[_Slip, Links]]:
        tags = self._layout.links.tag[: len(self._layout.tag_ids)]
        # Two tags look the same in a mirror, and with few ranges a mirror can fit by chance.
        if len(tags) < 3 or len(links) < 12:
            return
        cause = "the ranges fit only with the tags mirrored"
        cure = "check the tags' ids and signs in the layout: x points forward and y to the left"
        yield (
            _Slip(Problem("tags_mirrored", cause, cure), 0.7, True),
            replace(links, tag=links.tag.conj()),
        )
        for pair in itertools.combinations(range(min(len(tags), 6)), 2):
            exchanged = tags.copy()
            exchanged[list(pair)] = tags[list(pair[::-1])]
            cause = "the ranges fit only with the tags mirrored, or two of them exchanged"
            # One slip for all pairs would need one mean; the pair's ids keep them apart.
            ids = " and ".join(map(str, self._layout.tag_ids[list(pair)]))
            problem = Problem("tags_mirrored", f"{cause}, such as {ids}", cure)
            yield _Slip(problem, 0.6, True), replace(links, tag=exchanged[links.tag_row])

    def _exchanged_anchors(
        self, links: Links, batch: Batch, residuals: Floats
    ) -> Iterator[tuple[_Slip, Links]]:
        rows = self._layout.anchor_row[batch.link]
        heard = np.unique(rows)
        blame = np.bincount(rows, residuals**2)[heard]
        tag_count = len(self._layout.tag_ids)
        for one, other in itertools.combinations(
            sorted(heard[blame.argsort()[-_MOST_EXCHANGED:]]), 2
        ):
            link = batch.link + (other - one) * tag_count * ((rows == one) * 1 - (rows == other))
            ids = " and ".join(map(str, self._layout.anchor_ids[[one, other]]))
            problem = Problem(
                "anchors_exchanged",
                f"the ranges fit only with anchors {ids} exchanged",
                "exchange their positions in the layout",
            )
            # Among many anchors the robust step simply leaves those two out.
            yield _Slip(problem, 0.25, len(heard) < 6), self._layout.links.select(link)


def _unit_slips(links: Links, ranges: Floats) -> Iterator[tuple[_Slip, Links, Floats]]:
    for unit, per_metre in _UNITS.items():
        anchor, tag = links.anchor / per_metre, links.tag / per_metre
        for what, mended in (
            ("the layout is", Links(anchor, tag, links.height2 / per_metre**2, links.tag_row)),
            (
                "the anchors are",
                Links(anchor, links.tag, links.height2 / per_metre**2, links.tag_row),
            ),
            ("the tags are", replace(links, tag=tag)),
        ):
            cause = f"the ranges fit only if {what} in {unit}"
            problem = Problem("wrong_units", cause, "give every position in metres")
            yield _Slip(problem, 0.25, True), mended, ranges
        # Shrinking the ranges must not shrink the misfit for free, so they have to reach the anchors.
        if np.mean(ranges) / per_metre > 0.3 * np.abs(links.anchor - links.anchor.mean()).mean():
            cause = f"the ranges fit the layout only if they are in {unit}"
            problem = Problem("wrong_units", cause, "convert the ranges to metres")
            yield _Slip(problem, 0.25, True), links, ranges / per_metre


def _residuals(links: Links, ranges: Floats) -> Floats | None:
    """Return the residuals of a plain fit, less the offset that uncalibrated ranges share."""
    sigma = np.full(len(ranges), 0.01)
    try:
        position, rotation = Uls(links).solve(ranges, sigma)
    except NoPoseError:
        return None
    form, offset = LinearForm.of(links), 0.0
    for _ in range(2):
        try:
            step = gauss_newton_step(form, ranges - offset, sigma, position, rotation)
        except NoPoseError:
            break
        position, rotation = step.position, step.rotation
        offset = max(-0.5, min(float(np.mean(ranges - predict(links, position, rotation))), 0.5))
    return ranges - offset - predict(links, position, rotation)


def _variance(residuals: Floats) -> float:
    return float(residuals.dot(residuals)) / (len(residuals) - 4)
