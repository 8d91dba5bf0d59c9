"""The bias terms as the unknowns of a problem: their fit, and their choice on held-out data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.range import sight
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.link_errors import LEAST_WHITE
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.priors import Free
from uwb_pose.offline.problem import STEPS, BatchProblem
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import MAD_TO_SIGMA
from uwb_pose.offline.schur import most_probable
from uwb_pose.offline.terms import COMMON_OFFSET, FULL_MODEL, OFFSETS, Terms

_WORTHWHILE = 1.0  # the chi-squared of held-out data that a term must remove
# The model's priors are narrow, as on a free path the biases can shift and stretch the whole room.
_REFERENCED = 1.5, 0.03  # with a reference: a factor on all, and an anchor's pattern in metres
_OUTLIER_SIGMAS = 6.0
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
        self.terms = Terms(layout, readings, FULL_MODEL, *(() if motion else _REFERENCED))
        self.ranges = RangeFactors(layout, readings, samples.knots, self.terms)
        self._motion, self._free = [motion] if motion else [], Free(path=False)
        self.found = self.ranges.start(samples.path)
        self._solve(self._free, STEPS // 3)
        # Once NLOS is found, what reads long at a place is bias, as much as what reads short.
        self.ranges.errors.skewed = False
        if motion:
            self._free = Free(path=True, motion=motion.free())
        problem, bias = self._solve(self._free, STEPS // 2), slice(self.found.first_bias, None)
        self.folds, self.prior = problem.normals(samples.fold, bias), problem.prior_sigmas()[bias]
        self.all_terms = most_probable(self.folds, self.prior)

    def choose(self, model: Mapping[str, str]) -> list[str]:
        """Add each term that lowers the error on held-out folds."""
        if len(self.folds) == 1:
            return [COMMON_OFFSET, OFFSETS]
        chosen = [COMMON_OFFSET]
        best = self._held_out_cost(chosen)
        for term in [*model] * 2:  # a term may only help once another is in
            if term not in chosen and model[term] in chosen:
                cost = self._held_out_cost([*chosen, term])
                if cost < best - _WORTHWHILE:
                    chosen, best = [*chosen, term], cost
        return chosen

    def without(self, fold: int, terms: Collection[str]) -> Floats:
        """Return the coefficients that the other folds give, or the only one."""
        others = [other for number, other in enumerate(self.folds) if number != fold]
        return most_probable(others or self.folds, self.prior * self.terms.columns(terms))

    def fit(self, terms: Collection[str]) -> Floats:
        """Fit these terms alone. Return each link's sigma."""
        columns = self.terms.columns(terms)
        self.found = replace(self.found, bias=most_probable(self.folds, self.prior * columns))
        self._solve(self._free._replace(bias=columns), 2)
        return self._sigma(self.residuals())

    def residuals(self) -> Residuals:
        readings = self.ranges.readings
        single = replace(readings, time=readings.first_time, range=readings.first_range)
        rows = RangeFactors(self.layout, single, self.samples.knots, self.terms)
        links, position, rotation, _ = rows.geometry(self.found)
        distance, direction = sight(links, position, rotation)
        after = rows.whole_errors(self.found)
        return Residuals(
            single.link, distance, direction / rotation, single.range - distance, after
        )

    def scatter(self) -> float:
        """Return the median size of the errors on clear paths, in metres."""
        size, clear = np.abs(self.ranges.whole_errors(self.found)), ~self.ranges.errors.nlos
        return float(np.median(size[clear] if clear.any() else size))

    def _sigma(self, residuals: Residuals) -> Floats:
        """Return each link's sigma, from the residuals that are neither NLOS nor outliers."""
        size, count = np.abs(residuals.after), self.layout.link_count
        clear = ~self.ranges.errors.nlos
        clear &= size <= _OUTLIER_SIGMAS * MAD_TO_SIGMA * np.median(size[clear])
        link, squares = residuals.link[clear], size[clear] ** 2
        total = np.bincount(link, squares, count) + _SIGMA_PRIOR_RANGES * squares.mean()
        variance = total / (np.bincount(link, minlength=count) + _SIGMA_PRIOR_RANGES)
        learned = np.mean(self.ranges.errors.variance) / parameters.BATCH_MARGIN
        # A free path takes up some of the error.
        absorbed = max(learned - (MAD_TO_SIGMA * self.scatter()) ** 2, 0) * self._free.path
        sigma: Floats = np.maximum(np.sqrt(variance + absorbed), LEAST_WHITE)
        return sigma

    def _solve(self, free: Free, steps: int) -> BatchProblem:
        problem = BatchProblem(self.ranges, self._motion, self.found, free)
        self.found = problem.solve(steps)
        return problem

    def _held_out_cost(self, terms: Sequence[str]) -> float:
        return sum(fold.cost(self.without(number, terms)) for number, fold in enumerate(self.folds))
