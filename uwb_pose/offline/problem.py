"""Robust sparse least squares over a path, biases and anchors, each of them held or free."""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, product
from typing import NamedTuple, Protocol

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.models import parameters
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Progress, unseen
from uwb_pose.offline.schur import Normal, SchurSolver
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import (
    DELAY,
    FIRST_ANCHOR,
    HEIGHT,
    KNOT_SIZE,
    Factors,
    Unknowns,
    motion_priors,
)
from uwb_pose.pose import Trajectory

_PROMPT = 0.005  # s; most radios have no delay to speak of, and to fit one would only add noise
STEPS = 12  # the most that a fit takes
_SETTLED = 2e-3  # the share of the cost that a step must remove to be worth another
_LEARNED = 0.1  # likewise, the change of a noise level
_DRAWS = 8  # rounds of as many draws; a sigma is then known to 9%


class Free(NamedTuple):
    """The unknowns that are not free keep their values."""

    path: bool
    height: bool = False
    anchors: Floats | float = 0.0  # m, (anchors, 3): the sigma of each coordinate; 0 holds it
    bias: Mask | bool = True
    motion: Mask | bool = False


class _Priors:
    """Those of the free shared unknowns. On an unusual radio, some groups of them are wide."""

    def __init__(self, start: Unknowns, free: Free, terms: Terms) -> None:
        anchors = np.broadcast_to(free.anchors, start.anchors.shape).ravel()
        narrow = np.r_[motion_priors() * free.motion, anchors, terms.sigma * free.bias]
        self.free = np.flatnonzero(narrow)
        self.mean = np.r_[0 * start.motion, start.anchors.ravel(), 0 * start.bias][self.free]

        wider = np.full(len(narrow), parameters.WIDE)
        narrow[DELAY], wider[DELAY] = _PROMPT, parameters.DELAY / _PROMPT
        group = np.array([""] * start.first_bias + terms.group.tolist(), dtype=object)
        group[DELAY] = "delay"
        names = sorted(set(group[self.free]) - {""})
        choices = np.array(list(product((0, 1), repeat=len(names))))
        power = choices @ (group[self.free] == np.array(names, dtype=object)[:, None])
        slope, other = parameters.WIDE_SLOPE_CHANCE, parameters.WIDE_OFFSET_CHANCE
        odds = [1 / (slope if name == "slope" else other) - 1 for name in names]
        # A row of sigmas for each choice, and its nats. The first is all narrow.
        self.sigmas: Floats = narrow[self.free] * wider[self.free] ** power
        self.costs: Floats = choices @ np.log(odds)


class Measurements(Protocol):
    def factors(self, unknowns: Unknowns) -> list[Factors]:
        """Linearize."""


