"""Range tables: long, wide, and wide without a header."""

import itertools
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
from uwb_pose.formats.ranges import misreads
from uwb_pose.formats.ranges.request import HEADINGS, RangeRequest
from uwb_pose.formats.text.columns import METRES, Heading, TableKind
from uwb_pose.formats.text.header import find_table
from uwb_pose.formats.text.numbers import choose_spellings
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Table, filled_width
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
        batches = misreads.refuse_joined(table, _read_long(table, request))
    else:
        batches = _read_wide(table, request)
    # A table can read without a fault and yet mean something else, which its start shows.
    if not (head := list(itertools.islice(batches, misreads.BATCHES))):
        raise table.nothing_usable("ranges")
    batches = itertools.chain(head, batches)
    if layout and not table.header:
        misreads.check_column_order(request.path, layout, head)
    elif layout and misreads.must_exchange_roles(request.path, layout, head):
        return map(misreads.exchange, batches)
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
    slides = misreads.SlideCheck(table, first, links[0][1].per_unit or 1.0)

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
    names = ["range", *(name for name in OPTIONAL_COLUMNS if name in table.columns)]
    indexes = [table.columns[name].index for name in names]
    per_unit = [table.columns[name].per_unit for name in names]
    tag_of, anchor_of = _id_readers(table, request)

    def parse(row: list[str]) -> tuple[float, Link, list[float]]:
        table.check_width(row)
        time, link = table.time(row), (tag_of(row), anchor_of(row))
        return time, link, table.numbers([row[index] for index in indexes])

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


def _id_readers(table: Table, request: RangeRequest) -> list[Callable[[list[str]], int]]:
    """Return what reads a row's tag, and what reads its anchor."""
    at = {name: column.index for name, column in table.columns.items() if name in ("tag", "anchor")}
    cells = {kind: [row[at[kind]] for row in table.sample if len(row) > at[kind]] for kind in at}
    layout = request.layout
    known = {"tag": layout.tags, "anchor": layout.anchors} if layout else None
    spellings = choose_spellings(cells, known)

    def reader(kind: str) -> Callable[[list[str]], int]:
        if kind not in at:
            own = request.own_tag()
            return lambda _: own
        if spellings[kind].is_hex:
            _log.warning("%s: reading the %s ids as hexadecimal", request.path, kind)
        read = lru_cache(1 << 14)(spellings[kind].read)
        return lambda row: read(row[at[kind]])

    return [reader("tag"), reader("anchor")]


def _gather(
    time: float, rows: dict[Link, list[float]], names: list[str], per_unit: list[float | None]
) -> Ranges:
    tag, anchor = (np.array(ids, np.int64) for ids in zip(*rows, strict=True))
    columns = zip(names, map(np.array, zip(*rows.values(), strict=True)), per_unit, strict=True)
    return Ranges(
        time, tag, anchor, **{name: it / unit if unit else it for name, it, unit in columns}
    )
