"""GN-ULS, then reweighting where the residuals are too large, and a search where that fails."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import NoPoseError
from uwb_pose.estimation.batch import Batch
from uwb_pose.estimation.gauss_newton import Step, linear_system, solve_system
from uwb_pose.estimation.link_sets import LinkSet, LinkSets
from uwb_pose.estimation.noise_level import NoiseLevel
from uwb_pose.estimation.observability import require_observable
from uwb_pose.estimation.search import Candidate, search

# A range is distrusted when it is off by more than both of these.
_GATE_SIGMAS = 4.5
_GATE = 0.25  # m
_QUIET_SIGMAS = 2.0  # with no residual above this, GN-ULS stands as it is
# Reflections only ever lengthen a range, so a long one loses half its weight sooner.
_LONG_SIGMAS = 2.0
_SHORT_SIGMAS = 5.0
_MAX_STEPS = 8
_SETTLED = 6.0  # a step that gains less than this is within the pose's own error
# Beyond these ULS may land by a mirror image of the pose, or with the robot back to front.
_ULS_POSITION_SPREAD = 0.15  # m
_ULS_ROTATION_SPREAD = 0.45  # rad
_CLEAR_LEAD = 12.0  # in the sum of squares: likelihood odds of 400 to 1
_SAME_POSITION = 0.3  # m
_SAME_YAW = 0.7  # rad
_FASTEST = 2.0  # m/s
_MEMORY = 2.5  # s for which the previous fit says something of this one


class Fit(NamedTuple):
    step: Step
    trusted: Mask | None  # None for all


class _Inputs(NamedTuple):
    batch: Batch
    present: LinkSet
    ranges: Floats  # less the learned offset
    sigma: Floats  # widened to the learned noise
    gate: Floats


class RobustSolver:
    """Remembers the noise level, the last pose and which links were distrusted."""

    def __init__(self, sets: LinkSets, noise: NoiseLevel, link_count: int) -> None:
        self._sets = sets
        self._noise = noise
        self._suspect = np.zeros(link_count, dtype=bool)
        self._any_suspect = False
        self._previous: tuple[float, Step] | None = None

    def solve(self, batch: Batch) -> Fit:
        """Return the pose that most ranges agree on, or raise `NoPoseError`."""
        sigma = self._noise.widen(batch.sigma)
        gate = np.maximum(_GATE_SIGMAS * sigma, _GATE)
        ranges = batch.range - self._noise.offset if self._noise.offset else batch.range
        inputs = _Inputs(batch, self._sets[batch.link], ranges, sigma, gate)
        try:
            fit, residuals = self._from_uls(inputs)
        except NoPoseError:
            fit, residuals = self._from_search(inputs)

        trusted = slice(None) if fit.trusted is None else fit.trusted
        self._noise.learn(batch.link[trusted], residuals[trusted], batch.sigma[trusted])
        if self._any_suspect or fit.trusted is not None:
            self._suspect[batch.link] = False if fit.trusted is None else ~fit.trusted
            self._any_suspect = bool(np.count_nonzero(self._suspect))
        self._previous = batch.time, fit.step
        return fit

    def _from_uls(self, inputs: _Inputs) -> tuple[Fit, Floats]:
        """The fast path. A blockage lasts, so it starts without last time's suspects."""
        batch, present, ranges, sigma, _ = inputs
        usable = ~self._suspect[batch.link] if self._any_suspect else None
        start = self._firm_uls(inputs, usable)
        rows = linear_system(present.form, ranges, *start, present.bias)
        step = solve_system(
            rows, sigma if usable is None else np.where(usable, sigma, np.inf), *start
        )
        fit, residuals = _reweighted(inputs, step)
        if fit.trusted is not None and (usable is None or np.count_nonzero(usable > fit.trusted)):
            # Those that remain must fix the pose firmly, and with few anchors the blame for one
            # long range can fall on another.
            self._firm_uls(inputs, fit.trusted)
            if _anchors(present, fit.trusted) < 5 and not self._follows(batch.time, fit.step):
                raise _inconsistent(residuals)
        _require_consistent(inputs, fit, residuals)
        return fit, residuals

    def _firm_uls(self, inputs: _Inputs, rows: Mask | None) -> tuple[complex, complex]:
        batch, present, ranges, sigma, _ = inputs
        if rows is not None:
            present, ranges, sigma = self._sets[batch.link[rows]], ranges[rows], sigma[rows]
        uls = present.uls(ranges, sigma)
        position_spread, rotation_spread = uls.spread(ranges, sigma)
        if position_spread > _ULS_POSITION_SPREAD or rotation_spread > _ULS_ROTATION_SPREAD:
            raise NoPoseError("poor geometry", "ULS is too uncertain to start from")
        return uls.solve(ranges, sigma)

    def _from_search(self, inputs: _Inputs) -> tuple[Fit, Floats]:
        batch, present, ranges, sigma, gate = inputs
        require_observable(present.links)
        if len(ranges) < 5:
            raise NoPoseError("too few ranges", f"{len(ranges)} ranges cannot confirm a pose")
        candidates = search(present, ranges, sigma, gate)
        try:
            fit, residuals = self._choose(inputs, candidates)
            _require_consistent(inputs, fit, residuals)
            if fit.trusted is not None:
                _require_observable_without(present, fit.trusted, residuals)
        except NoPoseError:
            # The radio may simply be noisier than was thought.
            self._noise.learn(batch.link, _plain_residuals(inputs, candidates[0]), batch.sigma)
            raise
        return fit, residuals

    def _choose(self, inputs: _Inputs, candidates: list[Candidate]) -> tuple[Fit, Floats]:
        best = candidates[0]
        fit, residuals = _reweighted(inputs, best)
        close = [other for other in candidates if other.cost < best.cost + _CLEAR_LEAD]
        rivals = [other for other in close if _distinct(other, best, fit.step.covariance)]
        if fit.trusted is not None:
            # Where two sets of links tell two stories, the robot has not jumped.
            time = inputs.batch.time
            near = [other for other in close if self._follows(time, other)]
            if near and not any(_distinct(other, near[0], fit.step.covariance) for other in near):
                return _reweighted(inputs, near[0])
        if rivals:
            _require_consistent(inputs, fit, residuals)
            apart = abs(rivals[0].position - best.position)
            turn = abs(math.degrees(cmath.phase(rivals[0].rotation / best.rotation)))
            raise NoPoseError(
                "ambiguous",
                f"two poses {apart:.1f} m and {turn:.0f}° apart fit equally well; the anchors in "
                "reach are nearly on one line, or too few are in clear sight",
            )
        return fit, residuals

    def _follows(self, time: float, pose: Step | Candidate) -> bool:
        if self._previous is None or time - self._previous[0] > _MEMORY:
            return False
        then, previous = self._previous
        return abs(pose.position - previous.position) < _SAME_POSITION + _FASTEST * (time - then)


