"""The bias terms as the unknowns of a problem: their fit, and their choice on held-out data."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models.loss import MAD_TO_SIGMA
from uwb_pose.models.range import sight
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.problem import BatchProblem, Free, Measurements
from uwb_pose.offline.range_factors import RANGES, RangeFactors
from uwb_pose.offline.recording import medians
from uwb_pose.offline.schur import most_probable
from uwb_pose.offline.terms import COMMON_OFFSET, FULL_MODEL, OFFSETS, Priors, Terms
from uwb_pose.offline.unknowns import Unknowns, free_motion, places_of

_WORTHWHILE = 0.005  # the share of the held-out error that a term must remove
# With free poses, anchor terms can also shift, turn and stretch the whole room.
_FREE_PRIORS = Priors(anchor_bearing=0.025)
_UNFITTED = 0.5  # m by which a link's bias may differ from the others' before anything is fitted
_STEPS = 12
_OUTLIER_SIGMAS = 6.0
_LEAST_SIGMA = 0.001  # m
_SIGMA_PRIOR_RANGES = 30


class Residuals(NamedTuple):
    """Single ranges against the fit."""

    link: Ints
    distance: Floats  # m, true
    bearing: Complexes  # of the anchor in the base frame
    before: Floats  # m, measured less true
    after: Floats  # m, less the bias too


class Regression:
    """Fits every term first, so that those that are then left out still count as unknown."""

    def __init__(self, layout: Layout, samples: Samples, motion: MotionFactors | None) -> None:
        """With `motion` the path is free, and its x axis is the direction of travel."""
        self.layout, self.samples, readings = layout, samples, samples.recording.readings
        self.terms = Terms(layout, readings, FULL_MODEL, _FREE_PRIORS if motion else Priors())
        self.ranges = RangeFactors(layout, readings, samples.knots, self.terms, _UNFITTED)
        self.ranges.revisits_count = motion is not None
        self._measurements: list[Measurements] = [self.ranges, *([motion] if motion else [])]
        self._free = Free(motion is not None, motion=free_motion())
        self.found = Unknowns(samples.path, places_of(layout), np.zeros(len(self.terms)))
        self.ranges.start(self.found, _UNFITTED)
        if motion:
            self._free = self._free._replace(firmness=self.ranges.overcount())
        self._solve(self._free, _STEPS)
        self.folds = self._problem.normals(samples.fold)
        self.all_terms = most_probable(self.folds, np.ones(len(self.terms), dtype=bool))

    def choose(self, model: Mapping[str, str]) -> list[str]:
        """Add each term that lowers the error on held-out folds."""
        if len(self.folds) == 1:
            return [COMMON_OFFSET, OFFSETS]
        chosen = [COMMON_OFFSET]
        best = self._held_out_cost(chosen)
        for term in [*model] * 2:  # a term may only help once another is in
            if term not in chosen and model[term] in chosen:
                cost = self._held_out_cost([*chosen, term])
                if cost < (1 - _WORTHWHILE) * best:
                    chosen, best = [*chosen, term], cost
        return chosen

    def without(self, fold: int, terms: Collection[str]) -> Floats:
        """Return the coefficients that the other folds give, or the only one."""
        others = [other for number, other in enumerate(self.folds) if number != fold]
        return most_probable(others or self.folds, self.terms.columns(terms))

    def fit(self, terms: Collection[str]) -> None:
        """Fit these terms alone."""
        columns = self.terms.columns(terms)
        self.found = replace(self.found, bias=most_probable(self.folds, columns))
        self._solve(self._free._replace(bias=columns), 3)

    def residuals(self) -> Residuals:
        readings = self.ranges.readings
        single = replace(readings, time=readings.first_time, range=readings.first_range)
        rows = RangeFactors(self.layout, single, self.samples.knots, self.terms, 1.0)
        links, position, rotation = rows.geometry(self.found)
        distance, direction = sight(links, position, rotation)
        after = rows.factors(self.found)[0].residual
        return Residuals(
            single.link, distance, direction / rotation, single.range - distance, after
        )

    def sigma(self, residuals: Residuals) -> Floats:
        """Return each link's sigma, from the residuals that are no outliers."""
        size, count = np.abs(residuals.after), self.layout.link_count
        # A link's own scale, but not one that a long NLOS period has inflated.
        own = np.clip(medians(residuals.link, size), np.median(size), 3 * np.median(size))
        inlier = size <= _OUTLIER_SIGMAS * MAD_TO_SIGMA * own[residuals.link]
        link, squares = residuals.link[inlier], size[inlier] ** 2
        total = np.bincount(link, squares, count) + _SIGMA_PRIOR_RANGES * squares.mean()
        variance = total / (np.bincount(link, minlength=count) + _SIGMA_PRIOR_RANGES)
        factors = self._problem.factors(RANGES)
        scatter = MAD_TO_SIGMA * np.median(np.abs(factors.residual))
        # What the poses absorbed.
        absorbed = max(np.mean(factors.sigma) ** 2 - scatter**2, 0) * self._free.path
        sigma: Floats = np.maximum(np.sqrt(variance + absorbed), _LEAST_SIGMA)
        return sigma

    def _solve(self, free: Free, steps: int) -> None:
        self._problem = BatchProblem(self._measurements, self.found, free)
        self.found = self._problem.solve(steps)

    def _held_out_cost(self, terms: Sequence[str]) -> float:
        return sum(fold.cost(self.without(number, terms)) for number, fold in enumerate(self.folds))
