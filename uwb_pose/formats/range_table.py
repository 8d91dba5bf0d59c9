"""Range tables: long, wide, and wide without a header."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.formats.helpers.headings import DATE, METRES, TIME, Heading, TableKind
from uwb_pose.formats.helpers.numbers import parse_device_id
from uwb_pose.formats.helpers.table import BadRowError, Table, filled_width
from uwb_pose.formats.layout_file import MAX_LINKS
from uwb_pose.formats.slid_rows import SlideCheck
from uwb_pose.layout import Layout
from uwb_pose.ranges import Link, Ranges

LONG_COLUMNS = ("time", "tag", "anchor", "range")
LEVEL_COLUMNS = ("first_path_db", "received_db")

_LINK = re.compile(r"a(\d+)_t(\d+)")


def _is_complete(names: Collection[str]) -> bool:
    return _is_long(names) or ("time" in names and any(map(_LINK.fullmatch, names)))


def _is_long(names: Collection[str]) -> bool:
    return all(name in names for name in LONG_COLUMNS)


RANGE_TABLE = TableKind(
    (
        Heading(r"a\1_t\2", r"a(?:nchor)?0*(\d{1,9})t(?:ag)?0*(\d{1,9})", METRES),
        Heading(r"a\2_t\1", r"t(?:ag)?0*(\d{1,9})a(?:nchor)?0*(\d{1,9})", METRES),
        TIME,
        DATE,
        Heading("tag", "tag(id)?"),
        Heading("anchor", "anchor(id)?"),
        Heading("range", "range|dist(ance)?", METRES),
        Heading("first_path_db", "firstpath(dbm?)?"),
        Heading("received_db", "received(dbm?)?"),
    ),
    _is_complete,
    "a range table has the header time,tag,anchor,range, or time,a0_t0,a0_t1,..., or none",
    may_lack_header=True,
)


def read_range_table(table: Table, layout: Layout | None) -> Iterator[Ranges]:
    """Yield the batches as they stand: no range is judged and no time is changed."""
    if not table.header:
        return _read_bare(table, layout)
    return _read_long(table) if _is_long(table.columns) else _read_wide(table)


def _read_bare(table: Table, layout: Layout | None) -> Iterator[Ranges]:
    if layout is None:
        raise table.error(
            "with no header, only a layout says which column is which link; give --layout"
        )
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


def _read_wide(table: Table) -> Iterator[Ranges]:
    links = [(m, column) for name, column in table.columns.items() if (m := _LINK.fullmatch(name))]
    anchor, tag = (np.array([int(match[part]) for match, _ in links], np.int64) for part in (1, 2))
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
    batch = Ranges(time, tag, anchor, np.array(values))
    return batch.select(~np.isnan(batch.range)) if math.isnan(sum(values)) else batch


def _read_long(table: Table) -> Iterator[Ranges]:
    time_at, tag_at, anchor_at = (table.columns[name].index for name in LONG_COLUMNS[:3])
    names = ["range", *(name for name in LEVEL_COLUMNS if name in table.columns)]
    indexes = [table.columns[name].index for name in names]
    per_metre = table.columns["range"].per_unit or 1.0
    device_id = lru_cache(maxsize=1 << 14)(parse_device_id)
    batch: dict[Link, list[float]] = {}
    time = batch_time = math.nan
    time_cell = None
    for row in table:
        try:
            table.check_width(row)
            if row[time_at] != time_cell:
                time, time_cell = table.time(row), row[time_at]
            link = device_id(row[tag_at]), device_id(row[anchor_at])
            values = table.numbers([row[index] for index in indexes])
        except ValueError as fault:
            table.skip(fault)
            continue
        if batch and (time != batch_time or link in batch):
            yield _gather(batch_time, batch, names, per_metre)
            batch = {}
        batch[link], batch_time = values, time
        if len(batch) > MAX_LINKS:
            raise table.error(f"over {MAX_LINKS:,} links share one time; check the columns")
    if batch:
        yield _gather(batch_time, batch, names, per_metre)


def _gather(
    time: float, rows: dict[Link, list[float]], names: list[str], per_metre: float
) -> Ranges:
    tag, anchor = (np.array(ids, np.int64) for ids in zip(*rows, strict=True))
    columns = dict(zip(names, map(np.array, zip(*rows.values(), strict=True)), strict=True))
    return Ranges(time, tag, anchor, columns.pop("range") / per_metre, **columns)
