"""A saved log of a text radio, with or without a logger's time before each line."""

import logging
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Column, Table
from uwb_pose.formats.text.times import times_of_day
from uwb_pose.layout import Layout
from uwb_pose.radios.clock import DeviceClock, capture_times
from uwb_pose.radios.known import TEXT_RADIOS
from uwb_pose.radios.radio import CycleCounter, Line, LineStream, Reading, TextRadio
from uwb_pose.radios.text import dwm1001
from uwb_pose.ranges import Ranges

_log = logging.getLogger(__name__)


class _Row(list[str]):
    """One cell, what the logger put before a record, and the record's reading if it is sound."""

    reading: Reading | None


class Log(NamedTuple):
    table: Table
    stream: LineStream


def holds_records(data: bytes) -> bool:
    """Say whether the start of a file is a text radio's, whatever boot noise is among it."""
    lines = data.decode("ascii", "replace").splitlines()
    return any(_sound(radio, lines) for radio in TEXT_RADIOS)


def find_log(sheets: Sequence[Sheet]) -> Log | None:
    for sheet in sheets:
        head, padded = ([_text(row, pad) for _, row in sheet.head] for pad in (False, True))
        # One short number is a line that was cut. Many are a spreadsheet's doing.
        pad = _sound(dwm1001.RADIO, padded) > 1.05 * _sound(dwm1001.RADIO, head)
        counts = [_sound(radio, padded if pad else head) for radio in TEXT_RADIOS]
        if any(counts):
            stream = LineStream(TEXT_RADIOS[counts.index(max(counts))])
            rows = times_of_day(sheet.name, _rows(sheet, stream, pad))
            return Log(Table(sheet.place, {"time": Column(0)}, (), rows), stream)
        if any(dwm1001.PROMPT in line for line in head):
            raise UwbPoseError(
                f"{sheet.name}: this DWM1001 log has no ranges; type les or lec in a tag's shell"
            )
    return None


def read_log(log: Log, request: RangeRequest) -> Iterator[Ranges]:
    """Yield each record's ranges, timed by the logger, the device's clock, or the usual rate."""
    stream, layout = log.stream, request.layout
    if not stream.radio.names_tag:
        stream.tag = request.own_tag()
    swapped = stream.radio.names_tag and layout is not None and layout.swap_roles
    places: dict[int, Sequence[float]] = {}
    for time, line in _timed_lines(log, request):
        places.update(line.reading.places)
        if ranges := line.ranges:
            ranges.time = time
            if swapped:
                ranges.tag, ranges.anchor = ranges.anchor, ranges.tag
            yield ranges
    if stream.skipped:
        request.dropped["other lines"] += stream.skipped
    if places and not (layout and places.keys() & layout.anchors.keys()):
        _log.warning(
            "%s holds its anchors' positions; give it as --layout too, or start a layout with: %s",
            request.path,
            dwm1001.layout_text(places, stream.tag),
        )


def read_log_layout(log: Log) -> Layout:
    """Return the anchors as they were set in the kit, with one tag at the base's origin."""
    table = log.table
    anchors: dict[int, Sequence[float]] = {}
    for reading in table.read(_reading, "anchors"):
        for anchor, place in reading.places.items():
            if anchors.setdefault(anchor, place) != place:
                raise table.error(
                    f"anchor {anchor:04X} moves from {anchors[anchor]} to {place}; "
                    f"write a layout with the right one: {dwm1001.layout_text(anchors)}"
                )
    if not anchors:
        raise table.error(f"a {log.stream.radio.name}'s log places no anchor; write a layout")
    if len(set(map(tuple, anchors.values()))) < len(anchors):
        raise table.error(
            "anchors share one position, so theirs were never set in the kit; "
            f"measure them, and correct this layout: {dwm1001.layout_text(anchors)}"
        )
    _log.warning(
        "%s: taking the anchors from this log, and tag 0 at height 0; "
        "for the tag's true place, save and edit this layout: %s",
        table.place.rpartition(" ")[0],
        dwm1001.layout_text(anchors),
    )
    return Layout(anchors, {0: [0, 0, 0]})


def _timed_lines(log: Log, request: RangeRequest) -> Iterator[tuple[float, Line]]:
    table, stream = log
    logged = 2 * sum(bool(stamp) for (stamp,) in table.sample) > len(table.sample)
    clock, cycles = DeviceClock(), CycleCounter()

    def parse(row: Any) -> tuple[float, Line]:
        if not logged:
            row.reading = None if row[0] else row.reading  # no time, so a piece of another line
            time = cycles.count(row.reading) / stream.radio.rate
            return time, stream.frame(_reading(row))
        line, time = stream.frame(_reading(row)), table.time(row)
        return clock.stamp([line], time)[0] if line.local else time, line

    lines = table.read(parse, "ranges", request.dropped)
    if logged:
        return lines
    head = list(islice(lines, 2))
    if any(line.local for _, line in head):
        return capture_times(line for _, line in chain(head, lines))
    _log.warning(
        "%s has no times, so the kit's default of %g cycles a second is assumed; "
        "to use another sensor with it, log the time in front of each line",
        request.path,
        stream.radio.rate,
    )
    return chain(head, lines)


def _reading(row: Any) -> Reading:
    if not isinstance(row.reading, Reading):
        raise BadRowError("broken line", "the line is cut short or garbled")
    return row.reading


def _sound(radio: TextRadio, lines: list[str]) -> int:
    stream = LineStream(radio)
    return sum(reading is not None for line in lines for _, reading in stream.records(line))


def _rows(sheet: Sheet, stream: LineStream, pad: bool) -> Iterator[tuple[int, list[str]]]:
    for number, cells in sheet.rows:
        for front, reading in stream.records(_text(cells, pad)):
            row = _Row([front.strip(" \t,;|:[]>-") if re.search(r"\d", front) else ""])
            row.reading = reading
            yield number, row


def _text(row: Any, pad: bool) -> str:
    """Return a line as the radio sent it, or nothing for a remark."""
    line = tidy(row if isinstance(row, str) else "\t".join(row)).strip(" \t,;|")
    if not re.search(r'[{=]"\w', line):  # a DWM3001's own quotes stay, and a spreadsheet's go
        line = re.sub(r'"("(?=[\w:,\]}]))?', lambda quote: quote[1] or "", line)
    return "" if line.lstrip().startswith("#") else _undo_spreadsheet(line, pad)


def _undo_spreadsheet(line: str, pad: bool) -> str:
    """A DWM1001's lines pass for CSV, so spreadsheets change their separators and drop zeros."""
    if not (start := re.search(r"(?i)DIST\W+\d\W+AN0|[0-9A-F]{4}\[[^\[\]]{5,60}\]=", line)):
        return line
    text = line[start.start() :].upper()
    if "." not in text and re.search(r"[;|\t]", text):
        text = text.replace(",", ".")
    is_lec = text.startswith("DIST")
    text = re.sub(r"[,;|\s]+" if is_lec else r"\s*[,;|\t]\s*", ",", text)
    words = re.split(r",POS\b|\s*\bEST\[", text)[0].split(",")
    for at, word in enumerate(words[1 + is_lec :] if pad else (), 1 + is_lec):
        if is_lec and at % 6 == 3:
            words[at] = word.zfill(4)
        elif re.fullmatch(r"-?\d+(\.\d+)?(E[-+]?\d\d?)?", word):
            words[at] = f"{float(word):.6f}"
    return line[: start.start()] + ",".join(words)
