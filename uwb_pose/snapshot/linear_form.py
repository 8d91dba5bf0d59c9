"""The range model as one matrix product, for speed.

The sight lines, their moments about the base and the squared ranges are all linear in eight
functions of the pose. So a table made once gives `range_model.linearize` in a few array calls.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.models.range import Links

_Planar = TypeVar("_Planar", complex, Complexes)

# The squared range is a difference of larger squares. This keeps it above zero despite rounding.
_ROUNDING = 1e-14


class LinearForm:
    """For n links."""

    __slots__ = ("_origin", "_table")

    def __init__(self, origin: complex, table: Floats) -> None:
        self._origin = origin
        self._table = table.reshape(8, -1)

    @classmethod
    def of(cls, links: Links) -> LinearForm:
        # Squares of UTM coordinates would lose the centimetres.
        origin = complex(links.anchor.mean())
        anchor, tag = links.anchor - origin, links.tag
        both = anchor * tag.conj()
        squares = (np.abs(anchor) ** 2 + np.abs(tag) ** 2) * (1 + _ROUNDING) + links.height2
        table = np.zeros((8, 4, len(links)))
        x, y, moment, range2 = table.swapaxes(0, 1)
        x[:3], x[3] = (anchor.real, -tag.real, tag.imag), -1
        y[:3], y[4] = (anchor.imag, -tag.imag, -tag.real), -1
        moment[1:3], moment[5:7] = (both.imag, -both.real), (tag.imag, -tag.real)
        range2[:3] = squares, -2 * both.real, -2 * both.imag
        range2[3:7] = -2 * anchor.real, -2 * anchor.imag, 2 * tag.real, 2 * tag.imag
        range2[7] = 1
        return cls(origin, table)

    def select(self, rows: Ints) -> LinearForm:
        """Return the given links alone."""
        return LinearForm(self._origin, self._table.reshape(32, -1).take(rows, axis=1))

    def at(self, position: complex, rotation: complex) -> Floats:
        """Return the rows (4, n): the range times minus its Jacobian, and the squared range."""
        rows: Floats = np.array(self._terms(1.0, position, rotation)).dot(self._table)
        return rows.reshape(4, -1)

    def at_many(self, position: Complexes, rotation: Complexes) -> Floats:
        """Return the same for k poses, as (4, n, k)."""
        terms = np.array(self._terms(np.ones(len(position)), position, rotation))
        rows: Floats = self._table.T @ terms
        return rows.reshape(4, -1, len(position))

    def _terms(
        self, one: float | Floats, position: _Planar, rotation: _Planar
    ) -> tuple[float | Floats, ...]:
        position = position - self._origin
        seen = position * rotation.conjugate()
        x, y = position.real, position.imag
        return one, rotation.real, rotation.imag, x, y, seen.real, seen.imag, x * x + y * y
