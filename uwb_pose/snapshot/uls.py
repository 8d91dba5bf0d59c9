"""Unconstrained least squares: steps 1 to 3 of the paper's Algorithm 1, with heights."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.models.range import Links

_MAX_CONDITION = 1e11


@dataclass(eq=False, slots=True)
class SquaredModel:
    """Equation (4) for n links: range² - sigma² = known + design · unknowns.

    The unknowns are the rotation, the position of `tag`, and each tag's quadratic term. Leaving
    those terms free is the same as removing them with the paper's projection P.
    """

    origin: complex  # squares of UTM coordinates would lose the centimetres
    tag: complex
    rows: Floats  # (1 + 4 + tags, n): known, then the design
    ridge: Floats  # settles the quadratic term of a tag that has no range

    @classmethod
    def of(cls, links: Links) -> SquaredModel:
        origin, tag = complex(links.anchor.mean()), links.tag.item(0)
        anchor, tags = links.anchor - origin, np.arange(links.tag_row.max() + 1)
        both = anchor * (links.tag - tag).conj()
        rows = np.empty((5 + len(tags), len(links)))
        rows[0] = np.abs(anchor) ** 2 + links.height2
        rows[1:5] = -2 * both.real, -2 * both.imag, -2 * anchor.real, -2 * anchor.imag
        rows[5:] = links.tag_row == tags[:, None]
        return cls(origin, tag, rows, np.diag([0.0] * 4 + [1e-30] * len(tags)))

    def select(self, rows: Ints) -> SquaredModel:
        """Return the given links alone."""
        return SquaredModel(self.origin, self.tag, self.rows.take(rows, axis=1), self.ridge)


class Uls:
    """Equation (10), with all that the geometry fixes computed once.

    Raises `numpy.linalg.LinAlgError` where the links leave an unknown open.
    """

    __slots__ = ("_gain", "_position", "_rotation", "_rotation_gain", "_tag", "position_gain")

    def __init__(self, model: SquaredModel) -> None:
        design = model.rows[1:]
        normal = design.dot(design.T) + model.ridge
        inverse = np.linalg.inv(normal)
        size, gain = normal.diagonal().tolist(), inverse.diagonal().tolist()
        self._rotation_gain: float = 2 * (gain[0] + gain[1])
        self.position_gain: float = 4 * (gain[2] + gain[3])  # 1/m²; large for anchors in a line
        condition = self._rotation_gain * (size[0] + size[1]) + self.position_gain * (
            size[2] + size[3]
        )
        if not (min(gain) > 0 and condition < _MAX_CONDITION):
            raise np.linalg.LinAlgError

        self._gain: Floats = inverse[:4].dot(design)
        a, b, x, y = self._gain.dot(model.rows[0]).tolist()
        self._rotation, self._position = -complex(a, b), model.origin - complex(x, y)
        self._tag = model.tag

    def solve(self, ranges: Floats, sigma: Floats) -> tuple[complex, complex]:
        """Return the position and the rotation for ranges of shape (n,)."""
        a, b, x, y = self._gain.dot(ranges * ranges - sigma * sigma).tolist()
        rotation = self._rotation + complex(a, b)
        position = self._position + complex(x, y) - rotation * self._tag
        return position, rotation / abs(rotation) if rotation else 1 + 0j

    def solve_many(self, ranges: Floats, sigma: Floats) -> tuple[Complexes, Complexes]:
        """Return the same, of shape (k,), for ranges of shape (k, n)."""
        turn, shift = (ranges * ranges - sigma * sigma).dot(self._gain.T).view(complex).T
        rotation = self._rotation + turn
        return self._position + shift - rotation * self._tag, rotation / np.abs(rotation)

    def spread(self, ranges: Floats, sigma: Floats) -> tuple[float, float]:
        """Return roughly how far noise moves the position (m) and the rotation (rad)."""
        error = ranges * sigma
        variance = float(error.dot(error)) / len(error)
        return math.sqrt(variance * self.position_gain), math.sqrt(variance * self._rotation_gain)
