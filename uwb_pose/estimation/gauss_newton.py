"""Gauss-Newton on the maximum-likelihood problem: steps 4 to 6 of Algorithm 1."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import BearingBias
from uwb_pose.errors import NoPoseError
from uwb_pose.estimation.crlb import SINGULAR, adjugate
from uwb_pose.range_model import Links

_MAX_STEPS = 50
_CONVERGED = 1e-12


class Step(NamedTuple):
    """A pose after one step, with the CRLB where the step began."""

    position: complex
    rotation: complex
    covariance: Floats  # (3, 3)
    gain: float  # the fall in the weighted sum of squares


def linear_system(
    links: Links,
    ranges: Floats,
    position: complex,
    rotation: complex,
    bias: BearingBias | None = None,
) -> Floats:
    """Return the rows (4, n): minus the Jacobian by x, y and yaw, then the residuals.

    This is `range_model.linearize` for one pose in the fewest array operations.
    """
    arm = links.tag * rotation
    lines = links.anchor - arm
    lines -= position
    rows = np.empty((4, len(ranges)))
    rows[0] = lines.real
    rows[1] = lines.imag
    rows[2] = (lines * arm.conj()).imag
    distance = np.sqrt(np.abs(lines) ** 2 + links.height2)
    rows[:3] /= distance
    rows[3] = ranges - distance
    if bias is not None:
        # The pattern turns with the robot, so it tells of the yaw as well.
        error, by_yaw = bias.at(lines / distance, rotation)
        rows[2] -= by_yaw
        rows[3] -= error
    return rows


def solve_system(rows: Floats, sigma: Floats, position: complex, rotation: complex) -> Step:
    """Take the step of equation (14). An infinite sigma leaves its range out."""
    whitened = rows / sigma
    (xx, xy, xa, x), (_, yy, ya, y), (_, _, aa, a) = whitened[:3].dot(whitened.T).tolist()
    inverse, determinant = adjugate(xx, xy, xa, yy, ya, aa)
    if not determinant > SINGULAR * (xx + yy) * (xx + yy) * aa:
        raise NoPoseError("poor geometry", "from here the ranges do not fix both position and yaw")
    dx = (inverse[0] * x + inverse[1] * y + inverse[2] * a) / determinant
    dy = (inverse[3] * x + inverse[4] * y + inverse[5] * a) / determinant
    dyaw = (inverse[6] * x + inverse[7] * y + inverse[8] * a) / determinant
    gain = dx * x + dy * y + dyaw * a
    if not cmath.isfinite(gain):
        raise NoPoseError("no consistent pose", "the ranges are not finite")
    covariance = np.array([entry / determinant for entry in inverse]).reshape(3, 3)
    return Step(position - complex(dx, dy), rotation * cmath.rect(1.0, -dyaw), covariance, gain)


def gauss_newton_step(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Take one step from a pose."""
    return solve_system(linear_system(links, ranges, position, rotation), sigma, position, rotation)


def converge(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Step to the maximum-likelihood pose, shortening any step that overshoots."""
    rows = linear_system(links, ranges, position, rotation)
    for _ in range(_MAX_STEPS):
        step = solve_system(rows, sigma, position, rotation)
        cost = np.sum((rows[3] / sigma) ** 2)
        if step.gain <= _CONVERGED * (1 + cost):
            return step
        shift, turn = step.position - position, cmath.phase(step.rotation / rotation)
        for share in 0.5 ** np.arange(12):
            trial = complex(position + share * shift), rotation * cmath.rect(1.0, share * turn)
            rows = linear_system(links, ranges, *trial)
            if np.sum((rows[3] / sigma) ** 2) < cost:
                break
        position, rotation = trial
    return step._replace(position=position, rotation=rotation)
