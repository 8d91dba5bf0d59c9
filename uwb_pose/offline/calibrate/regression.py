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
from uwb_pose.offline.schur import Normal
from uwb_pose.offline.terms import COMMON_OFFSET, FULL_MODEL, OFFSETS, Terms

_WORTHWHILE = 1.0  # the chi-squared of held-out data that a term must remove
_OUTLIER = 6.0  # sigmas; the real tail below that belongs in a link's sigma
_POOLED = 30  # ranges that the sigma of all links is worth, for each one


class Residuals(NamedTuple):
    """Single ranges against the fit."""

    link: Ints
    distance: Floats  # m, true
    bearing: Complexes  # of the anchor in the base frame
    before: Floats  # m, measured less true
    after: Floats  # m, less the bias too


class Regression(BatchProblem):
    """Fits every term first, so that those that are then left out still count as unknown."""

    def __init__(self, layout: Layout, samples: Samples, motion: MotionFactors | None) -> None:
        """With `motion` the path is free, and its x axis is the direction of travel."""
        self.layout, self.samples, readings = layout, samples, samples.recording.readings
        # On a free path the biases can shift and stretch the whole room, so priors stay narrow.
        wider = parameters.BATCH_WIDER, parameters.ANCHOR_PATTERN
        self.terms = Terms(layout, readings, FULL_MODEL, *(() if motion else wider))
        ranges = RangeFactors(layout, readings, samples.knots, self.terms)
        super().__init__(ranges, samples.path, None, [motion] if motion else [])
        self.solve(Free(path=False), STEPS // 3)
        # Once NLOS is found, what reads long at a place is bias, as much as what reads short.
        ranges.errors.skewed = False
        self.solve(Free(path=True, motion=motion.free()) if motion else self.free, STEPS // 2)
        self.folds, self.prior = list(self.bias_costs(samples.fold)), self.bias_priors()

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
        return Normal.total(others or self.folds).most_probable(
            self.prior * self.terms.columns(terms)
        )

    def fit(self, terms: Collection[str]) -> Floats:
        """Fit these terms alone. Return each link's sigma."""
        columns = self.terms.columns(terms)
        self.unknowns.bias[:] = Normal.total(self.folds).most_probable(self.prior * columns)
        self.solve(self.free._replace(bias=columns), 2)
        return self._link_sigmas(self.residuals())

    def residuals(self) -> Residuals:
        readings = self.ranges.readings
        single = replace(readings, time=readings.first_time, range=readings.first_range)
        rows = RangeFactors(self.layout, single, self.samples.knots, self.terms)
        links, position, rotation, _ = rows.geometry(self.unknowns)
        distance, direction = sight(links, position, rotation)
        after = rows.factors(self.unknowns)[0].residual + self.unknowns.errors
        before = single.range - distance
        return Residuals(single.link, distance, direction / rotation, before, after)

    def error_root(self) -> Floats:
        """Return a root of the covariance of what the coefficients miss, with those left out."""
        whole = Normal.total(self.folds)
        left_out = whole.most_probable(self.prior) - self.unknowns.bias
        return np.column_stack([whole.error_root(self.prior, self.prior), left_out])

    def scatter(self) -> float:
        """Return the median size of the errors on clear paths, in metres."""
        size, clear = np.abs(self.whole_errors()), ~self.ranges.errors.nlos
        return float(np.median(size[clear] if clear.any() else size))

    def _link_sigmas(self, residuals: Residuals) -> Floats:
        """Return each link's sigma, from the residuals that are neither NLOS nor outliers."""
        size, count = np.abs(residuals.after), self.layout.link_count
        clear = ~self.ranges.errors.nlos
        clear &= size <= _OUTLIER * MAD_TO_SIGMA * np.median(size[clear])
        link, squares = residuals.link[clear], size[clear] ** 2
        total = np.bincount(link, squares, count) + _POOLED * squares.mean()
        variance = total / (np.bincount(link, minlength=count) + _POOLED)
        learned = np.mean(self.ranges.errors.variance) / parameters.BATCH_MARGIN
        # A free path takes up some of the error.
        absorbed = max(learned - (MAD_TO_SIGMA * self.scatter()) ** 2, 0) * self.free.path
        sigma: Floats = np.maximum(np.sqrt(variance + absorbed), LEAST_WHITE)
        return sigma

    def _held_out_cost(self, terms: Sequence[str]) -> float:
        return sum(fold.cost(self.without(number, terms)) for number, fold in enumerate(self.folds))
