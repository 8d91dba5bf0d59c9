"""Robust least squares for the bias terms, with the poses either known or fitted along."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.models.range import linearize, sight
from uwb_pose.offline.samples import Samples
from uwb_pose.offline.terms import Terms

_MAD_TO_SIGMA = 1.4826
_CAUCHY_SIGMAS = 2.4  # 95% efficient on Gaussian noise
_OUTLIER_SIGMAS = 6.0
_LEAST_SIGMA = 0.001  # m
_BIAS_SPREAD = 0.1  # m; how far a link's bias may wander before anything is fitted
_SIGMA_PRIOR_RANGES = 30


class Normal(NamedTuple):
    """The weighted sum of squares as a function of the coefficients w: w A w - 2 b w + c."""

    matrix: Floats
    vector: Floats
    constant: float

    def cost(self, coefficients: Floats) -> float:
        return float(coefficients @ (self.matrix @ coefficients - 2 * self.vector)) + self.constant


class Regression:
    """One fit. With `free_poses`, each batch's pose is an unknown too, and is eliminated."""

    def __init__(self, layout: Layout, terms: Terms, samples: Samples, *, free_poses: bool) -> None:
        self._layout, self._terms, self._free_poses = layout, terms, free_poses
        self._link, self._row, self._range = samples.link, samples.row, samples.range
        self._fold, self._cell = samples.fold[samples.row], samples.cell
        self._links = layout.links.select(self._link)
        self._linearize(samples)
        self.coefficients = np.zeros(self._design.shape[1])
        self.residuals: Floats = self.errors - _medians(self._link, self.errors)[self._link]
        self._reweight(_BIAS_SPREAD)

    def fit(self, terms: Collection[str], steps: int) -> None:
        """Alternate between the coefficients and the robust weights."""
        columns = self._terms.columns(terms)
        for _ in range(steps):
            self.coefficients = solve([self._normal(np.arange(len(self._link)))], columns)
            if self._free_poses:
                self._move_poses()
            self.residuals = self.errors - self.bias(columns)
            self._reweight(_LEAST_SIGMA)

    def bias(self, columns: Mask) -> Floats:
        """Return the part of each range's bias that these coefficients make."""
        return np.asarray(self._design @ (self.coefficients * columns), dtype=float)

    def folds(self) -> list[Normal]:
        """Return each fold's share of the problem, at the present weights."""
        return [self._normal(np.flatnonzero(self._fold == f)) for f in np.unique(self._fold)]

    def sigma(self) -> Floats:
        """Return each link's sigma, from the residuals that are no outliers; NaN with none."""
        inlier = self._weight > 0
        link, squares = self._link[inlier], self.residuals[inlier] ** 2
        if self._free_poses:
            squares = squares / max(1 - 3 * len(self.samples.batches) / len(link), 0.1)
        count = np.bincount(link, minlength=self._layout.link_count)
        total = np.bincount(link, squares, self._layout.link_count)
        variance = (total + _SIGMA_PRIOR_RANGES * squares.mean()) / (count + _SIGMA_PRIOR_RANGES)
        return np.where(count > 0, np.maximum(np.sqrt(variance), _LEAST_SIGMA), np.nan)

    def _linearize(self, samples: Samples) -> None:
        self.samples = samples
        poses = samples.poses
        position, rotation = (poses.x + 1j * poses.y)[self._row], np.exp(1j * poses.yaw)[self._row]
        self.distance, self.direction = sight(self._links, position, rotation)
        self._jacobian = linearize(self._links, position, rotation)[1]
        self.errors = self._range - self.distance
        self._design = self._terms.design(self._link, self.distance, self.direction, rotation)

    def _reweight(self, least_scale: float) -> None:
        size = np.abs(self.residuals)
        # A link's own scale, but not one that a long blockage has inflated.
        pooled = np.median(size)
        own = np.clip(_medians(self._link, size), pooled, 3 * pooled)
        score = size / np.maximum(_MAD_TO_SIGMA * own[self._link], least_scale)
        robust = (score < _OUTLIER_SIGMAS) / (1 + (score / _CAUCHY_SIGMAS) ** 2)
        # Each cell counts once, however long the robot stood in it, with the scatter of cell means.
        count, share = np.bincount(self._cell), np.bincount(self._cell, robust)
        means = np.bincount(self._cell, robust * self.residuals)[share > 0] / share[share > 0]
        cell_sigma = max(float(np.sqrt(np.mean(means**2))), least_scale / 3, _LEAST_SIGMA)
        self._weight = robust / count[self._cell] / cell_sigma**2

    def _normal(self, rows: Ints) -> Normal:
        root = np.sqrt(self._weight[rows])
        design, errors = sparse.diags(root) @ self._design[rows], root * self.errors[rows]
        matrix, vector, constant = (design.T @ design).toarray(), design.T @ errors, errors @ errors
        if self._free_poses:
            # The Schur complement: what a change of pose could explain tells nothing of the bias.
            basis = self._pose_basis(rows)[0]
            explained: Floats = (basis.T @ design).toarray()
            explained_errors: Floats = np.asarray(basis.T @ errors)
            matrix -= explained.T @ explained
            vector -= explained.T @ explained_errors
            constant -= explained_errors.dot(explained_errors)
        return Normal(matrix, vector, float(constant))

    def _pose_basis(self, rows: Ints) -> tuple[sparse.csr_matrix[np.float64], Floats]:
        """Return the weighted pose Jacobian made orthonormal, and the (k, 3, 3) map that did it."""
        batch, count = self._row[rows], len(self.samples.batches)
        jacobian = self._jacobian[rows] * np.sqrt(self._weight[rows])[:, None]
        information = np.tile(np.eye(3), (count, 1, 1))  # a prior of 1 m and 1 rad keeps it regular
        np.add.at(information, batch, jacobian[:, :, None] * jacobian[:, None])
        whiten = np.linalg.inv(np.linalg.cholesky(information))
        values = (whiten[batch] @ jacobian[..., None]).ravel()
        columns = (3 * batch[:, None] + np.arange(3)).ravel()
        starts = 3 * np.arange(len(batch) + 1)
        return sparse.csr_matrix((values, columns, starts), (len(batch), 3 * count)), whiten

    def _move_poses(self) -> None:
        basis, whiten = self._pose_basis(np.arange(len(self._link)))
        residuals = np.sqrt(self._weight) * (self.errors - self._design @ self.coefficients)
        step = (whiten.swapaxes(1, 2) @ (basis.T @ residuals).reshape(-1, 3, 1))[..., 0].T
        poses = self.samples.poses
        moved = replace(poses, x=poses.x + step[0], y=poses.y + step[1], yaw=poses.yaw + step[2])
        self._linearize(replace(self.samples, poses=moved))


def solve(parts: Collection[Normal], columns: Mask) -> Floats:
    """Return the most probable coefficients; those outside `columns` are 0."""
    matrix = np.sum([part.matrix for part in parts], axis=0)[np.ix_(columns, columns)]
    vector = np.sum([part.vector for part in parts], axis=0)[columns]
    coefficients = np.zeros(len(columns))
    coefficients[columns] = linalg.cho_solve(
        linalg.cho_factor(matrix + np.eye(len(matrix))), vector
    )
    return coefficients


def _medians(group: Ints, values: Floats) -> Floats:
    order = np.lexsort((values, group))
    count = np.bincount(group)
    middle: Floats = values[order[np.minimum(count.cumsum() - (count + 1) // 2, len(order) - 1)]]
    return middle
