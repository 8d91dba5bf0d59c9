"""Ranges from any recording, and to a long CSV."""

from __future__ import annotations

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bag_ranges import read_bag_ranges
from uwb_pose.formats.bags import is_bag
from uwb_pose.formats.helpers.output import write_records
from uwb_pose.formats.helpers.table_file import reading_table
from uwb_pose.formats.helpers.text import open_text
from uwb_pose.formats.range_table import (
    LEVEL_COLUMNS,
    LONG_COLUMNS,
    RANGE_TABLE,
    read_range_table,
)
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

_CAPTURES = (".bin", ".dat", ".hex")
_BATCHES_PER_REPORT = 128

_log = logging.getLogger(__name__)


def read_ranges(
    path: Path | str,
    layout: Layout | None = None,
    *,
    topic: str | None = None,
    dropped: Counter[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Ranges]:
    """Stream the batches of a table, a bag or a raw capture.

    `topic` chooses among a bag's topics. `dropped` counts unusable rows, messages or frames by
    reason, and `progress` is called with the fraction read.
    """
    path = Path(path)
    dropped = Counter() if dropped is None else dropped
    if is_bag(path, topic):
        return read_bag_ranges(path, topic, dropped, progress)
    if path.suffix.lower() in _CAPTURES:
        from uwb_pose.formats.capture import read_capture

        return read_capture(path, layout, dropped=dropped, progress=progress)
    return _read_table(path, layout, dropped, progress)


def _read_table(
    path: Path,
    layout: Layout | None,
    dropped: Counter[str],
    progress: Callable[[float], None] | None,
) -> Iterator[Ranges]:
    count = 0
    with open_text(path) as file, reading_table(file, RANGE_TABLE) as table:
        table.skipped = dropped
        for count, batch in enumerate(read_range_table(table, layout), start=1):
            if progress and count % _BATCHES_PER_REPORT == 0:
                progress(file.fraction_read())
            yield batch
        if not count:
            raise table.nothing_usable("ranges")
    if progress:
        progress(1.0)


def write_ranges(path: Path | str, batches: Iterable[Ranges], *, live: bool = False) -> int:
    """Write a long CSV, and return the number of batches. With none, nothing is written.

    The file appears when it is complete; with `live`, each batch reaches it at once instead.
    """
    path = Path(path)
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise UwbPoseError(f"cannot write ranges as {path.suffix}; end the name in .csv")
    batches = filter(len, batches)
    first = list(itertools.islice(batches, 1))
    with_levels = any(map(_has_levels, first))
    header = ",".join(LONG_COLUMNS + LEVEL_COLUMNS * with_levels) + "\n"
    records = _records(itertools.chain(first, batches), with_levels)
    return write_records(path, header, records, live=live)


def _has_levels(batch: Ranges) -> bool:
    return batch.first_path_db is not None or batch.received_db is not None


def _records(batches: Iterable[Ranges], with_levels: bool) -> Iterator[str]:
    warned = False
    for batch in batches:
        columns: list[Iterable[object]] = [
            batch.tag.tolist(),
            batch.anchor.tolist(),
            batch.range.tolist(),
        ]
        if with_levels:
            for levels in (batch.first_path_db, batch.received_db):
                values = [math.nan] * len(batch) if levels is None else levels.tolist()
                columns.append(["" if math.isnan(value) else f"{value:g}" for value in values])
        elif _has_levels(batch) and not warned:
            _log.warning("the first frame had no signal levels, so later ones are not recorded")
            warned = True
        row = f"{float(batch.time)!r},%d,%d,%.9g{',%s,%s' * with_levels}\n"
        yield "".join([row % cells for cells in zip(*columns, strict=True)])
