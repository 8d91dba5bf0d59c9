"""Range tables: long, wide, and wide without a header."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.ranges.table_faults import (
    SlideCheck,
    check_column_order,
    check_not_joined,
    mend_roles,
)
from uwb_pose.formats.text.headings import DATE, METRES, TIME, Heading, TableKind
from uwb_pose.formats.text.ids import choose_spellings
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Table, filled_width
from uwb_pose.formats.text.table_file import find_table
from uwb_pose.layout import Layout
from uwb_pose.ranges import Link, Ranges

LONG_COLUMNS = ("time", "tag", "anchor", "range")
OPTIONAL_COLUMNS = ("first_path_db", "received_db", "sigma")

_NEEDED = ("time", "anchor", "range")
_LINK = re.compile(r"a(\d+)(?:_t(\d+))?")
_WANTED = "a range table has the header time,tag,anchor,range, or time,a0_t0,a0_t1,..., or none"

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
        TIME,
        DATE,
        Heading("tag", "tag(id)?"),
        Heading("anchor", "anchor(id)?"),
        Heading("range", "range|dist(ance)?", METRES),
        Heading("sigma", "sigma", METRES),
        Heading("first_path_db", "firstpath(dbm?)?"),
        Heading("received_db", "received(dbm?)?"),
    ),
    _is_complete,
    _WANTED,
    may_lack_header=True,
    advice=_advice,
)


def find_range_table(sheets: Sequence[Sheet], request: RangeRequest) -> Table:
    return find_table(sheets, replace(_RANGE_TABLE, named=request.columns))


def read_range_table(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    """Yield the batches as they stand: no range is judged and no time is changed."""
    layout = request.layout
    if not table.header:
        if layout is None:
            raise table.error(
                "with no header, only a layout says which column is which link; give --layout, "
                "or number the columns, as in --columns time=1,anchor=2,range=3"
            )
        return check_column_order(request.path, layout, _read_bare(table, layout))
    if _is_long(table.columns):
        batches = check_not_joined(table, _read_long(table, request))
    else:
        batches = _read_wide(table, request)
    return mend_roles(request.path, layout, batches) if layout else batches


def _read_bare(table: Table, layout: Layout) -> Iterator[Ranges]:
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
    for row in table:
        try:
            count = filled_width(row) - start
            if count != links:
                reason = "short row" if count < links else "long row"
                raise BadRowError(reason, f"{max(count, 0)} ranges, but {wanted}")
            time, values = table.time(row), table.numbers(row[start : start + links])
        except ValueError as fault:
            table.skip(fault)
            continue
        if batch := _present(time, layout.link_tag, layout.link_anchor, values):
            yield batch


def _read_wide(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    links = [(m, column) for name, column in table.columns.items() if (m := _LINK.fullmatch(name))]
    own = 0 if all(match[2] for match, _ in links) else request.own_tag()
    anchor, tag = (np.array([int(m[part] or own) for m, _ in links], np.int64) for part in (1, 2))
    indexes = [column.index for _, column in links]
    per_metre = [column.per_unit or 1.0 for _, column in links]
    in_metres = set(per_metre) == {1.0}
    slides = SlideCheck(table, min(indexes), per_metre[0])
    for row in table:
        try:
            table.check_width(row)
            time, values = table.time(row), table.numbers([row[index] for index in indexes])
            slides.check(row)
        except ValueError as fault:
            table.skip(fault)
            continue
        if not in_metres:
            values = [value / unit for value, unit in zip(values, per_metre, strict=True)]
        if batch := _present(time, tag, anchor, values):
            yield batch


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
    batch: dict[Link, list[float]] = {}
    time = batch_time = math.nan
    time_cell = None
    for row in table:
        try:
            table.check_width(row)
            if row[time_at] != time_cell:
                time, time_cell = table.time(row), row[time_at]
            link = tag_id(row[tag_at]), anchor_id(row[anchor_at])
            values = table.numbers([row[index] for index in indexes])
        except ValueError as fault:
            table.skip(fault)
            continue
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
