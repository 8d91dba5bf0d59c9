"""Range tables that read without a fault, and yet mean something else."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.text.table import BadRowError, Table, filled_width
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.wiring import name_links
from uwb_pose.ranges import Link, Ranges
from uwb_pose.timeline.period import JUMP_BACK

_EXCHANGED = (
    "tags and anchors are exchanged, as when swap_roles devices are recorded without "
    "--layout; reading each as the other"
)
_SEEM_EXCHANGED = (
    "tags and anchors seem to be exchanged; if devices in the anchor role ride on the "
    "robot, put 'swap_roles: true' in the layout"
)
BATCHES = 40  # that are looked at
_FEWEST_PAIRS = 20
_BIASES = 0.5  # m by which two links' errors may differ
_OFTEN, _SELDOM = 0.25, 0.05  # shares of the pairs of ranges

_MARGIN = 0.1  # m in all; where the readings differ by less, a mistake is as small as the noise
_OUTLIER = 1.0  # m; no single range counts for more
_WIDEST_SLIDE = 64

_log = logging.getLogger(__name__)


def check_column_order(path: Path, layout: Layout, head: list[Ranges]) -> None:
    """Refuse a table with no header whose columns go tag by tag."""
    tag, anchor = (
        ids.ravel() for ids in np.meshgrid(layout.tag_ids, layout.anchor_ids, indexing="ij")
    )
    whole = [batch for batch in head if len(batch) == layout.link_count]
    reordered = [replace(batch, tag=tag, anchor=anchor) for batch in whole]
    if _impossible(layout, whole) > _OFTEN and _impossible(layout, reordered) < _SELDOM:
        names = ",".join(f"a{a}_t{t}" for a, t in zip(anchor[:2], tag[:2], strict=True))
        raise UwbPoseError(
            f"{path}: the column order seems to be tag by tag, but with no header it must be "
            f"anchor by anchor; add the header time,{names},..."
        )


def must_exchange_roles(path: Path, layout: Layout, head: list[Ranges]) -> bool:
    """Notice tags and anchors that stand in each other's column.

    That is how devices with swapped roles are recorded when no layout says so.
    """
    exchanged = list(map(exchange, head))
    known, known_exchanged = _share_in(layout, head), _share_in(layout, exchanged)
    if known_exchanged < known or known_exchanged < 0.5:
        return False
    # Each is NaN where too few pairs of ranges can tell.
    wrong, wrong_exchanged = _impossible(layout, head), _impossible(layout, exchanged)
    by_ids = known < known_exchanged == 1 and not wrong_exchanged > _OFTEN
    if not by_ids and not (wrong > _OFTEN and wrong_exchanged < _SELDOM):
        return False
    _log.warning("%s: %s", path, _EXCHANGED if layout.swap_roles else _SEEM_EXCHANGED)
    return layout.swap_roles


def refuse_joined(table: Table, batches: Iterator[Ranges]) -> Iterator[Ranges]:
    """Refuse a long table in which one device's rows follow another's of the same time."""
    seen: set[Link] = set()
    first = last = math.nan
    for batch in batches:
        if first - JUMP_BACK < batch.time < last - JUMP_BACK and seen.isdisjoint(links_of(batch)):
            fault = table.error(
                f"time runs back by {last - batch.time:.1f} s where the ranges "
                f"{name_links(links_of(batch))} begin, as if files were joined end to end; "
                "name each file as a source of its own, or sort the rows by time"
            )
            ahead = [batch, *itertools.islice(batches, BATCHES)]
            # Two devices on clocks of their own take turns; that is the timeline's to judge.
            if all(seen.isdisjoint(links_of(it)) for it in ahead) and len(ahead) > 2:
                raise fault
            yield from ahead
            break
        first, last = batch.time if math.isnan(first) else first, batch.time
        seen.update(links_of(batch))
        yield batch
        if len(seen) > MAX_LINKS:
            break
    yield from batches


def links_of(batch: Ranges) -> list[Link]:
    return list(zip(batch.tag.tolist(), batch.anchor.tolist(), strict=True))


def exchange(batch: Ranges) -> Ranges:
    return replace(batch, tag=batch.anchor, anchor=batch.tag)


def _share_in(layout: Layout, batches: Sequence[Ranges]) -> float:
    inside = sum(int((layout.link_index(batch) >= 0).sum()) for batch in batches)
    return inside / max(sum(map(len, batches)), 1)


def _impossible(layout: Layout, batches: Sequence[Ranges]) -> float:
    """Return how often two tags' ranges to one anchor differ by more than the tags are apart."""
    apart = np.linalg.norm(np.diff(layout.tag_positions, axis=0), axis=1)
    latest = np.full(layout.link_count + 1, np.nan)  # the last takes links that the layout lacks
    pairs = wrong = 0
    for batch in batches:
        latest[layout.link_index(batch)] = np.where(batch.range > 0, batch.range, np.nan)
        with np.errstate(invalid="ignore"):
            excess = abs(np.diff(latest[:-1].reshape(-1, len(layout.tag_ids)))) - apart
        pairs, wrong = pairs + np.isfinite(excess).sum(), wrong + (excess > _BIASES).sum()
    return wrong / pairs if pairs >= _FEWEST_PAIRS else math.nan


class SlideCheck:
    """Tells apart two kinds of wide row that both end in empty cells.

    In one, the last links had no range. In the other, a logger left out an earlier link, the rest
    slid left, and a spreadsheet padded the row. Ranges change slowly, so the row above tells which.
    """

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
        values = np.full(filled_width(cells), np.nan)
        for at, cell in enumerate(cells[: len(values)]):
            with suppress(ValueError):
                values[at] = self._table.number(cell) / self._per_metre
        return np.where(np.isfinite(values), values, np.nan)
