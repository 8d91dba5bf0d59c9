"""Logs of a DWM1001 tag's shell, after the command `les` or `lec`."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.headings import TIME, Column
from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Table
from uwb_pose.formats.text.workbook import NumberedRows
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

_Anchor = tuple[int, list[float], float]  # id, position, range

_RATE = 10  # Hz, the kit's default
_PROMPT = "dwm>"
_START = re.compile(r"DIST[,;|\s]+\d+[,;|\s]+AN\d|[0-9A-F]{4}\[[^\[\]]{5,60}\]=", re.IGNORECASE)
_REMNANT = re.compile(r"\bDIST\b|\bAN\d\b|\]=|\ble_us=")
_BETWEEN = re.compile(r"[,;|\s\[\]=]+")
_ID = re.compile(r"[0-9A-F]{1,4}")
_NOISE = re.compile(rf'"|{_PROMPT}|\x1b\[[\d;]*[A-Za-z]|\0')

_log = logging.getLogger(__name__)


def find_dwm1001(sheets: Sequence[Sheet]) -> Table | None:
    """Return rows of two cells: what a logger put in front, and the measurements."""
    for sheet in sheets:
        lines = [line for _, row in sheet.head if not (line := _text(row)).lstrip().startswith("#")]
        if any(_PROMPT in line or _START.search(_NOISE.sub("", line)) for line in lines):
            return Table(sheet.place, {"time": Column(0, TIME)}, (), _rows(sheet))
    return None


def read_dwm1001(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    _check_has_ranges(table)
    tag = request.own_tag()
    timed = 2 * sum(any(map(str.isdigit, stamp)) for stamp, _ in table.sample) > len(table.sample)
    if not timed:
        _log.warning(
            "%s has no times, so the kit's default of %d lines a second is assumed; "
            "to use another sensor with it, log the time in front of each line",
            request.path,
            _RATE,
        )
    lines = -1
    anchors: dict[int, list[float]] = {}

    def parse(row: list[str]) -> Ranges:
        nonlocal lines
        lines += 1
        ids, positions, ranges = zip(*_anchors(row[1]), strict=True)
        time = table.time(row) if timed else lines / _RATE
        anchors.update(zip(ids, positions, strict=True))
        return Ranges(time, np.full(len(ids), tag), np.array(ids), np.array(ranges))

    yield from table.read(parse, "ranges")
    if request.layout is None or not anchors.keys() & request.layout.anchors.keys():
        _log.warning(
            "%s holds its anchors' positions; give it as --layout too, or start a layout with: %s",
            request.path,
            _as_yaml(anchors, tag),
        )


def read_dwm1001_layout(table: Table) -> Layout:
    """Return the anchors as they were set in the kit, with one tag at the base's origin."""
    _check_has_ranges(table)
    anchors: dict[int, list[float]] = {}
    for line in table.read(lambda row: _anchors(row[1]), "anchors"):
        for anchor, position, _ in line:
            if anchors.setdefault(anchor, position) != position:
                raise table.error(
                    f"anchor {anchor:04X} moves from {anchors[anchor]} to {position}; "
                    f"write a layout with the right one: {_as_yaml(anchors, 0)}"
                )
    if len({tuple(position) for position in anchors.values()}) < len(anchors):
        raise table.error(
            "anchors share one position, so theirs were never set in the kit; "
            f"measure them, and correct this layout: {_as_yaml(anchors, 0)}"
        )
    _log.warning(
        "%s: taking the anchors from this log, and tag 0 at height 0; "
        "for the tag's true place, save and edit this layout: %s",
        table.place.rpartition(" ")[0],
        _as_yaml(anchors, 0),
    )
    return Layout(anchors, {0: [0, 0, 0]})


def _check_has_ranges(table: Table) -> None:
    if not table.sample:
        raise table.error("this DWM1001 log has no ranges; type les or lec in a tag's shell")


def _as_yaml(anchors: dict[int, list[float]], tag: int) -> str:
    items = ", ".join(f"0x{anchor:04X}: {at}" for anchor, at in sorted(anchors.items())[:30])
    return f"{{anchors: {{{items}}}, tags: {{{tag}: [0, 0, 0]}}}}"


def _text(row: Any) -> str:
    return tidy(row if isinstance(row, str) else "\t".join(row))


def _rows(sheet: Sheet) -> NumberedRows:
    for number, row in sheet.rows:
        line = _NOISE.sub("", _text(row))
        if line.startswith("#"):
            continue
        if start := _START.search(line):
            yield number, [line[: start.start()].strip(" \t,;|:[]>-"), line[start.start() :]]
        elif _REMNANT.search(line):
            yield number, ["", "?"]  # it is reported, and with no times it still takes its turn


def _anchors(text: str) -> list[_Anchor]:
    """Read `1A00[x,y,z]=range ...` or `DIST,n,AN0,1A00,x,y,z,range,...`, or raise ValueError."""
    if "." not in text and re.search(r"[;|\t]", text):
        text = text.replace(",", ".")  # a spreadsheet's decimal commas
    words = _BETWEEN.split(text.strip(" \t,;|").upper())
    if words[0] == "DIST":
        items = [words[at + 1 : at + 6] for at in range(2, len(words), 6)][: int(words[1])]
        labels = [f"AN{number}" for number in range(len(items))]
        whole = 0 < len(items) == int(words[1]) and words[2::6][: len(items)] == labels
        whole = whole and words[2 + 6 * len(items) :][:1] in ([], ["POS"])
    else:
        end = next((at for at, it in enumerate(words) if it in ("LE_US", "EST")), len(words))
        items = [words[at : at + 5] for at in range(0, end, 5)]
        whole = all(re.fullmatch(r"-?\d+\.\d\d+", item[-1]) for item in items)
    if not whole or not all(len(item) == 5 and _ID.fullmatch(item[0]) for item in items):
        raise BadRowError("broken line", "the line is cut short or garbled")
    try:
        numbers = [[float(word) for word in item[1:]] for item in items]
    except ValueError:
        numbers = [[math.nan]]
    if not all(math.isfinite(sum(four)) for four in numbers):
        raise BadRowError("broken line", "a position or a range is not a number")
    return [(int(it[0], 16), four[:3], four[3]) for it, four in zip(items, numbers, strict=True)]