class BatchProblem:
    """Gauss-Newton steps. After each, the noise variances and the spells of NLOS are found anew.

    Much of a real error comes back with the place, and tells nothing new of a constant. So against
    the priors of the shared unknowns, the measurements count only `parameters.BATCH_POWER` times.
    """

    def __init__(
        self,
        ranges: RangeFactors,
        path: Floats,
        anchors: Floats | None = None,
        others: Sequence[Measurements] = (),
    ) -> None:
        """Start at `path` and `anchors`. The `others` count only while the path is free."""
        self.ranges, self.others = ranges, list(others)
        self.unknowns = ranges.start(path, anchors)

    def solve(self, free: Free, steps: int = STEPS, progress: Progress = unseen) -> Unknowns:
        """Step until the cost and the noise settle. The other methods then speak of this fit."""
        self.free, self._priors = free, _Priors(self.unknowns, free, self.ranges.terms)
        self._sigma, errors = self._priors.sigmas[0], self.ranges.errors
        errors.follow(self.unknowns.path, free=free.path)
        self._factors = self._linearize(self.unknowns)
        for step in range(steps):
            system = self._system()
            gain, change = self._descend(system), self._learn(system)
            del system  # an hour's is large
            errors.follow(self.unknowns.path, free=free.path)
            errors.find_nlos(self.whole_errors())
            self._factors = self._linearize(self.unknowns)
            progress((step + 1) / steps)
            if gain < _SETTLED and change < _LEARNED:
                break
        return self.unknowns

    def trajectory(self) -> Trajectory:
        return Trajectory(self.ranges.knots, *self.unknowns.path.T[:HEIGHT])

    def whole_errors(self) -> Floats:
        """Return what is left of each reading after the distance and the constant biases."""
        return self._factors[0].residual + self.unknowns.errors

    def path_covariance(self, least: Floats) -> Floats:
        """Return each knot's, (knots, 3, 3), from the shared unknowns' and draws of the noise."""
        system, rng, path = self._system(), np.random.default_rng(0), self.unknowns.path
        root, total = self._shared_root(system, least), np.zeros((len(path), 3, 3))
        draws = (system.draw(rng, _DRAWS)[1] / _DRAWS for _ in range(_DRAWS))
        for local in chain(draws, map(system.response, np.array_split(root, _DRAWS, axis=1))):
            error = system.of_all(local)[: path.size].reshape(*path.shape, -1)[:, :HEIGHT]
            total += error @ error.swapaxes(1, 2)
        return total

    def anchor_root(self, least: Floats | float = 0.0) -> Floats:
        """Return R (anchors, 2, k), where R R' is the covariance of the anchors' x and y."""
        at, free = self.unknowns, self._priors.free
        root = np.zeros((len(at.shared), len(free)))
        root[free] = self._shared_root(self._system(), least)
        return root[FIRST_ANCHOR : at.first_bias].reshape(len(at.anchors), 3, -1)[:, :2]

    def anchor_evidence(self, about: Floats) -> Callable[[Floats], tuple[float, Floats]]:
        """Return a function from the anchors' sigmas `about` some places, all (anchors, 3).

        It gives the nats that the measurements then cost, and the anchors' likeliest places.
        """
        loose = copy.copy(self)
        loose.solve(self.free._replace(anchors=1.0), 0)
        priors = loose._priors
        own = (priors.free >= FIRST_ANCHOR) & (priors.free < self.unknowns.first_bias)
        priors.mean[own] = about.ravel()
        normal = loose._normal(loose._system())

        def evidence(sigma: Floats) -> tuple[float, Floats]:
            priors.sigmas[:, own] = sigma.ravel()
            costs = priors.costs + [normal.marginal_cost(it) for it in priors.sigmas]
            shift = normal.most_probable(priors.sigmas[costs.argmin()])[own]
            return float(costs.min()), about + shift.reshape(-1, 3)

        return evidence

    def cost(self) -> float:
        """Return the nats that the measurements cost, to compare solutions by."""
        system = self._system()
        spread = system.log_spread() + self.ranges.errors.nlos_cost()
        return self._normal(system).marginal_cost(self._sigma) + parameters.BATCH_POWER * spread

    def bias_priors(self) -> Floats:
        """Return the free bias terms' sigmas, as the ranges have chosen them."""
        return np.compress(self._priors.free >= self.unknowns.first_bias, self._sigma)

    def bias_costs(self, part_of_knot: Ints) -> Iterator[Normal]:
        """Yield each part's cost by the free bias terms, with all else at its best."""
        at, kept = self.unknowns, self._priors.free >= self.unknowns.first_bias
        part = np.r_[part_of_knot.repeat(KNOT_SIZE), part_of_knot[self.ranges.between(at).knot]]
        for number in np.unique(part_of_knot):
            own = [it.select(part[it.local[:, -1]] == number) for it in self._factors]
            yield self._normal(self._system(own)).over(kept, self._sigma[~kept])

    def _linearize(self, at: Unknowns) -> list[Factors]:
        sources: list[Measurements] = [self.ranges, *self.others * self.free.path]
        return [factors for source in sources for factors in source.factors(at)]

    def _system(self, factors: Sequence[Factors] = ()) -> SchurSolver:
        """Put the free local unknowns in the order that makes the normal matrix a narrow band."""
        at, count = self.unknowns, self.unknowns.path.size
        local = count + self.ranges.errors.order
        if self.free.path:
            knots = np.flatnonzero(np.tile([True] * HEIGHT + [self.free.height], len(at.path)))
            place = np.r_[knots // KNOT_SIZE, self.ranges.between(at).knot]
            local = np.r_[knots, count + np.arange(len(local))][np.argsort(place, kind="stable")]
        if factors:  # a part of the problem has few of them
            local = local[np.isin(local, np.concatenate([it.local.ravel() for it in factors]))]
        sizes = count + len(at.errors), len(at.shared)
        return SchurSolver(factors or self._factors, local, self._priors.free, sizes)

    def _off_prior(self, at: Unknowns) -> Floats:
        off: Floats = at.shared[self._priors.free] - self._priors.mean
        return off

    def _normal(self, system: SchurSolver) -> Normal:
        """Return the measurements' cost by the shared unknowns, from their priors' means."""
        return system.normal(self._off_prior(self.unknowns), parameters.BATCH_POWER)

    def _chances(self, system: SchurSolver, normal: Normal) -> Floats:
        """Return the probability of each choice of priors."""
        sigmas = self._priors.sigmas
        costs = self._priors.costs + [normal.marginal_cost(sigma) for sigma in sigmas]
        # A bias may fit only because it shrinks the path, and so smooths it. That is no evidence.
        change = normal.most_probable(sigmas[costs.argmin()]) - normal.most_probable(sigmas[0])
        costs[1:] += parameters.BATCH_POWER * max(system.assumed_gain(change), 0)
        odds: Floats = np.exp(costs.min() - costs)
        return odds / float(odds.sum())

    def _shared_root(self, system: SchurSolver, least: Floats | float) -> Floats:
        """Return a root of the shared unknowns' covariance, with every radio at its probability.

        No bias term's prior sigma counts as under `least`.
        """
        normal, at, priors = self._normal(system), self.unknowns, self._priors
        chances = self._chances(system, normal)
        floor = np.r_[np.zeros(at.first_bias), least + 0 * at.bias]
        expected = np.maximum(np.sqrt(chances @ priors.sigmas**2), floor[priors.free])
        return normal.error_root(priors.sigmas[chances.argmax()], expected)

    def _descend(self, system: SchurSolver) -> float:
        """Take a step, halved until it lowers the cost. Return the share that it removed."""

        def cost(at: Unknowns, factors: list[Factors]) -> float:
            score = np.concatenate([it.residual for it in factors]) / system.sigma
            off = self._off_prior(at) / self._sigma
            return float(score @ score + off @ off / parameters.BATCH_POWER)

        start, normal = self.unknowns, self._normal(system)
        self._sigma = self._priors.sigmas[self._chances(system, normal).argmax()]
        before = cost(start, self._factors)
        local, shared = system.step(normal.most_probable(self._sigma) - self._off_prior(start))
        for share in 0.5 ** np.arange(STEPS // 2):
            at = start.moved(share * local, share * shared)
            if (after := cost(at, factors := self._linearize(at))) <= before * (1 + _SETTLED):
                self.unknowns, self._factors = at, factors
                return 1 - after / max(before, 1e-300)
        return 0.0

    def _learn(self, system: SchurSolver) -> float:
        """Compare each kind's residuals with those that its own noise would leave after a fit.

        Return the largest relative change of a noise level.
        """
        ends = np.cumsum([len(factors.residual) for factors in self._factors])[:-1]
        left = np.split(system.draw(np.random.default_rng(0), 2)[0], ends)
        changes = [self.ranges.errors.learn_size(self.unknowns.errors, left[1])]
        for it, draws in zip(self._factors, left, strict=True):
            if it.noise:
                changes.append(it.noise.learn(it.residual / it.sigma, np.mean(draws**2, axis=1)))
        return max(changes)
