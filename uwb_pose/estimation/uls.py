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

    __slots__ = ("_gain", "_known", "_origin", "_position_gain", "_rotation_gain")

    def __init__(self, links: Links) -> None:
        if len(links) < 4:
            raise _not_solvable(links)
        # Squares of UTM coordinates would lose the centimetres.
        self._origin: complex = links.anchor.item(0)
        anchor = links.anchor - self._origin
        self._known = np.abs(anchor) ** 2 + links.height2

        # Subtracting each tag's mean (the projection P) removes its quadratic term.
        same_tag = links.tag_row == np.arange(links.tag_row.max() + 1)[:, None]
        centred = (
            anchor - same_tag.dot(anchor)[links.tag_row] / np.bincount(links.tag_row)[links.tag_row]
        )

        # H of equation (9), over -2. The unknowns are the rotation and the first tag's position.
        first_tag = links.tag.item(0)
        columns = np.empty((len(anchor), 2), dtype=complex)
        columns[:, 0] = centred * (links.tag - first_tag).conj()
        columns[:, 1] = centred
        design = columns.view(float)
        normal = design.T.dot(design)
        try:
            inverse = np.linalg.inv(normal)
        except np.linalg.LinAlgError:
            raise _not_solvable(links) from None

        size, gain = normal.diagonal().tolist(), inverse.diagonal().tolist()
        self._rotation_gain: float = gain[0] + gain[1]
        self._position_gain: float = gain[2] + gain[3]
        condition = max(
            self._rotation_gain * (size[0] + size[1]), self._position_gain * (size[2] + size[3])
        )
        if not (min(gain) > 0 and condition < _MAX_CONDITION):
            raise _not_solvable(links)
        self._gain: Complexes = design.dot(inverse).view(complex)
        self._gain[:, 1] -= first_tag * self._gain[:, 0]

    def __call__(self, ranges: Floats, sigma: Floats) -> tuple[complex, complex]:
        """Return the position and the rotation for ranges of shape (n,)."""
        rotation, position = self._twice_solution(ranges, sigma).tolist()
        return self._origin + position / 2, rotation / abs(rotation) if rotation else 1 + 0j

    def many(self, ranges: Floats, sigma: Floats) -> tuple[Complexes, Complexes]:
        """Return positions and rotations of shape (k,) for ranges of shape (k, n)."""
        rotation, position = self._twice_solution(ranges, sigma).T
        return self._origin + position / 2, rotation / np.abs(rotation)

    def spread(self, ranges: Floats, sigma: Floats) -> tuple[float, float]:
        """Return roughly how far noise moves the position (m) and the rotation (rad)."""
        error = ranges * sigma
        variance = float(error.dot(error)) / len(error)
        return math.sqrt(variance * self._position_gain), math.sqrt(
            variance * self._rotation_gain / 2
        )

    def _twice_solution(self, ranges: Floats, sigma: Floats) -> Complexes:
        observed = self._known + sigma * sigma - ranges * ranges
        solution: Complexes = observed.dot(self._gain.view(float)).view(complex)
        return solution


def _not_solvable(links: Links) -> NoPoseError:
    require_observable(links)
    return NoPoseError(
        "too few ranges",
        f"these {len(links)} ranges leave the pose open; two tags should each reach three anchors",
    )
