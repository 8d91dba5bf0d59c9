"""`range.linearize` as one matrix product, for the paths that run on every batch."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints, Planar
from uwb_pose.models.range import Links

# The terms of a pose. "Seen" is the position turned into the base frame.
_ONE, _COS, _SIN, _X, _Y, _SEEN_X, _SEEN_Y, _POSITION2 = range(8)
# The squared range is a difference of larger squares. This keeps it above zero despite rounding.
_ROUNDING = 1e-14


class LinearForm:
    """The sight lines, their moments and the squared ranges are linear in a pose's terms."""

    def __init__(self, origin: complex, coefficients: Floats) -> None:
        self._origin = origin
        self._coefficients = coefficients  # (4, n, 8): line x, line y, moment and range²
        self._matrix = coefficients.reshape(-1, 8)

    @classmethod
    def of(cls, links: Links) -> LinearForm:
        origin = complex(links.anchor.mean())  # squares of UTM coordinates would lose centimetres
        anchor, tag = links.anchor - origin, links.tag
        both = anchor * tag.conj()
        squares = (abs(anchor) ** 2 + abs(tag) ** 2) * (1 + _ROUNDING) + links.height2
        coefficients = np.zeros((4, len(links), 8))
        line_x, line_y, moment, range2 = coefficients.swapaxes(1, 2)
        # position + rotation * tag - anchor
        line_x[_ONE], line_x[_COS], line_x[_SIN], line_x[_X] = -anchor.real, tag.real, -tag.imag, 1
        line_y[_ONE], line_y[_COS], line_y[_SIN], line_y[_Y] = -anchor.imag, tag.imag, tag.real, 1
        # The cross product of rotation * tag with that line
        moment[_COS], moment[_SIN] = -both.imag, both.real
        moment[_SEEN_X], moment[_SEEN_Y] = -tag.imag, tag.real
        # The line's squared length, with the height
        range2[_ONE], range2[_POSITION2] = squares, 1
        range2[_COS], range2[_SIN] = -2 * both.real, -2 * both.imag
        range2[_X], range2[_Y] = -2 * anchor.real, -2 * anchor.imag
        range2[_SEEN_X], range2[_SEEN_Y] = 2 * tag.real, 2 * tag.imag
        return cls(origin, coefficients)

    def select(self, rows: Ints) -> LinearForm:
        """Return the given links alone."""
        return LinearForm(self._origin, self._coefficients.take(rows, axis=1))

    def linearize(self, position: Planar, rotation: Planar) -> tuple[Floats, Floats]:
        """Return the true ranges (n,) and their Jacobian (n, 3); for k poses, k of each."""
        position = position - self._origin
        one, seen, x, y = abs(rotation), position / rotation, position.real, position.imag
        terms = np.array(
            (one, rotation.real, rotation.imag, x, y, seen.real, seen.imag, x * x + y * y)
        )
        rows = self._matrix.dot(terms).reshape(4, -1, *terms.shape[1:])
        distance = np.sqrt(rows[3])
        return distance.T, (rows[:3] / distance).T
