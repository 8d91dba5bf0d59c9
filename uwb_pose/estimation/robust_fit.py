"""Reweighted Gauss-Newton from one start, and the measures of how believable it is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import NoPoseError
from uwb_pose.estimation.gauss_newton import Step, linear_system, solve_system
from uwb_pose.estimation.link_sets import LinkSet

# A range is distrusted when it is off by more than _GATE_SIGMAS, with sigma no less than this.
_GATE_SIGMAS = 4.5
_LEAST_SIGMA = 0.05  # m
_QUIET_SIGMAS = 2.0  # with no residual above this, GN-ULS stands as it is
# Reflections only ever lengthen a range, so a long one loses half its weight sooner.
_LONG_SIGMAS = 2.0
_SHORT_SIGMAS = 5.0
_MAX_STEPS = 8
_SETTLED = 6.0  # a step that gains less than this is within the pose's own error
_LEAST_TRUSTED = 6


@dataclass(eq=False, slots=True)
class Fit:
    step: Step
    residuals: Floats  # m
    trusted: Mask | None  # None for all
    misfit: float  # the trusted ranges' sum of squares, over the most that noise explains


class Support(NamedTuple):
    share: float  # of the ranges
    anchors: int
    tags: int  # with at least half of their ranges trusted
    rest_long: bool  # whether every other range is too long, as a blocked one is


class Evidence:
    """One batch's ranges, with sigmas that match the real noise."""

    __slots__ = ("gate", "present", "ranges", "sigma")

    def __init__(self, present: LinkSet, ranges: Floats, sigma: Floats) -> None:
        self.present, self.ranges, self.sigma = present, ranges, sigma
        self.gate = _GATE_SIGMAS * np.maximum(sigma, _LEAST_SIGMA)

    def step(self, position: complex, rotation: complex, usable: Mask | None = None) -> Step:
        """Take one plain Gauss-Newton step."""
        sigma = self.sigma if usable is None else np.where(usable, self.sigma, np.inf)
        return solve_system(self._rows(position, rotation), sigma, position, rotation)

    def plain_residuals(self, position: complex, rotation: complex) -> Floats:
        """Return the residuals of the fit that trusts every range."""
        for _ in range(2):
            step = self.step(position, rotation)
            position, rotation = step.position, step.rotation
        residuals: Floats = self._rows(position, rotation)[3]
        return residuals

    def reweighted(self, position: complex, rotation: complex, as_is: Step | None = None) -> Fit:
        """Iterate with Cauchy weights, and none beyond the gate. Return `as_is` if all is quiet."""
        for _ in range(_MAX_STEPS):
            rows = self._rows(position, rotation)
            residuals, size = rows[3], np.abs(rows[3])
            if as_is and not np.count_nonzero(size > _QUIET_SIGMAS * self.sigma):
                return self._fit(as_is, residuals, None)
            as_is = None
            # hypot(sigma, residual / c) is the sigma that gives Cauchy's weight.
            scaled = np.maximum(residuals / _LONG_SIGMAS, residuals / -_SHORT_SIGMAS)
            softened, outside = np.hypot(self.sigma, scaled), size > self.gate
            left_out = np.count_nonzero(outside)
            if left_out:
                softened[outside] = np.inf
                if len(size) - left_out < _LEAST_TRUSTED:
                    break
            step = solve_system(rows, softened, position, rotation)
            if step.gain < _SETTLED:
                return self._fit(step, residuals, ~outside if left_out else None)
            position, rotation = step.position, step.rotation
        raise inconsistent(residuals)

    def support(self, fit: Fit) -> Support:
        """Return who backs a fit."""
        links = self.present.links
        trusted = np.ones(len(links), dtype=bool) if fit.trusted is None else fit.trusted
        backing = np.bincount(links.tag_row, np.where(trusted, 1, -1))
        return Support(
            share=int(np.count_nonzero(trusted)) / len(trusted),
            anchors=len(set(links.anchor[trusted].tolist())),
            tags=int(np.count_nonzero((backing >= 0) & (np.bincount(links.tag_row) > 0))),
            rest_long=not np.count_nonzero(fit.residuals < -self.gate),
        )

    def _fit(self, step: Step, residuals: Floats, trusted: Mask | None) -> Fit:
        share = residuals / self.gate if trusted is None else (residuals / self.gate)[trusted]
        freedom = len(share) - 3
        most = 1.5 * freedom + 6 * math.sqrt(freedom) + 8
        return Fit(step, residuals, trusted, _GATE_SIGMAS**2 * float(share.dot(share)) / most)

    def _rows(self, position: complex, rotation: complex) -> Floats:
        return linear_system(self.present.form, self.ranges, position, rotation, self.present.bias)


def inconsistent(residuals: Floats) -> NoPoseError:
    typical = math.sqrt(float(residuals.dot(residuals)) / len(residuals))
    return NoPoseError(
        "no consistent pose",
        f"the ranges contradict each other by about {typical:.2g} m; "
        "check the layout, and clear the paths to the anchors",
    )
