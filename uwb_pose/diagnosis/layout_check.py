"""Notices ranges that would fit the layout far better if a common error in it were undone."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.batch import Batch
from uwb_pose.diagnosis import layout_fit
from uwb_pose.diagnosis.layout_errors import (
    SuspectedError,
    exchanged_anchors,
    mirrored_tags,
    wrong_units,
)
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links
from uwb_pose.ranges import Ranges

_INTERVAL = 1.0  # s between checks, while there is nothing to confirm
_LONG_INTERVAL = 4.0  # s; a check costs several poses, and one for a gross error a hundred
_CONFIRMATIONS = 3
_CLEARED_AFTER = 15  # checks; exchanged anchors fit for as long as they are equally far
_MIN_RANGES = 6
_MOST_BLOCKED = 2.5  # m that a blocked path adds
_UNREMARKABLE = 0.07  # m of residual, which noise and bias alone give
_GROSS = 0.35  # m
# What may remain of the residual variance once an error is undone. Mirrored tags change ranges by
# no more than the tags' spacing, so they are judged on a running mean; the other errors change them
# by metres.
_GROSS_SHARE = 0.25
_MIRROR_SHARE = 0.68
_MIRROR_SMOOTHING = 4  # checks
_FEW_ANCHORS = 6  # among more, the tracker simply leaves two exchanged ones out


class LayoutCheck:
    """Tests the layout on a batch now and then."""

    def __init__(self, layout: Layout) -> None:
        self.problem: Problem | None = None  # the error that several checks in a row pointed to
        self.objection: Problem | None = None  # one that spoils the poses, even if unconfirmed
        self._layout = layout
        self._due = -math.inf
        self._checks = self._streak = self._clean = 0
        self._variance = 0.0  # m², a running mean
        self._mirrored: dict[Problem, float] = {}  # m², running means

    def observe(self, ranges: Ranges) -> None:
        """Take the ranges of one whole cycle, raw or corrected."""
        if ranges.time >= self._due:
            self.observe_batch(Batch.of(self._layout, ranges))

    def observe_batch(self, batch: Batch) -> None:
        if batch.time < self._due or len(batch.link) < _MIN_RANGES:
            return
        links = self._layout.links.select(batch.link)
        residuals = layout_fit.residuals(links, batch.range)
        if residuals is None:
            self._due = batch.time + _INTERVAL * (self._checks > 0)
            return
        self._checks += 1
        variance = layout_fit.variance(residuals)
        suspect = self._gross_error(links, batch, residuals) if variance > _GROSS**2 else None
        suspect = suspect or self._mirror_error(links, batch, variance)

        if self.problem and not suspect and self._refuted(batch, variance):
            self.problem = None
        self._streak, self._clean = (self._streak + 1, 0) if suspect else (0, self._clean + 1)
        if self._streak >= _CONFIRMATIONS or self._clean >= _CLEARED_AFTER:
            self.problem = suspect
        self.objection = suspect or self.problem
        many = len(self._layout.anchor_ids) >= _FEW_ANCHORS
        if many and self.objection and self.objection.code == "anchors_exchanged":
            self.objection = None
        hurry = self._checks <= _CONFIRMATIONS or 0 < self._streak < _CONFIRMATIONS
        relaxed = variance > _GROSS**2 or self._clean >= _CLEARED_AFTER
        self._due = batch.time + (0 if hurry else _LONG_INTERVAL if relaxed else _INTERVAL)

    def _gross_error(self, links: Links, batch: Batch, residuals: Floats) -> Problem | None:
        limit = min(_GROSS_SHARE**2 * layout_fit.variance(residuals), _GROSS**2)
        if found := _best(_variances(wrong_units(links, batch.range)), limit):
            return found
        rows = self._layout.anchor_row[batch.link]
        heard = np.unique(rows)
        suspects = heard[np.argsort(-np.bincount(rows, residuals**2)[heard])]
        # Three anchors fit in any order, and one blocked anchor is the simpler explanation.
        if len(heard) < 4:
            return None
        for anchor in suspects[:4]:
            rest = np.flatnonzero(rows != anchor)
            fit = (
                layout_fit.residuals(links, batch.range, rest) if len(rest) >= _MIN_RANGES else None
            )
            if fit is not None and 0 < fit[rows == anchor].mean() < _MOST_BLOCKED:
                limit = min(limit, layout_fit.variance(fit[rest]) / 2)
        return _best(
            _variances(exchanged_anchors(self._layout, batch.link, batch.range, suspects)), limit
        )

    def _refuted(self, batch: Batch, variance: float) -> bool:
        """Two blocked anchors can mimic an exchange. It is dropped as it was raised: by its fit."""
        heard = np.unique(self._layout.anchor_row[batch.link])
        errors = exchanged_anchors(self._layout, batch.link, batch.range, heard)
        mended = _variances(error for error in errors if error.problem == self.problem).values()
        return any(fit > max(_GROSS**2, variance / _GROSS_SHARE**2) for fit in mended)

    def _mirror_error(self, links: Links, batch: Batch, variance: float) -> Problem | None:
        weight = 1 / min(self._checks, _MIRROR_SMOOTHING)
        before, self._variance = (
            self._variance,
            self._variance + weight * (variance - self._variance),
        )
        errors = (
            mirrored_tags(self._layout, links, batch.range) if variance > _UNREMARKABLE**2 else ()
        )
        self._mirrored = {
            problem: (1 - weight) * self._mirrored.get(problem, before) + weight * mended
            for problem, mended in _variances(errors).items()
        }
        return _best(self._mirrored, min(_MIRROR_SHARE**2 * self._variance, _GROSS**2))


def _variances(errors: Iterable[SuspectedError]) -> dict[Problem, float]:
    fits = {error.problem: layout_fit.residuals(error.links, error.ranges) for error in errors}
    return {problem: layout_fit.variance(fit) for problem, fit in fits.items() if fit is not None}


def _best(variances: dict[Problem, float], limit: float) -> Problem | None:
    return min(
        (p for p in variances if variances[p] < limit), key=variances.__getitem__, default=None
    )
