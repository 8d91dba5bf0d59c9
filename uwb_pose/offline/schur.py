"""A Schur solver for normal equations: a band for the path, and a border for what all share.

The band is factored without pivoting, and eliminated. So time and memory grow as the path does.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg, sparse

from uwb_pose.arrays import Floats, Mask

if TYPE_CHECKING:
    Sparse = sparse.csr_matrix[np.float64]

VAGUE = 1e-4  # the information of a prior of 100 m or rad, which keeps the band regular
_BLOCK = 4_000_000  # numbers of the border that are dense at once
_NOT_SUBNORMAL = 1e-100  # a solution that decays along the path would reach slow arithmetic


class Normal(NamedTuple):
    """A sum of squares as a function of the shared unknowns w: w A w - 2 b w + c."""

    matrix: Floats
    vector: Floats
    constant: float

    def cost(self, shared: Floats) -> float:
        return float(shared @ (self.matrix @ shared - 2 * self.vector)) + self.constant


def most_probable(parts: Collection[Normal], columns: Mask) -> Floats:
    """Solve under priors of 1. The unknowns outside `columns` are 0."""
    matrix = np.sum([part.matrix for part in parts], axis=0)[np.ix_(columns, columns)]
    vector = np.sum([part.vector for part in parts], axis=0)[columns]
    shared = np.zeros(len(columns))
    shared[columns] = np.linalg.solve(matrix + np.eye(len(matrix)), vector)
    return shared


class SchurSolver:
    """The least squares of a Jacobian [by_path, by_shared] whose rows are weighted."""

    def __init__(self, by_path: Sparse, by_shared: Sparse) -> None:
        self._by_path, self._by_shared = by_path, by_shared
        transposed = by_path.T.tocsr()
        lower = sparse.tril(transposed @ by_path, format="coo")
        depth = lower.row - lower.col
        band = np.zeros((depth.max(initial=0) + 1, lower.shape[0]))
        band[depth, lower.col] = lower.data
        band[0] += VAGUE + 1e-13 * band[0]
        self._factor = linalg.cholesky_banded(band, lower=True) if band.size else band
        self._border = (transposed @ by_shared).tocsc()
        self._reduced: Floats = (by_shared.T @ by_shared).toarray()
        width = _BLOCK // max(band.shape[1], 1) + 1
        for start in range(0, len(self._reduced), width):
            block = self._border[:, start : start + width].toarray() + _NOT_SUBNORMAL
            self._reduced[:, start : start + width] -= np.asarray(
                self._border.T @ self._along(block)
            )

    def normal(self, residual: Floats) -> Normal:
        """Return the cost of a change in the shared unknowns, with the path at its best for it."""
        pull = np.asarray(self._by_path.T @ residual)
        explained = self._along(pull)
        vector = np.asarray(self._by_shared.T @ residual - self._border.T @ explained)
        return Normal(self._reduced, vector, float(residual @ residual - pull @ explained))

    def solve(self, on_path: Floats, on_shared: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """Return the steps for gradients, which may have columns. `prior` is an information."""
        free_path = self._along(on_path)
        shared = np.linalg.solve(
            self._reduced + np.diag(prior), on_shared - self._border.T @ free_path
        )
        return free_path - self._along(self._border @ shared), shared

    def _along(self, right: Floats) -> Floats:
        if not right.size:
            return right
        solved: Floats = linalg.cho_solve_banded((self._factor, True), right, check_finite=False)
        return solved
