"""Gauss-Newton on the maximum-likelihood problem: steps 4 to 6 of Algorithm 1."""

from __future__ import annotations

import cmath
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.bias import BearingBias
from uwb_pose.snapshot.crlb import SINGULAR, cofactors
from uwb_pose.snapshot.linear_form import LinearForm

_MAX_STEPS = 50
_CONVERGED = 1e-12


@dataclass(eq=False, slots=True)
class Step:
    """A pose after one step, with the CRLB where the step began."""

    position: complex
    rotation: complex
    covariance: Floats  # (3, 3)
    gain: float  # the fall in the weighted sum of squares


def gauss_newton_step(
    form: LinearForm, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Take the step of equation (14) from a pose."""
    rows = form.at(position, rotation)
    last = rows[3]
    distance = np.sqrt(last)
    np.subtract(ranges * distance, last, last)  # the residual, times the range like the other rows
    rows /= sigma * distance
    return _solve_whitened(rows, position, rotation)


def linear_system(
    form: LinearForm,
    ranges: Floats,
    position: complex,
    rotation: complex,
    bias: BearingBias | None = None,
) -> Floats:
    """Return the rows (4, n): minus the Jacobian by x, y and yaw, then the residuals."""
    rows = form.at(position, rotation)
    rows /= _four_rows(np.sqrt(rows[3]))
    residuals = rows[3]
    np.subtract(ranges, residuals, residuals)
    if bias is not None:
        # The pattern turns with the robot, so it tells of the yaw as well.
        error, by_yaw = bias.at(rows[:2].T.copy().view(complex).ravel(), rotation)
        rows[2] -= by_yaw
        residuals -= error
    return rows


def solve_system(rows: Floats, sigma: Floats, position: complex, rotation: complex) -> Step:
    """Move a pose by weighted least squares. An infinite sigma leaves its range out."""
    return _solve_whitened(rows / _four_rows(sigma), position, rotation)


def _solve_whitened(whitened: Floats, position: complex, rotation: complex) -> Step:
    (xx, xy, xa, x), (_, yy, ya, y), (_, _, aa, a) = whitened[:3].dot(whitened.T).tolist()
    determinant, cxx, cxy, cxa, cyy, cya, caa = cofactors(xx, xy, xa, yy, ya, aa)
    if not determinant > SINGULAR * (xx + yy) * (xx + yy) * aa:
        raise NoPoseError("poor geometry", "from here the ranges do not fix both position and yaw")
    cxx, cxy, cxa = cxx / determinant, cxy / determinant, cxa / determinant
    cyy, cya, caa = cyy / determinant, cya / determinant, caa / determinant
    dx, dy, dyaw = (
        cxx * x + cxy * y + cxa * a,
        cxy * x + cyy * y + cya * a,
        cxa * x + cya * y + caa * a,
    )
    covariance = np.array((cxx, cxy, cxa, cxy, cyy, cya, cxa, cya, caa)).reshape(3, 3)
    position, rotation = position - complex(dx, dy), rotation * cmath.rect(1.0, -dyaw)
    return Step(position, rotation, covariance, dx * x + dy * y + dyaw * a)


def _four_rows(row: Floats) -> Floats:
    """Broadcasting would do, but from cold caches it is the dearest call of a batch."""
    return np.array((row, row, row, row))


def converge(
    form: LinearForm, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Step to the maximum-likelihood pose, shortening any step that overshoots."""
    rows = linear_system(form, ranges, position, rotation)
    for _ in range(_MAX_STEPS):
        step = solve_system(rows, sigma, position, rotation)
        cost = np.sum((rows[3] / sigma) ** 2)
        if step.gain <= _CONVERGED * (1 + cost):
            return step
        shift, turn = step.position - position, cmath.phase(step.rotation / rotation)
        for share in 0.5 ** np.arange(12):
            trial = complex(position + share * shift), rotation * cmath.rect(1.0, share * turn)
            rows = linear_system(form, ranges, *trial)
            if np.sum((rows[3] / sigma) ** 2) < cost:
                break
        position, rotation = trial
    return replace(step, position=position, rotation=rotation)
