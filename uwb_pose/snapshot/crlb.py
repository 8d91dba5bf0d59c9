"""The SO(2)-constrained Cramér-Rao lower bound.

With yaw as the parameter the constraint holds by construction, so the bound is the inverse of a
3 by 3 Fisher information. It equals the six-parameter form of the paper's Appendix H.
"""

import numpy as np

from uwb_pose.arrays import Floats, Planar
from uwb_pose.models.range import Links, linearize

MAX_CONDITION = 1e12  # of an information matrix; past it, rounding makes up the inverse


def crlb(links: Links, sigma: Floats | float, position: Planar, rotation: Planar) -> Floats:
    """Return the least covariance of x, y and yaw, of shape (..., 3, 3); inf where singular."""
    jacobian = linearize(links, position, rotation)[1] / np.asarray(sigma)[..., None]
    return invert_information(jacobian.swapaxes(-1, -2) @ jacobian)


def invert_information(information: Floats) -> Floats:
    """Invert symmetric matrices of shape (..., 3, 3); inf where singular."""
    size = np.sqrt(np.einsum("...ij,...ij", information, information))[..., None, None]
    # A ridge at the level of rounding, or one singular matrix would fail them all.
    inverse = np.linalg.inv(information + (1e-15 * size + 1e-100) * np.eye(3))
    condition = np.sqrt(np.einsum("...ij,...ij", inverse, inverse))[..., None, None] * size
    return np.where((condition > 0) & (condition < MAX_CONDITION), inverse, np.inf)
