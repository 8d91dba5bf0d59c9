"""Telling two kinds of wide row apart that both end in empty cells.

In one, the last links had no range. In the other, a logger left out an earlier link, the rest slid
left, and a spreadsheet padded the row. Ranges change slowly, so the row above tells which it is.
"""

from __future__ import annotations

import math

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.formats.text.table import BadRowError, Table, filled_width

_MARGIN = 0.1  # m in all; where the readings differ by less, a mistake is as small as the noise
_OUTLIER = 1.0  # m; no single range counts for more
_WIDEST_SLIDE = 64


class SlideCheck:
    def __init__(self, table: Table, first_link: int, per_metre: float) -> None:
        self._table = table
        self._span = slice(first_link, len(table.header))
        self._per_metre = per_metre
        self._above = max(table.sample, key=lambda row: filled_width(row[self._span]), default=[])
        self._slid_width = 0

    def check(self, row: list[str]) -> None:
        """Raise BadRowError if the row's values fit other columns better than their own."""
        width = filled_width(row)
        # While a link stays away, every row is slid alike and the row above grows stale.
        if width == self._slid_width or (width < filled_width(self._above) and self._has_slid(row)):
            self._slid_width = width
            raise BadRowError("short row", "a range is missing and the rest have slid left")
        self._above, self._slid_width = row, 0

    def _has_slid(self, row: list[str]) -> bool:
        values, above = self._metres(row), self._metres(self._above)
        count = len(values)
        if not 0 < count < len(above) or np.isnan(values).any():
            return False
        in_place = np.nan_to_num(np.minimum(abs(values - above[:count]), _OUTLIER))
        for shift in range(1, min(len(above) - count, _WIDEST_SLIDE) + 1):
            slid = np.fmin(abs(values - above[shift : shift + count]), _OUTLIER)
            # The gap may be anywhere: the values after it have slid, and those before it have not.
            if np.cumsum((in_place - slid)[::-1]).max() > _MARGIN:
                return True
        return False

    def _metres(self, row: list[str]) -> Floats:
        cells = row[self._span]
        return np.array([self._number(cell) for cell in cells[: filled_width(cells)]])

    def _number(self, cell: str) -> float:
        try:
            value = self._table.number(cell)
        except ValueError:
            return math.nan
        return value / self._per_metre if math.isfinite(value) else math.nan
