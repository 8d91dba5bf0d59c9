"""A Schur solver for normal equations: a band for local unknowns, and a border for what all share.

The band is factored without pivoting, and eliminated. So time and memory grow as the path does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.offline.unknowns import Factors

_VAGUE = 1e-4  # the information of a prior of 100 m or rad, which keeps the band regular
_LARGEST_BAND = 400_000_000  # numbers, of 8 bytes
_BLOCK = 64  # rows of the band that are dense at once, at least
_BLOCKS = 16  # of the border that are made dense at once


class Normal(NamedTuple):
    """A sum of squares as a function of the shared unknowns w: w A w - 2 b w + c."""

    matrix: Floats
    vector: Floats
    constant: float

    @classmethod
    def total(cls, parts: Sequence[Normal]) -> Normal:
        return cls(*(np.sum(it, axis=0) for it in zip(*parts, strict=True)))

    def cost(self, shared: Floats) -> float:
        return float(shared @ (self.matrix @ shared - 2 * self.vector)) + self.constant

    def most_probable(self, sigma: Floats) -> Floats:
        """Solve under priors of `sigma`, which may be 0."""
        shared: Floats = sigma * np.linalg.solve(self._information(sigma), self.vector * sigma)
        return shared

    def error_root(self, sigma: Floats, true_sigma: Floats) -> Floats:
        """Return a root of that solution's covariance, if the priors are really `true_sigma`."""
        information = self._information(sigma)
        noise = np.linalg.cholesky(information + np.diag((true_sigma / sigma) ** 2 - 1))
        return sigma[:, None] * np.linalg.solve(information, noise)

    def marginal_cost(self, sigma: Floats) -> float:
        """Return the nats that the measurements cost, if the unknowns have these priors."""
        root = np.linalg.cholesky(self._information(sigma))
        explained = linalg.solve_triangular(root, self.vector * sigma, lower=True)
        return float((self.constant - explained @ explained) / 2 + np.log(np.diag(root)).sum())

    def over(self, kept: Mask, sigma: Floats) -> Normal:
        """Eliminate the unknowns that are not `kept`, whose priors are `sigma`."""
        cross, pull = self.matrix[np.ix_(kept, ~kept)], self.vector[~kept]
        inverse = np.linalg.inv(self.matrix[np.ix_(~kept, ~kept)] + np.diag(sigma**-2))
        return Normal(
            self.matrix[np.ix_(kept, kept)] - cross @ inverse @ cross.T,
            self.vector[kept] - cross @ inverse @ pull,
            self.constant - float(pull @ inverse @ pull),
        )

    def _information(self, sigma: Floats) -> Floats:
        """Return that of the measurements and the priors, on the unknowns in sigmas."""
        return self.matrix * np.outer(sigma, sigma) + np.eye(len(sigma))


