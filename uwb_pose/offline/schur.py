"""A Schur solver for normal equations: a band for local unknowns, and a border for what all share.

The band is factored without pivoting, and eliminated. So time and memory grow as the path does.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg, sparse

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import UwbPoseError

if TYPE_CHECKING:
    Sparse = sparse.csr_matrix[np.float64]

VAGUE = 1e-4  # the information of a prior of 100 m or rad, which keeps the band regular
_LARGEST_BAND = 400_000_000  # numbers, of 8 bytes
_BLOCK = 64  # rows of the band that are dense at once, at least
_NOT_SUBNORMAL = 1e-100  # a solution that decays along the path would reach slow arithmetic


class Normal(NamedTuple):
    """A sum of squares as a function of the shared unknowns w: w A w - 2 b w + c."""

    matrix: Floats
    vector: Floats
    constant: float

    def cost(self, shared: Floats) -> float:
        return float(shared @ (self.matrix @ shared - 2 * self.vector)) + self.constant

    def marginal_cost(self, sigma: Floats) -> float:
        """Return the nats that the measurements cost, if the unknowns have these priors."""
        root = np.linalg.cholesky(self.matrix * np.outer(sigma, sigma) + np.eye(len(sigma)))
        explained = linalg.solve_triangular(root, self.vector * sigma, lower=True)
        return float((self.constant - explained @ explained) / 2 + np.log(np.diag(root)).sum())

    def scaled(self, factor: float) -> Normal:
        return Normal(factor * self.matrix, factor * self.vector, factor * self.constant)

    def over(self, kept: Mask, sigma: Floats) -> Normal:
        """Eliminate the unknowns that are not `kept`, whose priors are `sigma`."""
        cross, pull = self.matrix[np.ix_(kept, ~kept)], self.vector[~kept]
        inverse = np.linalg.inv(self.matrix[np.ix_(~kept, ~kept)] + np.diag(sigma**-2))
        return Normal(
            self.matrix[np.ix_(kept, kept)] - cross @ inverse @ cross.T,
            self.vector[kept] - cross @ inverse @ pull,
            self.constant - float(pull @ inverse @ pull),
        )


def most_probable(parts: Collection[Normal], sigma: Floats) -> Floats:
    """Solve under priors of `sigma`, which may be 0."""
    matrix = np.sum([part.matrix for part in parts], axis=0) * np.outer(sigma, sigma)
    vector = np.sum([part.vector for part in parts], axis=0) * sigma
    shared: Floats = sigma * np.linalg.solve(matrix + np.eye(len(matrix)), vector)
    return shared


class SchurSolver:
    """The least squares of a Jacobian [by_local, by_shared] whose rows are weighted."""

    def __init__(self, by_local: Sparse, by_shared: Sparse) -> None:
        self._by_local, self._by_shared = by_local, by_shared
        transposed = by_local.T.tocsr()
        normal = (transposed @ by_local).tocoo()
        depth, count = normal.row - normal.col, normal.shape[0]
        if (int(depth.max(initial=0)) + 1) * count > _LARGEST_BAND:
            raise UwbPoseError(
                "the recording has too many ranges at once, or for too long, to be solved in "
                "memory; cut it into parts, or list fewer tags in the layout"
            )
        band = np.zeros((depth.max(initial=0) + 1, count), order="F")
        band[depth[depth >= 0], normal.col[depth >= 0]] = normal.data[depth >= 0]
        band[0] += VAGUE + 1e-13 * band[0]
        self._factor = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        self._border = transposed @ by_shared
        self._reduced: Floats = (by_shared.T @ by_shared).toarray() - self._eliminated()

    def _eliminated(self) -> Floats:
        """Return B' A⁻¹ B for the band A and the border B. Dense blocks are many times faster."""
        (depth, count), width = self._factor.shape, self._border.shape[1]
        size, flat = max(depth, _BLOCK), self._factor.ravel("F")
        row, column = np.ogrid[:size, -size:size]
        inside, index = (column <= row) & (row - column < depth), row + column * (depth - 1)
        total, solved = np.zeros((width, width)), np.zeros((size, width))
        for start in range(0, count * (width > 0), size):
            rows = min(size, count - start)
            block = (flat.take(start * depth + index, mode="clip") * inside)[:rows]
            right = self._border[start : start + rows].toarray() - block[:, :size] @ solved
            solved = linalg.solve_triangular(
                block[:, size : size + rows], right + _NOT_SUBNORMAL, lower=True, check_finite=False
            )
            total += solved.T @ solved
        return total

    def normal(self, residual: Floats) -> Normal:
        """Return the cost of a change in the shared unknowns, with the local ones at their best."""
        pull = np.asarray(self._by_local.T @ residual)
        explained = self._along(pull)
        vector = np.asarray(self._by_shared.T @ residual - self._border.T @ explained)
        return Normal(self._reduced, vector, float(residual @ residual - pull @ explained))

    def solve(
        self, on_local: Floats, on_shared: Floats, prior: Floats, pull: Floats, gain: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Return the steps for the measurements' gradients, which may have columns.

        The shared unknowns' priors have the information `prior` and the gradient `pull`. `gain`
        scales the measurements' gradient on them.
        """
        free_local = self._along(on_local)
        shared = np.linalg.solve(
            self._reduced + np.diag(prior), gain * (on_shared - self._border.T @ free_local) + pull
        )
        return free_local + self.response(shared), shared

    def log_root(self) -> float:
        """Return half the log determinant of the band."""
        return float(np.log(self._factor[0]).sum())

    def response(self, shared: Floats) -> Floats:
        """Return the best step of the local unknowns for one of the shared."""
        return -self._along(np.asarray(self._border @ shared))

    def _along(self, right: Floats) -> Floats:
        if not right.size:
            return right
        solved: Floats = linalg.cho_solve_banded((self._factor, True), right, check_finite=False)
        return solved