def _reweighted(inputs: _Inputs, start: Step | Candidate) -> tuple[Fit, Floats]:
    """Iterate with Cauchy weights, and none beyond the gate. Also return the residuals."""
    _, present, ranges, sigma, gate = inputs
    step = start
    for _ in range(_MAX_STEPS):
        rows = linear_system(present.form, ranges, step.position, step.rotation, present.bias)
        residuals = rows[3]
        size = np.abs(residuals)
        untouched = step is start and present.bias is None
        if (
            untouched
            and isinstance(step, Step)
            and not np.count_nonzero(size > _QUIET_SIGMAS * sigma)
        ):
            return Fit(step, None), residuals
        # hypot(sigma, c * residual) is the sigma that gives Cauchy's weight.
        softened = np.hypot(sigma, np.maximum(residuals / _LONG_SIGMAS, residuals / -_SHORT_SIGMAS))
        outside = size > gate
        any_outside = np.count_nonzero(outside)
        if any_outside:
            softened[outside] = np.inf
        try:
            step = solve_system(rows, softened, step.position, step.rotation)
        except NoPoseError:
            if any_outside:
                break
            raise
        if step.gain < _SETTLED:
            return Fit(step, ~outside if any_outside else None), residuals
    raise _inconsistent(residuals)


def _require_consistent(inputs: _Inputs, fit: Fit, residuals: Floats) -> None:
    """A clear majority of the ranges must agree, about as well as the noise allows."""
    score = residuals / np.maximum(inputs.sigma, _GATE / _GATE_SIGMAS)
    if fit.trusted is not None:
        score = score[fit.trusted]
        if len(score) < max(0.6 * len(residuals), 6):
            raise _inconsistent(residuals)
    freedom = len(score) - 3
    if score.dot(score) > 2 * freedom + 8 * math.sqrt(freedom) + 8:
        raise _inconsistent(residuals)


def _require_observable_without(present: LinkSet, trusted: Mask, residuals: Floats) -> None:
    try:
        require_observable(present.links.select(trusted))
    except NoPoseError:
        raise _inconsistent(residuals) from None


def _plain_residuals(inputs: _Inputs, start: Candidate) -> Floats:
    _, present, ranges, sigma, _ = inputs
    position, rotation = start.position, start.rotation
    for _ in range(3):
        rows = linear_system(present.form, ranges, position, rotation, present.bias)
        step = solve_system(rows, sigma, position, rotation)
        position, rotation = step.position, step.rotation
    residuals: Floats = rows[3]
    return residuals


def _distinct(one: Candidate, other: Candidate, covariance: Floats) -> bool:
    """Whether two poses differ by more than matters, and more than the covariance would tell."""
    shift, turn = one.position - other.position, cmath.phase(one.rotation / other.rotation)
    if abs(shift) < _SAME_POSITION and abs(turn) < _SAME_YAW:
        return False
    difference = np.array([shift.real, shift.imag, turn])
    return bool(difference @ np.linalg.solve(covariance, difference) > _CLEAR_LEAD)


def _anchors(present: LinkSet, rows: Mask) -> int:
    return len(set(present.links.anchor[rows].tolist()))


def _inconsistent(residuals: Floats) -> NoPoseError:
    typical = math.sqrt(float(residuals.dot(residuals)) / len(residuals))
    return NoPoseError(
        "no consistent pose",
        f"the ranges contradict each other by about {typical:.2g} m; "
        "check the layout, and clear the paths to the anchors",
    )
