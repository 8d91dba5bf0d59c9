"""Range tables: long, wide, and wide without a header."""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.ranges import misreads
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.header import DATE, TIME, Heading, NamedColumn, TableKind, find_table
from uwb_pose.formats.text.lines import quoted
from uwb_pose.formats.text.numbers import METRES, is_hex_column, parse_id_of
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Table, filled_width
from uwb_pose.layout import Layout
from uwb_pose.ranges import Link, Ranges

LONG_COLUMNS = ("time", "tag", "anchor", "range")
OPTIONAL_COLUMNS = ("first_path_db", "received_db", "sigma")

_HEADINGS = (
    TIME,
    DATE,
    Heading("tag", "tag(id)?"),
    Heading("anchor", "anchor(id)?"),
    Heading("range", "range|dist(ance)?", METRES),
    Heading("sigma", "sigma", METRES),
    Heading("first_path_db", "firstpath(dbm?)?"),
    Heading("received_db", "received(dbm?)?"),
)
_ROLES = {heading.name: heading.units for heading in _HEADINGS}
_LINK = re.compile(r"a0*(\d{1,9})(?:_t0*(\d{1,9}))?")
_EXAMPLE = "time=stamp,anchor=id,range=dist:mm"
_NEEDED = ("time", "anchor", "range")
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
        *_HEADINGS,
    ),
    _is_complete,
    _WANTED,
    may_lack_header=True,
    advice=_advice,
)


def read_range_table(sheets: Sequence[Sheet], request: RangeRequest) -> Iterator[Ranges]:
    """Yield the batches as they stand: no range is judged and no time is changed."""
    named = _parse_columns(request.columns) if request.columns else {}
    table = find_table(sheets, replace(_RANGE_TABLE, named=named))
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


def _parse_columns(text: str) -> dict[str, NamedColumn]:
    """Read `ROLE=NAME[:UNIT],...`. A name is a heading, or a column's number from 1."""
    columns: dict[str, NamedColumn] = {}
    # A heading may hold a comma, so only one before the next ROLE= separates.
    for item in re.split(r",(?=\s*\w+\s*=)", text.strip().rstrip(",")):
        role, _, name = (part.strip() for part in item.partition("="))
        role = role.lower()
        if link := _LINK.fullmatch(role):
            role = f"a{link[1]}" + (f"_t{link[2]}" if link[2] else "")
        if not name or not (link or role in _ROLES):
            raise UwbPoseError(
                f"--columns: {quoted(item)} is not ROLE=NAME, as in {_EXAMPLE}; the roles are "
                f"{', '.join(_ROLES)}, and a0 or a0_t1 for a column of one anchor's ranges"
            )
        if role in columns:
            raise UwbPoseError(f"--columns: {role} stands twice; name one column for it")
        units = METRES if link else _ROLES[role]
        heading, colon, unit = name.rpartition(":")
        per_unit = units.get(unit.strip().lower()) if colon else None
        columns[role] = NamedColumn(heading if per_unit else name, per_unit, units)
    return columns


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

    return filter(None, table.read(parse, "ranges", dropped))


def _read_wide(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    links = [(m, column) for name, column in table.columns.items() if (m := _LINK.fullmatch(name))]
    own = 0 if all(match[2] for match, _ in links) else request.own_tag()
    anchor, tag = (np.array([int(m[part] or own) for m, _ in links], np.int64) for part in (1, 2))
    read, first = table.reader(m[0] for m, _ in links), min(column.index for _, column in links)
    slides = misreads.SlideCheck(table, first, links[0][1].per_unit or 1.0)

    def parse(row: list[str]) -> Ranges:
        table.check_width(row)
        time, values = table.time(row), read(row)
        slides.check(row)
        return _present(time, tag, anchor, values)

    return filter(None, table.read(parse, "ranges", request.dropped))


def _present(time: float, tag: Ints, anchor: Ints, values: list[float]) -> Ranges:
    batch = Ranges(time, tag, anchor, np.fromiter(values, float, len(values)))
    return batch.select(~np.isnan(batch.range)) if math.isnan(sum(values)) else batch


def _read_long(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    names = ["range", *(name for name in OPTIONAL_COLUMNS if name in table.columns)]
    read = table.reader(names)
    tag_of, anchor_of = (_id_reader(kind, table, request) for kind in ("tag", "anchor"))

    def parse(row: list[str]) -> tuple[float, Link, list[float]]:
        table.check_width(row)
        time, link = table.time(row), (tag_of(row), anchor_of(row))
        return time, link, read(row)

    batch: dict[Link, list[float]] = {}
    batch_time = math.nan
    for time, link, values in table.read(parse, "ranges", request.dropped):
        if batch and (time != batch_time or link in batch):
            yield _gather(batch_time, batch, names)
            batch = {}
        batch[link], batch_time = values, time
        if len(batch) > MAX_LINKS:
            raise table.error(f"over {MAX_LINKS:,} links share one time; check the columns")
    if batch:
        yield _gather(batch_time, batch, names)


def _id_reader(kind: str, table: Table, request: RangeRequest) -> Callable[[list[str]], int]:
    """Return what reads a row's "tag" or "anchor"."""
    at = {name: column.index for name, column in table.columns.items() if name in ("tag", "anchor")}
    if kind not in at:
        own = request.own_tag()
        return lambda _: own
    cells = {name: [row[at[name]] for row in table.sample if len(row) > at[name]] for name in at}
    known = getattr(request.layout, f"{kind}s", ())
    if is_hex := is_hex_column(kind, cells, known):
        _log.warning("%s: reading the %s ids as hexadecimal", request.path, kind)
    read = lru_cache(1 << 14)(lambda cell: parse_id_of(kind, cell, is_hex))
    return lambda row: read(row[at[kind]])


def _gather(time: float, rows: dict[Link, list[float]], names: list[str]) -> Ranges:
    ids: Any = zip(*rows, strict=True)  # Ranges makes arrays of these
    values: Any = zip(*rows.values(), strict=True)
    return Ranges(time, *ids, **dict(zip(names, values, strict=True)))
