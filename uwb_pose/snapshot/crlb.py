"""The SO(2)-constrained Cramér-Rao lower bound.

With yaw as the parameter the constraint holds by construction, so the bound is the inverse of a
3 by 3 Fisher information. It equals the six-parameter form of the paper's Appendix H.
"""

from typing import TypeVar

import numpy as np

from uwb_pose.arrays import Floats, Planar
from uwb_pose.models.range import Links, linearize

_Number = TypeVar("_Number", float, Floats)

SINGULAR = 1e-12  # of the determinant, as a share of what the diagonal would allow


def crlb(links: Links, sigma: Floats | float, position: Planar, rotation: Planar) -> Floats:
    """Return the least covariance of x, y and yaw, of shape (..., 3, 3); inf where singular."""
    jacobian = linearize(links, position, rotation)[1] / np.asarray(sigma)[..., None]
    return invert_information(jacobian.swapaxes(-1, -2) @ jacobian)


def invert_information(information: Floats) -> Floats:
    """Invert symmetric matrices of shape (..., 3, 3); inf where singular."""
    (xx, xy, xa), (_, yy, ya), (_, _, aa) = np.moveaxis(information, (-2, -1), (0, 1))
    determinant, xx_, xy_, xa_, yy_, ya_, aa_ = cofactors(xx, xy, xa, yy, ya, aa)
    regular = determinant > SINGULAR * (xx + yy) ** 2 * aa
    entries = np.array((xx_, xy_, xa_, xy_, yy_, ya_, xa_, ya_, aa_))
    inverse = np.where(regular, entries / np.where(regular, determinant, 1.0), np.inf)
    return np.moveaxis(inverse, 0, -1).reshape(information.shape)


def cofactors(
    xx: _Number, xy: _Number, xa: _Number, yy: _Number, ya: _Number, aa: _Number
) -> tuple[_Number, ...]:
    """Return a symmetric 3 by 3 matrix's determinant, and the upper triangle of its adjugate.

    Written out, because LAPACK's call overhead is several times the arithmetic.
    """
    a, b, c = yy * aa - ya * ya, xa * ya - xy * aa, xy * ya - xa * yy
    return (
        xx * a + xy * b + xa * c,
        a,
        b,
        c,
        xx * aa - xa * xa,
        xy * xa - xx * ya,
        xx * yy - xy * xy,
    )
