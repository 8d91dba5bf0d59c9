"""The range that a link reads at a pose, and its derivative: the paper's equation (1).

Planar points are complex numbers x + iy, and a rotation is the unit number exp(i yaw), so a tag
at s in the base frame is at `position + rotation * s`. Pass poses of shape (k, 1) to get (k, n).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask, Planar
from uwb_pose.models.bias import BearingBias

# Keeps the direction to an anchor finite for a tag that is exactly on it.
MIN_HEIGHT2 = 1e-24


@dataclass(eq=False, slots=True)
class Links:
    """The geometry of n links, as arrays of shape (n,). A link may stand more than once."""

    anchor: Complexes  # m, in the layout's frame
    tag: Complexes  # m, in the base frame
    height2: Floats  # m², the squared height difference, at least MIN_HEIGHT2
    tag_row: Ints  # which of the layout's tags, from 0

    def __len__(self) -> int:
        return len(self.anchor)

    def select(self, rows: Mask | Ints) -> Links:
        """Return the given links alone."""
        return Links(self.anchor[rows], self.tag[rows], self.height2[rows], self.tag_row[rows])


def sight(links: Links, position: Planar, rotation: Planar) -> tuple[Floats, Complexes]:
    """Return the true ranges in metres, and the direction from each tag to its anchor.

    That is the planar part of a unit vector in the layout's frame. It is also the range's
    derivative by the anchor's x and y.
    """
    line = links.anchor - position - rotation * links.tag
    distance = np.sqrt(np.abs(line) ** 2 + links.height2)
    return distance, line / distance


def predict(links: Links, position: Planar, rotation: Planar) -> Floats:
    """Return the true ranges in metres."""
    return sight(links, position, rotation)[0]


def linearize(
    links: Links, position: Planar, rotation: Planar, bias: BearingBias | None = None
) -> tuple[Floats, Floats]:
    """Return what the ranges should read (..., n), and the Jacobian (..., n, 3) by x, y and yaw."""
    distance, direction = sight(links, position, rotation)
    jacobian = np.empty((*distance.shape, 3))
    jacobian[..., 0], jacobian[..., 1] = -direction.real, -direction.imag
    jacobian[..., 2] = (direction.conj() * rotation * links.tag).imag
    return (distance, jacobian) if bias is None else bias.added_to(distance, jacobian, rotation)
