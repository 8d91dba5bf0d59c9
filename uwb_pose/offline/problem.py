"""Robust sparse least squares over a path, biases and anchors, each of them held or free."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.offline.schur import VAGUE, Normal, SchurSolver
from uwb_pose.offline.unknowns import FIRST_ANCHOR, Factors, Unknowns

if TYPE_CHECKING:
    from uwb_pose.offline.schur import Sparse

_ANCHOR_PRIOR = 30.0  # m about its present place; it only holds a frame that nothing else does
# A prior that is narrow enough to keep a fit from following noise is too narrow to vouch for it.
WIDER_PRIORS = 1.4
_SETTLED = 2e-3  # the share of the cost that a step must remove to be worth another
_LEARNED = 0.1  # likewise, the change of a noise level
_FAR_OUT = 3.0  # times the ninth decile, which is five sigmas of Gaussian noise
_HALVINGS = 6
_DRAWS_AT_ONCE = 16
_DRAWS_TO_LEARN = 2


class Measurements(Protocol):
    def factors(self, unknowns: Unknowns) -> list[Factors]:
        """Linearize."""

    def noise(self, factors: Factors, rng: np.random.Generator, draws: int) -> Floats:
        """Return errors such as these factors might have, in sigmas, of shape (n, draws)."""

    def learn(self, factors: Factors, ratio: float, unknowns: Unknowns) -> Factors:
        """Learn that these factors scatter `ratio` times as much as predicted, and reweigh them."""


class Free(NamedTuple):
    """Which unknowns are solved for. The others keep their values."""

    path: bool
    anchors: Mask | bool = False
    bias: Mask | bool = True
    motion: Mask | bool = False
    firmness: float = 1.0  # how many times the priors of the bias count


class BatchProblem:
    """Gauss-Newton steps on reweighted factors. Biases and sensor errors have priors."""

    def __init__(self, measurements: Sequence[Measurements], start: Unknowns, free: Free) -> None:
        self._measurements, self._free_path = measurements, free.path
        anchors = np.broadcast_to(free.anchors, len(start.anchors)).repeat(2)
        motion = np.broadcast_to(free.motion, FIRST_ANCHOR)
        self._free = np.concatenate([motion, anchors, np.broadcast_to(free.bias, len(start.bias))])
        self._has_prior = np.ones(len(self._free), dtype=bool)
        self._has_prior[FIRST_ANCHOR : start.first_bias] = False
        self._firmness = free.firmness
        stated = np.where(self._has_prior, 1.0, _ANCHOR_PRIOR**-2)[self._free]
        self._is_bias = (np.arange(len(self._free)) >= start.first_bias)[self._free]
        self._prior = np.where(self._is_bias, free.firmness, stated)
        self._prior_noise = np.where(self._is_bias, free.firmness, np.sqrt(stated))
        self._move_to(start)

    def solve(
        self, steps: int, *, learn: bool = True, progress: Callable[[float], None] | None = None
    ) -> Unknowns:
        """Step until the cost settles. With `learn`, the noise variances follow the residuals."""
        for step in range(steps):
            system = _System(self._factors, self.unknowns, self._free_path, self._free)
            gain = self._descend(system)
            change = self._learn(system) if learn else 0.0
            if progress:
                progress((step + 1) / steps)
            if gain < _SETTLED and change < _LEARNED:
                break
        return self.unknowns

    def errors(self, draws: int, prior_scale: float = 1.0) -> Iterator[tuple[Floats, Floats]]:
        """Yield errors that the solution might have: (knots, 3, k) and (shared unknowns, k).

        Each is the solution's response to one draw of all noise and priors. Unlike the inverse
        of the normal matrix, their scatter allows for correlated errors from row to row.
        """
        system = _System(self._factors, self.unknowns, self._free_path, self._free)
        rng = np.random.default_rng(0)
        for _ in range(0, draws, _DRAWS_AT_ONCE):
            _, path, free = self._draw(system, rng, _DRAWS_AT_ONCE, prior_scale)
            shared = np.zeros((len(self._free), _DRAWS_AT_ONCE))
            shared[self._free] = free
            yield path.reshape(-1, 3, _DRAWS_AT_ONCE), shared

    def normals(self, part_of_knot: Ints) -> list[Normal]:
        """Return each part's cost as a function of the bias, with all else at its best."""
        system = _System(self._factors, self.unknowns, self._free_path, self._free)
        part = part_of_knot[np.concatenate([factors.knot for _, factors in self._factors])]
        bias, rest = np.flatnonzero(self._is_bias), np.flatnonzero(~self._is_bias)
        now = self._off_prior()
        residual, normals = system.root * system.score + system.by_shared @ now, []
        for rows in (np.flatnonzero(part == number) for number in np.unique(part_of_knot)):
            by_path = system.by_path[rows]
            solver = SchurSolver(by_path[:, np.unique(by_path.indices)], system.by_shared[rows])
            matrix, vector, constant = solver.normal(residual[rows])
            cross = matrix[np.ix_(rest, bias)]
            inverse = np.linalg.inv(matrix[np.ix_(rest, rest)] + np.diag(self._prior[rest]))
            normals.append(
                Normal(
                    (matrix[np.ix_(bias, bias)] - cross.T @ inverse @ cross) / self._firmness,
                    (vector[bias] - cross.T @ inverse @ vector[rest]) / self._firmness,
                    (constant - float(vector[rest] @ inverse @ vector[rest])) / self._firmness,
                )
            )
        return normals

    def factors(self, kind: str) -> Factors:
        """Return the factors of a kind, at the present solution."""
        return next(factors for _, factors in self._factors if factors.kind == kind)

    def _off_prior(self) -> Floats:
        """Return how far each free unknown is from its prior. An anchor's moves along with it."""
        off: Floats = (self.unknowns.shared * self._has_prior)[self._free]
        return off

    def _move_to(self, unknowns: Unknowns) -> None:
        self.unknowns, self._factors = unknowns, []
        self._factors = [
            (source, it) for source in self._measurements for it in source.factors(unknowns)
        ]

    def _descend(self, system: _System) -> float:
        """Take a step, halved until it lowers the cost. Return the share that it removed."""

        def cost() -> float:
            residual = np.concatenate([factors.residual for _, factors in self._factors])
            priors = self._prior @ self._off_prior() ** 2
            return float(np.sum((system.root * residual / system.sigma) ** 2) + priors)

        start, before = self.unknowns, cost()
        residual, priors = system.root * system.score, self._prior * self._off_prior()
        pulls = system.by_path.T @ residual, system.by_shared.T @ residual - priors
        shared = np.zeros(len(self._free))
        path, shared[self._free] = system.solver().solve(*pulls, self._prior)
        path = path.reshape(-1, 3) if self._free_path else np.zeros(3)
        for halving in range(_HALVINGS):
            self._move_to(start.moved(path / 2**halving, shared / 2**halving))
            if (after := cost()) <= before * (1 + _SETTLED):
                return 1 - after / max(before, 1e-300)
        self._move_to(start)
        return 0.0

    def _draw(
        self, system: _System, rng: np.random.Generator, draws: int, prior_scale: float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return noise in sigmas, and the errors of path and shared unknowns that follow."""
        noise = np.concatenate([source.noise(rows, rng, draws) for source, rows in self._factors])
        weighted = system.root[:, None] * noise
        on_path, on_shared = system.by_path.T @ weighted, system.by_shared.T @ weighted
        on_path += np.sqrt(VAGUE) * rng.standard_normal(on_path.shape)
        on_shared += (self._prior_noise * np.where(self._is_bias, prior_scale, 1))[
            :, None
        ] * rng.standard_normal(on_shared.shape)
        return noise, *system.solver().solve(on_path, on_shared, self._prior)

    def _learn(self, system: _System) -> float:
        """Compare each kind's residuals with those that its own noise would leave after a fit.

        Return the largest relative change of a noise level.
        """
        noise, path, shared = self._draw(system, np.random.default_rng(0), _DRAWS_TO_LEARN)
        left = noise - (system.by_path @ path + system.by_shared @ shared) / system.root[:, None]
        ends, change = np.cumsum([len(factors.residual) for _, factors in self._factors]), 0.0
        for number, expected in enumerate(np.split(left, ends[:-1])):
            source, factors = self._factors[number]
            seen, due = (
                _scatter(factors, score) for score in (factors.residual / factors.sigma, expected)
            )
            learned = source.learn(factors, float(np.clip(seen / due, 1 / 3, 3)), self.unknowns)
            self._factors[number] = source, learned
            change = max(change, abs(float(np.log(learned.sigma[0] / factors.sigma[0]))))
        return change


class _System:
    """All factors as two sparse Jacobians, weighted, with a column for each free unknown."""

    def __init__(
        self, all_factors: list[tuple[Measurements, Factors]], at: Unknowns, path: bool, free: Mask
    ) -> None:
        by_path, by_shared, roots = [], [], []
        for _, factors in all_factors:
            weight = factors.trust(factors.residual / factors.sigma) * factors.weight
            roots.append(np.sqrt(np.maximum(weight, 1e-12)))
            scale = (roots[-1] / factors.sigma)[:, None]
            values = factors.by_path * scale if path else factors.by_path[:, :0]
            columns = 3 * factors.knot[:, None] + np.arange(values.shape[1])
            by_path.append(_sparse(values, columns, at.path.size * path))
            by_shared.append(_sparse(factors.by_shared * scale, factors.columns, len(free)))
        self.root = np.concatenate(roots)
        self.sigma = np.concatenate([factors.sigma for _, factors in all_factors])
        self.score = np.concatenate([factors.residual for _, factors in all_factors]) / self.sigma
        self.by_path: Sparse = sparse.vstack(by_path, format="csr")
        self.by_shared: Sparse = sparse.vstack(by_shared, format="csr")[:, np.flatnonzero(free)]
        self._solver: SchurSolver | None = None

    def solver(self) -> SchurSolver:
        self._solver = self._solver or SchurSolver(self.by_path, self.by_shared)
        return self._solver


def _sparse(values: Floats, columns: Ints, width: int) -> Sparse:
    starts = np.arange(len(values) + 1) * values.shape[1]
    matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), width))
    matrix.eliminate_zeros()
    return matrix


def _scatter(factors: Factors, score: Floats) -> float:
    """Return the RMS of the scores, less those that are far out among them, as a slip is."""
    size = np.abs(score)
    weight = factors.trust(score) * (size <= _FAR_OUT * np.percentile(size, 90))
    return float(np.sqrt(np.sum(weight * score**2) / np.sum(weight))) + 1e-9
