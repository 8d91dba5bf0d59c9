"""Ranges from any recording, and to a long CSV."""

from __future__ import annotations

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.ranges.bag import read_bag_ranges
from uwb_pose.formats.ranges.capture import read_capture
from uwb_pose.formats.ranges.log import find_log, holds_records, read_log
from uwb_pose.formats.ranges.nassistant import find_nassistant, read_nassistant
from uwb_pose.formats.ranges.request import RangeRequest, parse_columns
from uwb_pose.formats.ranges.rostopic import is_nlink, read_nlink_dump
from uwb_pose.formats.ranges.table import (
    LONG_COLUMNS,
    OPTIONAL_COLUMNS,
    find_range_table,
    read_range_table,
)
from uwb_pose.formats.text.lines import open_text
from uwb_pose.formats.text.output import write_records
from uwb_pose.formats.text.rostopic import find_dump
from uwb_pose.formats.text.sheets import Sheet, sheets_of
from uwb_pose.formats.text.table import Table
from uwb_pose.formats.text.table_file import blaming
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

_TEXT = re.compile(rb"[\t\r\n -~]+")
_BATCHES_PER_REPORT = 128
_LOOK_AHEAD = 200  # batches of a file, to see which columns it needs

_log = logging.getLogger(__name__)


def read_ranges(
    path: Path | str,
    layout: Layout | None = None,
    *,
    topic: str | Sequence[str] | None = None,
    tag: int | None = None,
    columns: str | None = None,
    dropped: Counter[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Ranges]:
    """Stream the batches of a table, a log, a bag or a raw capture.

    `topic` chooses one or several of a bag's topics, `tag` is the tag of a file that names none,
    and `columns` is as for `--columns`. `dropped` counts unusable rows, messages or frames by
    reason, and `progress` is called with the fraction read.
    """
    topics = [topic] if isinstance(topic, str) else list(topic or ())
    named = parse_columns(columns) if columns else ()
    request = RangeRequest(Path(path), layout, list(filter(None, topics)), tag, named)
    request.dropped, request.progress = Counter() if dropped is None else dropped, progress
    return read_file(request)


def read_file(request: RangeRequest) -> Iterator[Ranges]:
    """Stream one file, in whichever form it has."""
    path = request.path
    if is_bag(path, next(iter(request.topics), None)):
        return _to_the_end(read_bag_ranges(request), request)
    if _is_capture(path):
        frames = read_capture(
            path, request.layout, dropped=request.dropped, progress=request.progress
        )
        return _to_the_end(frames, request)
    return _to_the_end(_read_rows(request), request)


def _is_capture(path: Path) -> bool:
    """Serial terminals and MATLAB both write .dat, but no LinkTrack frame is all plain text."""
    if path.suffix.lower() in (".bin", ".dat") and path.is_file():
        with open_text(path) as file:
            start = file.stream.read(4096)
        is_table = path.suffix.lower() == ".dat" and _TEXT.fullmatch(start)
        return not (is_table or holds_records(start))
    return path.suffix.lower() in (".bin", ".dat", ".hex")


def _to_the_end(batches: Iterator[Ranges], request: RangeRequest) -> Iterator[Ranges]:
    first = list(itertools.islice(batches, 1))
    if first and request.tag is not None and request.alone and not request.asked_for_tag:
        _log.warning("%s names its own tags, so --tag is not used", request.path)
    yield from first
    yield from batches
    if request.progress:
        request.progress(1.0)


def _read_rows(request: RangeRequest) -> Iterator[Ranges]:
    with open_text(request.path) as file:
        start = file.stream.peek(4096)
        file.noisy = b"\0" in start and holds_records(start)
        table, read = _recognize(sheets_of(file), request)
        table.skipped = request.dropped
        count = 0
        with blaming(table):
            for count, batch in enumerate(read(table, request), start=1):
                if request.progress and count % _BATCHES_PER_REPORT == 0:
                    request.progress(file.fraction_read())
                yield batch
        if not count and read is read_range_table:
            raise table.nothing_usable("ranges")


def _recognize(
    sheets: list[Sheet], request: RangeRequest
) -> tuple[Table, Callable[[Table, RangeRequest], Iterator[Ranges]]]:
    if not request.columns:
        if (dump := find_dump(sheets, is_nlink)) is not None:
            return dump.table, lambda *_: read_nlink_dump(dump, request)
        if table := find_nassistant(sheets):
            return table, read_nassistant
        if (log := find_log(sheets)) is not None:
            return log.table, lambda *_: read_log(log, request)
    return find_range_table(sheets, request), read_range_table


def write_ranges(path: Path | str, batches: Iterable[Ranges], *, live: bool = False) -> int:
    """Write a long CSV, and return the number of batches. With none, nothing is written.

    The file appears when it is complete; with `live`, each batch reaches it at once instead.
    """
    path = Path(path)
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise UwbPoseError(f"cannot write ranges as {path.suffix}; end the name in .csv")
    batches = filter(len, batches)
    first = list(itertools.islice(batches, 1 if live else _LOOK_AHEAD))
    given = {name for batch in first for name in _given(batch)}
    if given - {"sigma"}:
        given |= {"first_path_db", "received_db"}
    optional = [name for name in OPTIONAL_COLUMNS if name in given]
    header = ",".join((*LONG_COLUMNS, *optional)) + "\n"
    records = _records(itertools.chain(first, batches), optional)
    return write_records(path, header, records, live=live)


def _given(batch: Ranges) -> list[str]:
    return [name for name in OPTIONAL_COLUMNS if getattr(batch, name) is not None]


def _records(batches: Iterable[Ranges], optional: list[str]) -> Iterator[str]:
    known = set(optional)
    for batch in batches:
        columns: list[Iterable[object]] = [
            batch.tag.tolist(),
            batch.anchor.tolist(),
            batch.range.tolist(),
        ]
        for name in optional:
            column = getattr(batch, name)
            values = [math.nan] * len(batch) if column is None else column.tolist()
            columns.append(["" if math.isnan(value) else f"{value:.9g}" for value in values])
        if new := set(_given(batch)) - known:
            what = "sigma" if "sigma" in new else "signal levels"
            _log.warning("the first frame had no %s, so later ones are not recorded", what)
            known |= new
        row = f"{float(batch.time)!r},%d,%d,%.9g{',%s' * len(optional)}\n"
        yield "".join([row % cells for cells in zip(*columns, strict=True)])
