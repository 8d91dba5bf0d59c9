"""The bias terms as a problem's unknowns: their choice on held-out data, their fit and doubt."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.range import linearize, sight
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.link_errors import LEAST_WHITE
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.problem import STEPS, BatchProblem, Free
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import MAD_TO_SIGMA
from uwb_pose.offline.schur import Normal
from uwb_pose.offline.terms import COMMON_OFFSET, FULL_MODEL, OFFSETS, Terms
from uwb_pose.offline.unknowns import places_of, planar

_WORTHWHILE = 1.0  # the chi-squared of held-out data that a term must remove
_OUTLIER = 6.0  # sigmas; the real tail below that belongs in a link's sigma
_POOLED = 30  # ranges that the sigma of all links is worth, for each one
_POSES = 200  # of a forecast
_MOST_LINKS = 48  # the nearest, of a pose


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

        def held_out(terms: list[str]) -> float:
            return sum(it.cost(self._without(fold, terms)) for fold, it in enumerate(self.folds))

        chosen = [COMMON_OFFSET]
        best = held_out(chosen)
        for term in [*model] * 2:  # a term may only help once another is in
            may_join = term not in chosen and model[term] in chosen
            if may_join and (cost := held_out([*chosen, term])) < best - _WORTHWHILE:
                chosen, best = [*chosen, term], cost
        return chosen

    def fit(self, terms: list[str]) -> Calibration:
        """Fit these terms alone. The other methods then speak of this fit."""
        self.unknowns.bias[:] = self._without(None, terms)
        self.solve(self.free._replace(bias=self.terms.columns(terms)), 2)
        self.chosen, self._link_sigma = terms, self._link_sigmas(self.residuals())
        return self.terms.calibration(self.unknowns.bias, self._link_sigma)

    def held_out(self) -> list[Calibration]:
        """Return for each fold the calibration that the others give."""
        biases = (self._without(fold, self.chosen) for fold in range(len(self.folds)))
        return [self.terms.calibration(bias, self._link_sigma) for bias in biases]

    def _without(self, fold: int | None, terms: list[str]) -> Floats:
        """Return the coefficients that the other folds give, or the only one."""
        others = [it for number, it in enumerate(self.folds) if number != fold] or self.folds
        return Normal.total(others).most_probable(self.prior * self.terms.columns(terms))

    def residuals(self) -> Residuals:
        readings = self.ranges.readings
        single = replace(readings, time=readings.first_time, range=readings.first_range)
        rows = RangeFactors(self.layout, single, self.samples.knots, self.terms)
        links, position, rotation, _ = rows.geometry(self.unknowns)
        distance, direction = sight(links, position, rotation)
        after = rows.factors(self.unknowns)[0].residual + self.unknowns.errors
        before = single.range - distance
        return Residuals(single.link, distance, direction / rotation, before, after)

    def added_variance(self, poses: Floats | None = None) -> Floats:
        """Return what the fit's doubt adds to single-batch poses, by default all over the room.

        That is the usual squared error of position and of yaw, in sigmas of the noise alone.
        """
        poses = self._room_poses() if poses is None else poses[:: len(poses) // _POSES + 1]
        layout, terms, whole = self.layout, self.terms, Normal.total(self.folds)
        left_out = whole.most_probable(self.prior) - self.unknowns.bias
        root = np.column_stack([whole.error_root(self.prior, self.prior), left_out])

        heard = layout.links.select(terms.heard)
        nearest = np.argsort(np.abs(heard.anchor - planar(poses)[:, None]), axis=1)[:, :_MOST_LINKS]
        link, poses = terms.heard[nearest].ravel(), poses.repeat(nearest.shape[1], axis=0)
        rotation = np.exp(1j * poses[:, 2])
        distance, by_pose = linearize(layout.links.select(link), planar(poses), rotation)
        columns, values = terms.design(link, distance, -planar(by_pose), rotation)
        by_doubt = sum(values[:, [i]] * root[it] for i, it in enumerate(columns.T))
        by_pose[:, 2] *= len(np.unique(heard.tag)) > 1  # the ranges of one tag tell no yaw
        sigma = self._link_sigma[link, None]
        by_pose, doubt = ((it / sigma).reshape(*nearest.shape, -1) for it in (by_pose, by_doubt))
        covariance = np.linalg.inv(by_pose.swapaxes(1, 2) @ by_pose + 1e-6 * np.eye(3))
        shift, turn = np.split(covariance @ by_pose.swapaxes(1, 2) @ doubt, [2], axis=1)
        position = np.sum(shift * np.linalg.solve(covariance[:, :2, :2], shift), (1, 2))
        yaw = np.sum(turn**2, (1, 2)) / covariance[:, 2, 2]
        return np.array([np.median(position) / 2, np.median(yaw)])

    def _room_poses(self) -> Floats:
        """Return poses at every heading, each at a random mean of three anchors near each other."""
        rng, count = np.random.default_rng(0), _POSES - 1
        anchors = places_of(self.layout)[np.unique(self.ranges.anchor)]
        near = np.argsort(np.abs(anchors - anchors[:, None]), axis=1)[:, :8]
        among = rng.permuted(near[rng.integers(len(anchors), size=count)], axis=1)[:, :3]
        place = np.sum(anchors[among] * rng.dirichlet(np.ones(among.shape[1]), count), axis=1)
        return np.stack([place.real, place.imag, rng.uniform(-np.pi, np.pi, count)], axis=1)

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
