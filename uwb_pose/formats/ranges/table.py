"""Range tables: long, wide, and wide without a header, and those that mean something else."""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.ranges.request import HEADINGS, RangeRequest
from uwb_pose.formats.text.numbers import choose_spellings
from uwb_pose.formats.text.sheets import Sheet, find_table
from uwb_pose.formats.text.table import METRES, BadRowError, Heading, Table, TableKind, filled_width
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.wiring import name_links
from uwb_pose.ranges import Link, Ranges
from uwb_pose.timeline.period import JUMP_BACK

LONG_COLUMNS = ("time", "tag", "anchor", "range")
OPTIONAL_COLUMNS = ("first_path_db", "received_db", "sigma")

_NEEDED = ("time", "anchor", "range")
_LINK = re.compile(r"a(\d+)(?:_t(\d+))?")
_WANTED = "a range table has the header time,tag,anchor,range, or time,a0_t0,a0_t1,..., or none"
_EXCHANGED = (
    "tags and anchors are exchanged, as when swap_roles devices are recorded without "
    "--layout; reading each as the other"
)
_SEEM_EXCHANGED = (
    "tags and anchors seem to be exchanged; if devices in the anchor role ride on the "
    "robot, put 'swap_roles: true' in the layout"
)
_BATCHES = 40  # that are looked at
_FEWEST_PAIRS = 20
_MOST_SHAPES = 64  # lists of links that are remembered
_BIASES = 0.5  # m by which two links' errors may differ
_OFTEN, _SELDOM = 0.25, 0.05  # shares of the pairs of ranges

_MARGIN = 0.1  # m in all; where the readings differ by less, a mistake is as small as the noise
_OUTLIER = 1.0  # m; no single range counts for more
_WIDEST_SLIDE = 64

_log = logging.getLogger(__name__)


def _is_complete(names: Collection[str]) -> bool:
    return _is_long(names) or ("time" in names and any(map(_LINK.fullmatch, names)))


def _is_long(names: Collection[str]) -> bool:
    return all(name in names for name in _NEEDED)


def _advice(names: Collection[str]) -> str:
    flag = ",".join(f"{name}=NAME" for name in _NEEDED if name not in names)
    wide = "" if "anchor" in names else ", or a0=NAME,a1=NAME,... if each anchor has a column"
    return f"{_WANTED}; for other names, give --columns {flag}{wide}"


_RANGE_TABLE = TableKind(
    (
        Heading(r"a\1_t\2", r"a(?:nchor)?0*(\d{1,9})t(?:ag)?0*(\d{1,9})", METRES),
        Heading(r"a\2_t\1", r"t(?:ag)?0*(\d{1,9})a(?:nchor)?0*(\d{1,9})", METRES),
        *HEADINGS,
    ),
    _is_complete,
    _WANTED,
    may_lack_header=True,
    advice=_advice,
)


def read_range_table(sheets: Sequence[Sheet], request: RangeRequest) -> Iterator[Ranges]:
    """Yield the batches as they stand: no range is judged and no time is changed."""
    table = find_table(sheets, replace(_RANGE_TABLE, named=request.columns))
    layout = request.layout
    if not table.header:
        if layout is None:
            raise table.error(
                "with no header, only a layout says which column is which link; give --layout, "
                "or number the columns, as in --columns time=1,anchor=2,range=3"
            )
        batches = _read_bare(table, layout, request.dropped)
    elif _is_long(table.columns):
        batches = _check_not_joined(table, _read_long(table, request))
    else:
        batches = _read_wide(table, request)
    # A table can read without a fault and yet mean something else, which its start shows.
    if not (head := list(itertools.islice(batches, _BATCHES))):
        raise table.nothing_usable("ranges")
    batches = itertools.chain(head, batches)
    if layout and not table.header:
        _check_column_order(request.path, layout, head)
    elif layout and _must_exchange_roles(request.path, layout, head):
        return map(_exchange, batches)
    return batches


def _read_bare(table: Table, layout: Layout, dropped: Counter[str]) -> Iterator[Ranges]:
    start, links = len(table.columns), layout.link_count
    wanted = (
        f"the layout has {links} links "
        f"({len(layout.anchor_ids)} anchors, {len(layout.tag_ids)} tags)"
    )
    # Against another layout, the short rows of a log could pass for whole ones.
    counts = Counter(filled_width(row) - start for row in table.sample)
    usual = counts.most_common(1)[0][0]
    if not counts[links] or (usual > links and counts[usual] > 2 * counts[links]):
        raise table.error(
            f"rows have {usual} ranges, but {wanted}; "
            "use this recording's layout, or add a header such as time,a0_t0,a0_t1,..."
        )

    def parse(row: list[str]) -> Ranges:
        if (count := filled_width(row) - start) != links:
            reason = "short row" if count < links else "long row"
            raise BadRowError(reason, f"{max(count, 0)} ranges, but {wanted}")
        time, values = table.time(row), table.numbers(row[start : start + links])
        return _present(time, layout.link_tag, layout.link_anchor, values)

    return filter(None, table.read(parse, "ranges", dropped, total=False))


