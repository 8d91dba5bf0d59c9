"""Unconstrained least squares: steps 1 to 3 of the paper's Algorithm 1, with heights."""

from __future__ import annotations

import math

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.estimation.observability import require_observable
from uwb_pose.range_model import Links

_MAX_CONDITION = 1e8


class Uls:
    """The estimator for one set of links. All that the geometry fixes is computed once, here."""

    __slots__ = ("_gain", "_position", "_position_gain", "_rotation", "_rotation_gain", "_tag")

    def __init__(self, links: Links) -> None:
        if len(links.anchor) < 4:
            raise _not_solvable(links)
        # Squares of UTM coordinates would lose the centimetres.
        origin: complex = links.anchor.item(0)
        anchor = links.anchor - origin
        self._tag: complex = links.tag.item(0)

        # H of equation (9), over -2. The unknowns are the rotation and the first tag's position.
        # Subtracting each tag's mean (the projection P) removes its quadratic term.
        row = links.tag_row
        count = np.bincount(row)[row]
        columns = np.empty((len(anchor), 2), dtype=complex)
        design = columns.view(float)
        design[:, 2] = anchor.real - np.bincount(row, anchor.real)[row] / count
        design[:, 3] = anchor.imag - np.bincount(row, anchor.imag)[row] / count
        columns[:, 0] = columns[:, 1] * (links.tag - self._tag).conj()
        normal = design.T.dot(design)
        try:
            inverse = np.linalg.inv(normal)
        except np.linalg.LinAlgError:
            raise _not_solvable(links) from None

        size, gain = normal.diagonal().tolist(), inverse.diagonal().tolist()
        self._rotation_gain: float = gain[0] + gain[1]
        self._position_gain: float = gain[2] + gain[3]
        condition = self._rotation_gain * (size[0] + size[1]) + self._position_gain * (
            size[2] + size[3]
        )
        if not (min(gain) > 0 and condition < _MAX_CONDITION):
            raise _not_solvable(links)

        # Equation (10) is then this constant part, plus the gain times sigma² - range².
        self._gain: Floats = design.dot(inverse / 2)
        a, b, x, y = (np.abs(anchor) ** 2 + links.height2).dot(self._gain).tolist()
        self._rotation, self._position = complex(a, b), origin + complex(x, y)

    def solve(self, ranges: Floats, sigma: Floats) -> tuple[complex, complex]:
        """Return the position and the rotation for ranges of shape (n,)."""
        a, b, x, y = (sigma * sigma - ranges * ranges).dot(self._gain).tolist()
        rotation = self._rotation + complex(a, b)
        position = self._position + complex(x, y) - rotation * self._tag
        return position, rotation / abs(rotation) if rotation else 1 + 0j

    def solve_many(self, ranges: Floats, sigma: Floats) -> tuple[Complexes, Complexes]:
        """Return the same, of shape (k,), for ranges of shape (k, n)."""
        turn, shift = (sigma * sigma - ranges * ranges).dot(self._gain).view(complex).T
        rotation = self._rotation + turn
        return self._position + shift - rotation * self._tag, rotation / np.abs(rotation)

    def spread(self, ranges: Floats, sigma: Floats) -> tuple[float, float]:
        """Return roughly how far noise moves the position (m) and the rotation (rad)."""
        error = ranges * sigma
        variance = float(error.dot(error)) / len(error)
        return math.sqrt(variance * self._position_gain), math.sqrt(
            variance * self._rotation_gain / 2
        )


def _not_solvable(links: Links) -> NoPoseError:
    require_observable(links)
    return NoPoseError(
        "too few ranges",
        f"these {len(links)} ranges leave the pose open; two tags should each reach three anchors",
    )
