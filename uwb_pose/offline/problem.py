"""Robust sparse least squares over a path, biases and anchors, each of them held or free."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

from uwb_pose.arrays import Floats, Ints
from uwb_pose.models import parameters
from uwb_pose.offline.priors import Free, Priors
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, unseen
from uwb_pose.offline.schur import VAGUE, Normal, SchurSolver, most_probable
from uwb_pose.offline.unknowns import FIRST_ANCHOR, HEIGHT, KNOT_SIZE, Factors, Unknowns

if TYPE_CHECKING:
    from uwb_pose.offline.schur import Sparse

STEPS = 12  # the most that a fit takes
DRAWS = 64  # a sigma is then known to 9%
_SETTLED = 2e-3  # the share of the cost that a step must remove to be worth another
_LEARNED = 0.1  # likewise, the change of a noise level
_HALVINGS = 6
_DRAWS_AT_ONCE = 16


class Measurements(Protocol):
    def factors(self, unknowns: Unknowns) -> list[Factors]:
        """Linearize."""


class BatchProblem:
    """Gauss-Newton steps. After each, the noise variances and the spells of NLOS are found anew.

    Much of a real error comes back with the place, and tells nothing new of a constant. So against
    the priors of the shared unknowns, the measurements count only `parameters.BATCH_POWER` times.
    """

    def __init__(
        self, ranges: RangeFactors, others: Sequence[Measurements], start: Unknowns, free: Free
    ) -> None:
        self.ranges, self._others, self._what = ranges, others, free
        self._priors = priors = Priors(start, free, ranges.terms)
        self._free, self._mean = priors.free, priors.mean
        self._sigma = priors.sigmas[0]
        self.unknowns = start
        ranges.errors.follow(start.path, free=free.path)
        self._factors = self._linearize(start)

    def solve(self, steps: int = STEPS, progress: Progress = unseen) -> Unknowns:
        """Step until the cost and the noise settle."""
        for step in range(steps):
            system = self._system()
            self._choose_priors(system)
            gain, change = self._descend(system), self._learn(system)
            del system  # an hour's is large
            self.ranges.errors.follow(self.unknowns.path, free=self._what.path)
            self.ranges.errors.find_nlos(self._factors[0].residual + self.unknowns.errors)
            self._factors = self._linearize(self.unknowns)
            progress((step + 1) / steps)
            if gain < _SETTLED and change < _LEARNED:
                break
        return self.unknowns

    def errors(
        self, prior_scale: float = 1.0, temper: float = 1.0, least: Floats | float = 0.0
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield errors that the solution might have: (knots, 4, k) and (shared unknowns, k).

        Each of the `DRAWS` is its response to one draw of all noise and priors. An unusual radio
        counts by its probability to the power of `temper`. No bias term's sigma is under `least`.
        """
        system, rng, at = self._system(), np.random.default_rng(0), self.unknowns
        chances = self._choose_priors(system) ** temper
        expected = np.sqrt(chances @ self._priors.sigmas**2 / chances.sum())
        expected *= np.where(self._free < at.first_bias, 1, prior_scale)
        expected = np.maximum(
            expected, np.r_[np.zeros(at.first_bias), least + 0 * at.bias][self._free]
        )
        for _ in range(0, DRAWS, _DRAWS_AT_ONCE):
            _, *free = self._draw(system, rng, _DRAWS_AT_ONCE, expected, parameters.BATCH_POWER)
            local, shared = self._spread(system, *free)
            yield local[: at.path.size].reshape(*at.path.shape, -1), shared

    def normals(self, part_of_knot: Ints, wanted: slice) -> list[Normal]:
        """Return each part's cost by the `wanted` shared unknowns, with all else at its best.

        Those count from their priors' means, and the cost is without those priors.
        """
        system, at = self._system(), self.unknowns
        part = np.r_[part_of_knot.repeat(KNOT_SIZE), part_of_knot[self.ranges.between(at).knot]]
        part = part[np.concatenate([factors.local[:, -1] for factors in self._factors])]
        kept = np.isin(self._free, np.arange(len(at.shared))[wanted])
        residual, normals = system.score + system.by_shared @ self._off_prior(), []
        for rows in (np.flatnonzero(part == number) for number in np.unique(part_of_knot)):
            by_local = system.by_local[rows]
            solver = SchurSolver(by_local[:, np.unique(by_local.indices)], system.by_shared[rows])
            normals.append(
                solver.normal(residual[rows])
                .scaled(parameters.BATCH_POWER)
                .over(kept, self._sigma[~kept])
            )
        return normals

    def anchor_errors(self, least: Floats | float = 0.0) -> Floats:
        """Return errors that the anchors might have, of shape (anchors, 3, draws)."""
        draws = np.hstack([shared for _, shared in self.errors(1.0, parameters.TEMPER, least)])
        return draws[FIRST_ANCHOR : self.unknowns.first_bias].reshape(-1, 3, DRAWS)

    def anchor_evidence(self, about: Floats) -> Callable[[Floats], tuple[float, Floats]]:
        """Return a function from the anchors' sigmas `about` some places, all (anchors, 3).

        It gives the nats that the measurements then cost, and the anchors' likeliest places.
        """
        free = self._what._replace(anchors=1.0, about=about)
        problem = BatchProblem(self.ranges, self._others, self.unknowns, free)
        normal, priors = problem._normal(problem._system()), problem._priors
        own = (priors.free >= FIRST_ANCHOR) & (priors.free < self.unknowns.first_bias)

        def evidence(sigma: Floats) -> tuple[float, Floats]:
            priors.sigmas[:, own] = sigma.ravel()
            costs = priors.costs + [normal.marginal_cost(it) for it in priors.sigmas]
            shift = most_probable([normal], priors.sigmas[costs.argmin()])[own]
            return float(costs.min()), about + shift.reshape(-1, 3)

        return evidence

    def cost(self) -> float:
        """Return the nats that the measurements cost, to compare solutions by."""
        system = self._system()
        spread = np.log(system.sigma).sum() + system.solver().log_root()
        spread += self.ranges.errors.nlos_cost()
        return float(
            self._normal(system).marginal_cost(self._sigma) + parameters.BATCH_POWER * spread
        )

    def prior_sigmas(self) -> Floats:
        """Return each shared unknown's, as the ranges have chosen them; 0 for a held one."""
        sigma = np.zeros(len(self.unknowns.shared))
        sigma[self._free] = self._sigma
        return sigma

    def _linearize(self, at: Unknowns) -> list[Factors]:
        sources: list[Measurements] = [self.ranges, *self._others]
        return [factors for source in sources for factors in source.factors(at)]

    def _system(self) -> _System:
        """Put the free local unknowns in the order that makes the normal matrix a narrow band."""
        at, count = self.unknowns, self.unknowns.path.size
        local = count + self.ranges.errors.order
        if self._what.path:
            knots = np.flatnonzero(np.tile([True] * HEIGHT + [self._what.height], len(at.path)))
            place = np.r_[knots // KNOT_SIZE, self.ranges.between(at).knot]
            local = np.r_[knots, count + np.arange(len(local))][np.argsort(place, kind="stable")]
        return _System(self._factors, at, local, self._free)

    def _off_prior(self) -> Floats:
        off: Floats = self.unknowns.shared[self._free] - self._mean
        return off

    def _normal(self, system: _System) -> Normal:
        """Return the measurements' cost by the shared unknowns, from their priors' means."""
        residual = system.score + system.by_shared @ self._off_prior()
        return system.solver().normal(residual).scaled(parameters.BATCH_POWER)

    def _choose_priors(self, system: _System) -> Floats:
        """Take the priors that make the ranges likeliest. Return each choice's odds to those."""
        normal, sigmas = self._normal(system), self._priors.sigmas
        costs = self._priors.costs + [normal.marginal_cost(sigma) for sigma in sigmas]
        # A bias may fit only because it shrinks the path, and so smooths it. That is no evidence.
        change = most_probable([normal], sigmas[costs.argmin()]) - most_probable(
            [normal], sigmas[0]
        )
        moved = system.by_local @ system.solver().response(change) + system.by_shared @ change
        smoothing = parameters.BATCH_POWER * float((system.score * system.assumed) @ moved)
        costs[1:] += max(smoothing, 0)
        self._sigma = sigmas[costs.argmin()]
        return np.asarray(np.exp(costs.min() - costs))

    def _descend(self, system: _System) -> float:
        """Take a step, halved until it lowers the cost. Return the share that it removed."""

        def cost(at: Unknowns, factors: list[Factors]) -> float:
            score = np.concatenate([it.residual for it in factors]) / system.sigma
            off = (at.shared[self._free] - self._mean) / self._sigma
            return float(score @ score + off @ off / parameters.BATCH_POWER)

        before, prior = cost(self.unknowns, self._factors), self._sigma**-2 / parameters.BATCH_POWER
        pulls = system.by_local.T @ system.score, system.by_shared.T @ system.score
        step = system.solver().solve(*pulls, prior, -prior * self._off_prior())
        local, shared = self._spread(system, *step)
        for halving in range(_HALVINGS):
            at = self.unknowns.moved(local / 2**halving, shared / 2**halving)
            if (after := cost(at, factors := self._linearize(at))) <= before * (1 + _SETTLED):
                self.unknowns, self._factors = at, factors
                return 1 - after / max(before, 1e-300)
        return 0.0

    def _spread(self, system: _System, *free: Floats) -> tuple[Floats, Floats]:
        """Return values of the free local and shared unknowns as values of all."""
        at, columns = self.unknowns, free[0].shape[1:]
        local = np.zeros((at.path.size + len(at.errors), *columns))
        shared = np.zeros((len(at.shared), *columns))
        local[system.local], shared[self._free] = free
        return local, shared

    def _draw(
        self, system: _System, rng: np.random.Generator, draws: int, expected: Floats, power: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return noise in sigmas, and the errors of the local and shared unknowns that follow."""
        noise, prior = rng.standard_normal((len(system.score), draws)), self._sigma**-2 / power
        on_local, on_shared = (
            np.asarray(it.T @ noise) for it in (system.by_local, system.by_shared)
        )
        on_local += np.sqrt(VAGUE) * rng.standard_normal(on_local.shape)
        pull = (prior * expected)[:, None] * rng.standard_normal(on_shared.shape)
        return noise, *system.solver().solve(on_local, on_shared, prior, pull, power**-0.5)

    def _learn(self, system: _System) -> float:
        """Compare each kind's residuals with those that its own noise would leave after a fit.

        Return the largest relative change of a noise level.
        """
        noise, local, shared = self._draw(system, np.random.default_rng(0), 2, self._sigma, 1.0)
        freedom = np.mean((noise - system.by_local @ local - system.by_shared @ shared) ** 2, 1)
        ends = np.cumsum([len(factors.residual) for factors in self._factors])[:-1]
        doubt = self._spread(system, local, shared)[0][self.unknowns.path.size :]
        change = self.ranges.errors.learn_size(self.unknowns.errors, np.mean(doubt**2, axis=1))
        return max(
            change,
            *(
                factors.noise.learn(factors.residual / factors.sigma, own)
                for factors, own in zip(self._factors, np.split(freedom, ends), strict=True)
                if factors.noise
            ),
        )


class _System:
    """All factors in sigmas, as two sparse Jacobians with a column for each free unknown."""

    def __init__(self, factors: list[Factors], at: Unknowns, local: Ints, shared: Ints) -> None:
        self.local, size = local, at.path.size + len(at.errors)
        self.sigma = np.concatenate([it.sigma for it in factors])
        self.assumed = np.concatenate([np.full(len(it.sigma), it.assumed) for it in factors])
        self.score = np.concatenate([it.residual for it in factors]) / self.sigma
        self.by_local = _stack([(it.by_local, it.local, it.sigma) for it in factors], local, size)
        blocks = [(it.by_shared, it.shared, it.sigma) for it in factors]
        self.by_shared = _stack(blocks, shared, len(at.shared))
        self._solver: SchurSolver | None = None

    def solver(self) -> SchurSolver:
        self._solver = self._solver or SchurSolver(self.by_local, self.by_shared)
        return self._solver


def _stack(blocks: list[tuple[Floats, Ints, Floats]], free: Ints, size: int) -> Sparse:
    """Join blocks of values, their columns and their rows' sigmas. Keep the `free` columns."""
    column = np.full(size, -1, dtype=np.int32)
    column[free] = np.arange(len(free))
    parts = []
    for values, columns, sigma in blocks:
        used = (column[columns] >= 0) & (values != 0)
        parts.append(((values / sigma[:, None])[used], column[columns[used]], used.sum(axis=1)))
    values, columns, counts = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((values, columns, np.r_[0, counts.cumsum()]), (len(counts), len(free)))