class SchurSolver:
    """The least squares of factors, by the free `local` and `shared` unknowns of all `sizes`."""

    def __init__(
        self, factors: Sequence[Factors], local: Ints, shared: Ints, sizes: tuple[int, int]
    ) -> None:
        self._local, self._shared, self._sizes = local, shared, sizes
        self.sigma = np.concatenate([it.sigma for it in factors])
        self._score = np.concatenate([it.residual for it in factors]) / self.sigma
        self._assumed = np.concatenate([np.full(len(it.sigma), it.assumed) for it in factors])
        self._by_local = self._jacobian([(f.by_local, f.local) for f in factors], local, sizes[0])
        self._by_shared = self._jacobian(
            [(f.by_shared, f.shared) for f in factors], shared, sizes[1]
        )
        transposed = self._by_local.T.tocsr()
        normal = sparse.tril(transposed @ self._by_local, format="coo")
        depth = normal.row - normal.col
        if (int(depth.max(initial=0)) + 1) * len(local) > _LARGEST_BAND:
            raise UwbPoseError(
                "the recording has too many ranges at once, or for too long, to be solved in "
                "memory; cut it into parts, or list fewer tags in the layout"
            )
        band = np.zeros((depth.max(initial=0) + 1, len(local)), order="F")
        band[depth, normal.col] = normal.data
        band[0] += _VAGUE + 1e-13 * band[0]
        self._factor = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        self._border = transposed @ self._by_shared

    def normal(self, here: Floats, power: float) -> Normal:
        """Return the cost by the shared unknowns, now `here`, with the local at their best."""
        residual = self._score + self._by_shared @ here
        pull = self._by_local.T @ residual
        explained = self._along(pull)
        matrix = (self._by_shared.T @ self._by_shared).toarray() - self._eliminated()
        vector = self._by_shared.T @ residual - self._border.T @ explained
        constant = float(residual @ residual - pull @ explained)
        return Normal(power * matrix, power * vector, power * constant)

    def response(self, shared: Floats) -> Floats:
        """Return the best step of the local unknowns for one of the shared."""
        return -self._along(np.asarray(self._border @ shared))

    def step(self, shared: Floats) -> tuple[Floats, Floats]:
        """Return a step of all local and all shared unknowns, given that of the free shared."""
        local = self._along(self._by_local.T @ self._score) + self.response(shared)
        return self.of_all(local), np.bincount(self._shared, shared, self._sizes[1]).astype(float)

    def assumed_gain(self, shared: Floats) -> float:
        """Return the nats that such a step gains from what is only assumed of the motion."""
        moved = self._by_local @ self.response(shared) + self._by_shared @ shared
        return float((self._score * self._assumed) @ moved)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Fit the local unknowns to draws of noise. Return the residuals, and their errors."""
        noise = rng.standard_normal((len(self._score), count))
        vague = np.sqrt(_VAGUE) * rng.standard_normal((len(self._local), count))
        local = self._along(self._by_local.T @ noise + vague)
        return noise - self._by_local @ local, local

    def of_all(self, local: Floats) -> Floats:
        """Return values of the free local unknowns as values of all."""
        spread = np.zeros((self._sizes[0], *local.shape[1:]))
        spread[self._local] = local
        return spread

    def log_spread(self) -> float:
        """Return the nats that the widths of the noise and of the local unknowns add to a cost."""
        return float(np.log(self.sigma).sum() + np.log(self._factor[0]).sum())

    def _jacobian(
        self, blocks: list[tuple[Floats, Ints]], free: Ints, size: int
    ) -> sparse.csr_matrix[np.float64]:
        """Join blocks of values and their columns, with rows in sigmas. Keep the `free` columns."""
        column = np.full(size, -1, dtype=np.int32)
        column[free] = np.arange(len(free))
        parts = []
        for values, columns in blocks:
            used = (column[columns] >= 0) & (values != 0)
            parts.append((values[used], column[columns[used]], used.sum(axis=1)))
        values, columns, counts = map(np.concatenate, zip(*parts, strict=True))
        entries = values / self.sigma.repeat(counts), columns, np.r_[0, counts.cumsum()]
        return sparse.csr_matrix(entries, (len(counts), len(free)))

    def _eliminated(self) -> Floats:
        """Return B' A⁻¹ B for the band A and the border B. Dense blocks are many times faster."""
        (depth, count), width = self._factor.shape, self._border.shape[1]
        size, flat = max(depth, _BLOCK), self._factor.ravel("F")
        row, column = np.ogrid[:size, -size:size]
        inside, index = (column <= row) & (row - column < depth), row + column * (depth - 1)
        total, solved = np.zeros((width, width)), np.zeros((size, width))
        for start in range(0, count * (width > 0), size):
            if not (within := start % (_BLOCKS * size)):
                # A solution that decays along the path would reach slow subnormal numbers.
                border = self._border[start : start + _BLOCKS * size].toarray() + 1e-100
            right = border[within : within + size]
            block = (flat.take(start * depth + index, mode="clip") * inside)[: len(right)]
            right -= block[:, :size] @ solved
            solved = blas.dtrsm(1.0, block[:, size : size + len(right)].T, right.T, side=1).T
            total += solved.T @ solved
        return total

    def _along(self, right: Floats) -> Floats:
        solved: Floats = linalg.cho_solve_banded((self._factor, True), right, check_finite=False)
        return solved
