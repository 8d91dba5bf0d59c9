"""Gauss-Newton on the maximum-likelihood problem: the paper's equation (14)."""

import cmath
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import Links, linearize
from uwb_pose.snapshot.observability import MAX_CONDITION

_MAX_STEPS = 50
_CONVERGED = 1e-12  # of the sum of squares


@dataclass(eq=False, slots=True)
class Step:
    """A pose after one step, with the CRLB where the step began."""

    position: complex
    rotation: complex
    covariance: Floats  # (3, 3)

    def offset_from(self, position: complex, rotation: complex) -> Floats:
        """Return the x, y and yaw by which this pose differs from another."""
        shift = self.position - position
        return np.array((shift.real, shift.imag, cmath.phase(self.rotation / rotation)))


def gauss_newton_step(
    jacobian: Floats, residuals: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Move a pose by weighted least squares. An infinite sigma leaves its range out."""
    weighted = jacobian.T / (sigma * sigma)
    # The adjugate inverts so small a matrix far sooner than a call to LAPACK.
    (a, d, e), (_, b, f), (_, _, c) = weighted.dot(jacobian).tolist()
    xx, yy, zz = b * c - f * f, a * c - e * e, a * b - d * d
    xy, xz, yz = e * f - c * d, d * f - b * e, d * e - a * f
    determinant = a * xx + d * xy + e * xz
    if not 0 < a * b * c < MAX_CONDITION * determinant:
        raise NoPoseError("poor geometry", "from here the ranges do not fix both position and yaw")
    covariance = np.array(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))) / determinant
    dx, dy, dyaw = covariance.dot(weighted.dot(residuals)).tolist()
    return Step(position + complex(dx, dy), rotation * cmath.rect(1.0, dyaw), covariance)


def refine(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Take one step from any first estimate."""
    predicted, jacobian = linearize(links, position, rotation)
    return gauss_newton_step(jacobian, ranges - predicted, sigma, position, rotation)


def converge(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    """Step to the maximum-likelihood pose, shortening any step that overshoots."""

    def cost(position: complex, rotation: complex) -> float:
        return float(np.sum(((ranges - linearize(links, position, rotation)[0]) / sigma) ** 2))

    for _ in range(_MAX_STEPS):
        step, before = refine(links, ranges, sigma, position, rotation), cost(position, rotation)
        apart = step.offset_from(position, rotation)
        if apart.dot(np.linalg.solve(step.covariance, apart)) <= _CONVERGED * (1 + before):
            return step
        shift, turn = complex(*apart[:2]), apart.item(2)
        for share in 0.5 ** np.arange(12):
            trial = complex(position + share * shift), rotation * cmath.rect(1.0, share * turn)
            if cost(*trial) < before:
                break
        position, rotation = trial
    return replace(step, position=position, rotation=rotation)
