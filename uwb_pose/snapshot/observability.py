"""How well some links can tell the pose, and when no method can (the paper's Appendix A)."""

import numpy as np

from uwb_pose.arrays import Floats, Planar
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import Links, linearize

_FLAT = 1e-3  # anchors whose width is below this share of their length lie on a line
MAX_CONDITION = 1e12  # of an information matrix; past it, rounding makes up the inverse


def require_observable(links: Links) -> None:
    """Raise unless the links hold two distinct tags and three anchors off one line."""
    require_two_tags(links)
    require_anchors(links)


def require_two_tags(links: Links) -> None:
    if not len(links):
        raise NoPoseError("no ranges", "no usable range belongs to a link of the layout")
    if (links.tag == links.tag[0]).all():
        if (links.tag_row == links.tag_row[0]).all():
            raise NoPoseError("one tag", "only one tag has ranges, and a heading takes two")
        raise NoPoseError("one tag", "the tags share one x and y; a heading takes two places")


def require_anchors(links: Links, least_width: float = 0.0) -> None:
    """The anchors must be three, and stray from every line by an RMS of `least_width` metres."""
    anchors = set(links.anchor.tolist())  # for so few, Python is quicker than NumPy
    if len(anchors) < 3:
        raise NoPoseError(
            "too few anchors", f"only {len(anchors)} can be heard, and a position takes three"
        )
    centre = sum(anchors) / len(anchors)
    squares = [(anchor - centre) * (anchor - centre) for anchor in anchors]
    size, elongation = sum(map(abs, squares)), abs(sum(squares))
    if size - elongation <= max(_FLAT**2 * (size + elongation), 2 * len(anchors) * least_width**2):
        raise NoPoseError(
            "collinear anchors",
            "the anchors in reach lie on one line, so the robot could be on either side of it; "
            "add or move an anchor",
        )


def crlb(links: Links, sigma: Floats | float, position: Planar, rotation: Planar) -> Floats:
    """Return the Cramér-Rao bound of x, y and yaw, of shape (..., 3, 3); inf where singular.

    With yaw as the parameter, it equals the SO(2)-constrained bound of the paper's Appendix H.
    """
    jacobian = linearize(links, position, rotation)[1] / np.asarray(sigma)[..., None]
    return invert_information(jacobian.swapaxes(-1, -2) @ jacobian)


def invert_information(information: Floats) -> Floats:
    """Invert symmetric matrices of shape (..., 3, 3); inf where singular."""
    size = np.sqrt(np.einsum("...ij,...ij", information, information))[..., None, None]
    # A ridge at the level of rounding, or one singular matrix would fail them all.
    inverse = np.linalg.inv(information + (1e-15 * size + 1e-100) * np.eye(3))
    condition = np.sqrt(np.einsum("...ij,...ij", inverse, inverse))[..., None, None] * size
    return np.where((condition > 0) & (condition < MAX_CONDITION), inverse, np.inf)
