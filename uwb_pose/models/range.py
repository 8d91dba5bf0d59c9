"""The range that a link reads at a pose, and its derivative: the paper's equation (1).

Planar points are complex numbers x + iy, and a rotation is the unit number exp(i yaw), so a tag
at s in the base frame is at `position + rotation * s`. Pass poses of shape (k, 1) to get (k, n).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask, Planar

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


def sight_lines(links: Links, position: Planar, rotation: Planar) -> Complexes:
    """Return the planar vector from each tag to its anchor, in the layout's frame."""
    lines: Complexes = links.anchor - position - rotation * links.tag
    return lines


def predict(links: Links, position: Planar, rotation: Planar) -> Floats:
    """Return the true ranges in metres."""
    lines = sight_lines(links, position, rotation)
    distance: Floats = np.sqrt(lines.real**2 + lines.imag**2 + links.height2)
    return distance


def linearize(links: Links, position: Planar, rotation: Planar) -> tuple[Floats, Floats]:
    """Return the true ranges (..., n) and their Jacobian (..., n, 3) by x, y and yaw."""
    distance = predict(links, position, rotation)
    away = -sight_lines(links, position, rotation) / distance
    turning = (away * np.conj(rotation * links.tag)).imag
    return distance, np.stack([away.real, away.imag, turning], axis=-1)
