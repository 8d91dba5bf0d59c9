"""Ranges from any recording."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from uwb_pose.formats.bag_ranges import read_bag_ranges
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.dwm1001 import find_dwm1001, read_dwm1001
from uwb_pose.formats.helpers.sheets import Sheet, sheets_of
from uwb_pose.formats.helpers.table import Table
from uwb_pose.formats.helpers.table_file import blaming
from uwb_pose.formats.helpers.text import open_text
from uwb_pose.formats.named_columns import parse_columns
from uwb_pose.formats.nassistant import find_nassistant, read_nassistant
from uwb_pose.formats.range_output import write_ranges
from uwb_pose.formats.range_request import RangeRequest
from uwb_pose.formats.range_table import find_range_table, read_range_table
from uwb_pose.formats.rostopic import find_dump
from uwb_pose.formats.rostopic_ranges import is_nlink, read_nlink_dump
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

__all__ = ["read_file", "read_ranges", "write_ranges"]

_CAPTURES = (".bin", ".dat", ".hex")
_BATCHES_PER_REPORT = 128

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
    if path.suffix.lower() in _CAPTURES and not request.columns:
        from uwb_pose.formats.capture import read_capture

        frames = read_capture(
            path, request.layout, dropped=request.dropped, progress=request.progress
        )
        return _to_the_end(frames, request)
    return _to_the_end(_read_rows(request), request)


def _to_the_end(batches: Iterator[Ranges], request: RangeRequest) -> Iterator[Ranges]:
    for batch in batches:
        if request.tag is not None and request.alone and not request.asked_for_tag:
            _log.warning("%s names its own tags, so --tag is not used", request.path)
        yield batch
        break
    yield from batches
    if request.progress:
        request.progress(1.0)


def _read_rows(request: RangeRequest) -> Iterator[Ranges]:
    with open_text(request.path) as file:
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
        if table := find_dwm1001(sheets):
            return table, read_dwm1001
    return find_range_table(sheets, request), read_range_table
