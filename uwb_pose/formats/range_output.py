"""Ranges to a long CSV."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.helpers.output import write_records
from uwb_pose.formats.range_table import LONG_COLUMNS, OPTIONAL_COLUMNS
from uwb_pose.ranges import Ranges

_LOOK_AHEAD = 200  # batches of a file, to see which columns it needs

_log = logging.getLogger(__name__)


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