def _read_wide(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    links = [(m, column) for name, column in table.columns.items() if (m := _LINK.fullmatch(name))]
    own = 0 if all(match[2] for match, _ in links) else request.own_tag()
    anchor, tag = (np.array([int(m[part] or own) for m, _ in links], np.int64) for part in (1, 2))
    names, first = [match[0] for match, _ in links], min(column.index for _, column in links)
    slides = _SlideCheck(table, first, links[0][1].per_unit or 1.0)

    def parse(row: list[str]) -> Ranges:
        table.check_width(row)
        time, values = table.time(row), table.values(row, names)
        slides.check(row)
        return _present(time, tag, anchor, values)

    return filter(None, table.read(parse, "ranges", request.dropped, total=False))


def _present(time: float, tag: Ints, anchor: Ints, values: list[float]) -> Ranges:
    batch = Ranges(time, tag, anchor, np.fromiter(values, float, len(values)))
    return batch.select(~np.isnan(batch.range)) if math.isnan(sum(values)) else batch


def _read_long(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    time_at, anchor_at = table.columns["time"].index, table.columns["anchor"].index
    tag_at = table.columns.get("tag", table.columns["anchor"]).index
    names = ["range", *(name for name in OPTIONAL_COLUMNS if name in table.columns)]
    indexes = [table.columns[name].index for name in names]
    per_unit = [table.columns[name].per_unit for name in names]
    tag_id, anchor_id = _id_readers(table, request)
    time_cell, row_time = None, math.nan

    def parse(row: list[str]) -> tuple[float, Link, list[float]]:
        nonlocal time_cell, row_time
        table.check_width(row)
        if row[time_at] != time_cell:
            row_time, time_cell = table.time(row), row[time_at]
        link = tag_id(row[tag_at]), anchor_id(row[anchor_at])
        return row_time, link, table.numbers([row[index] for index in indexes])

    batch: dict[Link, list[float]] = {}
    batch_time = math.nan
    for time, link, values in table.read(parse, "ranges", request.dropped, total=False):
        if batch and (time != batch_time or link in batch):
            yield _gather(batch_time, batch, names, per_unit)
            batch = {}
        batch[link], batch_time = values, time
        if len(batch) > MAX_LINKS:
            raise table.error(f"over {MAX_LINKS:,} links share one time; check the columns")
    if batch:
        yield _gather(batch_time, batch, names, per_unit)


def _id_readers(table: Table, request: RangeRequest) -> list[Callable[[str], int]]:
    """Return what reads a tag's cell, and what reads an anchor's."""
    kinds: list[str] = ["tag", "anchor"]
    at = {kind: table.columns[kind].index for kind in kinds if kind in table.columns}
    cells = {kind: [row[at[kind]] for row in table.sample if len(row) > at[kind]] for kind in at}
    layout = request.layout
    known = {"tag": layout.tags, "anchor": layout.anchors} if layout else None
    spellings = choose_spellings(cells, known)
    for kind in (kind for kind, spelling in spellings.items() if spelling.is_hex):
        _log.warning("%s: reading the %s ids as hexadecimal", request.path, kind)
    readers: list[Callable[[str], int]] = [lru_cache(1 << 14)(it.read) for it in spellings.values()]
    if "tag" in at:
        return readers
    own = request.own_tag()
    return [lambda _: own, *readers]


def _gather(
    time: float, rows: dict[Link, list[float]], names: list[str], per_unit: list[float | None]
) -> Ranges:
    tag, anchor = (np.array(ids, np.int64) for ids in zip(*rows, strict=True))
    columns = zip(names, map(np.array, zip(*rows.values(), strict=True)), per_unit, strict=True)
    return Ranges(
        time, tag, anchor, **{name: it / unit if unit else it for name, it, unit in columns}
    )


def _check_column_order(path: Path, layout: Layout, head: list[Ranges]) -> None:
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


def _must_exchange_roles(path: Path, layout: Layout, head: list[Ranges]) -> bool:
    """Notice tags and anchors that stand in each other's column.

    That is how devices with swapped roles are recorded when no layout says so.
    """
    exchanged = list(map(_exchange, head))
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


def _check_not_joined(table: Table, batches: Iterator[Ranges]) -> Iterator[Ranges]:
    """Refuse a long table in which one device's rows follow another's of the same time."""
    seen: set[Link] = set()
    first = last = math.nan
    shapes: set[tuple[bytes, bytes]] = set()
    for batch in batches:
        if first - JUMP_BACK < batch.time < last - JUMP_BACK and seen.isdisjoint(_links(batch)):
            fault = table.error(
                f"time runs back by {last - batch.time:.1f} s where the ranges "
                f"{name_links(_links(batch))} begin, as if files were joined end to end; "
                "name each file as a source of its own, or sort the rows by time"
            )
            ahead = [batch, *itertools.islice(batches, _BATCHES)]
            # Two devices on clocks of their own take turns; that is the timeline's to judge.
            if all(seen.isdisjoint(_links(it)) for it in ahead) and len(ahead) > 2:
                raise fault
            yield from ahead
            break
        first, last = batch.time if math.isnan(first) else first, batch.time
        if (shape := (batch.tag.tobytes(), batch.anchor.tobytes())) not in shapes:
            shapes.add(shape)
            seen.update(_links(batch))
        yield batch
        if len(shapes) > _MOST_SHAPES:
            shapes.clear()
        if len(seen) > MAX_LINKS:
            break
    yield from batches


def _links(batch: Ranges) -> list[Link]:
    return list(zip(batch.tag.tolist(), batch.anchor.tolist(), strict=True))


def _exchange(batch: Ranges) -> Ranges:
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


class _SlideCheck:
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
