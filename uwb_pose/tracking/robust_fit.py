"""Reweighted Gauss-Newton from one start, and the measures of how believable it is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Mask, Planar
from uwb_pose.errors import NoPoseError
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.range import Links, linearize
from uwb_pose.snapshot.gauss_newton import Step, gauss_newton_step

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
    spare: float  # trusted ranges beyond the three unknowns, for each fault that it assumes
    anchors: int
    tags: int  # with at least half of their ranges trusted
    rest_long: bool  # whether every other range is too long, as a blocked one is


class Evidence:
    """One batch's ranges, with sigmas that match the real noise."""

    def __init__(
        self, links: Links, bias: BearingBias | None, ranges: Floats, sigma: Floats
    ) -> None:
        self.links, self.bias, self.ranges, self.sigma = links, bias, ranges, sigma

    @property
    def gate(self) -> Floats:
        """The largest residual that each range may have and be trusted."""
        return _GATE_SIGMAS * np.maximum(self.sigma, _LEAST_SIGMA)

    def plain_residuals(self, position: complex, rotation: complex) -> Floats:
        """Return the residuals of the fit that trusts every range."""
        for _ in range(2):
            step = gauss_newton_step(*self.at(position, rotation), self.sigma, position, rotation)
            position, rotation = step.position, step.rotation
        return self.at(position, rotation)[1]

    def reweighted(self, position: complex, rotation: complex, as_is: Step | None = None) -> Fit:
        """Iterate with Cauchy weights, and none beyond the gate. Return `as_is` if all is quiet."""
        for _ in range(_MAX_STEPS):
            jacobian, residuals = self.at(position, rotation)
            softened, squares, quiet = _weigh(residuals.tolist(), self.sigma.tolist())
            kept = len(softened) - softened.count(math.inf)
            if kept < max(min(len(softened), _LEAST_TRUSTED), 4):
                break
            misfit = squares / (1.5 * (kept - 3) + 6 * math.sqrt(kept - 3) + 8)
            if as_is and quiet:
                return Fit(as_is, residuals, None, misfit)
            sigma, as_is = np.array(softened), None
            step = gauss_newton_step(jacobian, residuals, sigma, position, rotation)
            if step.length2(position, rotation) < _SETTLED:
                return Fit(step, residuals, sigma < np.inf if kept < len(sigma) else None, misfit)
            position, rotation = step.position, step.rotation
        raise inconsistent(residuals)

    def support(self, trusted: Mask, residuals: Floats) -> Support:
        """Return who backs a fit that leaves some ranges out."""
        verdicts = trusted.tolist()
        anchors = _tally(self.links.anchor.tolist(), verdicts)
        tags = _tally(self.links.tag_row.tolist(), verdicts)
        # A blocked device is one fault, however many ranges it spoils.
        faults = min(sum(out if kept else 1 for kept, out in side) for side in (anchors, tags))
        return Support(
            share=sum(verdicts) / len(verdicts),
            spare=(sum(verdicts) - 3) / faults,
            anchors=sum(kept > 0 for kept, _ in anchors),
            tags=sum(kept >= out for kept, out in tags),
            rest_long=not np.count_nonzero(residuals < -self.gate),
        )

    def at(self, position: Planar, rotation: Planar) -> tuple[Floats, Floats]:
        """Return the Jacobian and the residuals."""
        predicted, jacobian = linearize(self.links, position, rotation, self.bias)
        return jacobian, self.ranges - predicted


def _tally(devices: list[Hashable], verdicts: list[bool]) -> list[tuple[int, int]]:
    """Return how many of each device's ranges are trusted, and how many not."""
    counts = Counter(zip(devices, verdicts, strict=True))
    return [(counts[device, True], counts[device, False]) for device in set(devices)]


def _weigh(residuals: list[float], sigmas: list[float]) -> tuple[list[float], float, bool]:
    """Return the sigmas that give Cauchy's weights, the sum of squares, and whether all is quiet.

    From cold caches this loop is quicker than the eight kinds of NumPy call that it replaces.
    """
    softened, squares, quiet = [], 0.0, True
    for residual, sigma in zip(residuals, sigmas, strict=True):
        size = abs(residual)
        quiet = quiet and size <= _QUIET_SIGMAS * sigma
        score = size / (sigma if sigma > _LEAST_SIGMA else _LEAST_SIGMA)
        if score <= _GATE_SIGMAS:
            squares += score * score
            softened.append(
                math.hypot(sigma, size / (_LONG_SIGMAS if residual > 0 else _SHORT_SIGMAS))
            )
        else:
            softened.append(math.inf)
    return softened, squares, quiet


def inconsistent(residuals: Floats) -> NoPoseError:
    typical = math.sqrt(float(residuals.dot(residuals)) / len(residuals))
    return NoPoseError(
        "no consistent pose",
        f"the ranges contradict each other by about {typical:.2g} m; "
        "check the layout, and clear the paths to the anchors",
    )
