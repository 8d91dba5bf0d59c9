"""A table that is being read: its columns and their units, its rows, and the bad ones."""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from operator import truediv
from typing import TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import NumberedRows, tidy
from uwb_pose.formats.text.numbers import AmbiguousError, is_missing, is_number, parse_number
from uwb_pose.formats.text.sheets import HeadRow, Sheet, find_row
from uwb_pose.formats.text.times import TimeReader, choose_time_scale

SLOWEST = 2.0  # s between rows, commonly; times that step by more are in another unit
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_SAMPLE_ROWS = 200
_SAMPLE_TIMES = 24
_SAMPLE_CELLS = 200_000
_MOST_TYPED = 100_000  # rows of a table that is held whole

_Record = TypeVar("_Record")

_log = logging.getLogger(__name__)


@dataclass
class Column:
    index: int
    per_unit: float | None = None  # None where the file names no unit
    units: Mapping[str, float] = field(default_factory=dict)  # those that it may have


class BadRowError(ValueError):
    """A row that cannot be used. `reason` is a short label to count by."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Table:
    """Rows stream. Only the first few are held, as a `sample` that shows the file's habits."""

    def __init__(
        self,
        place: str,
        columns: dict[str, Column],
        header: Sequence[str],
        rows: NumberedRows,
        slowest: float = SLOWEST,
    ) -> None:
        self.place = place  # as "ranges.csv line", which a number completes
        self.columns = columns
        self.header = header  # empty if there is none; `columns` then has the time alone
        head = _take_sample(rows, columns.get("time"))
        self.sample = [row for _, row in head]
        self.line = head[0][0] if head else 1
        self._rows = itertools.chain(head, rows)
        self._usual_width = self._find_usual_width()
        self._decimal_mark = _find_decimal_mark(self.sample)
        self._times = TimeReader(self._decimal_mark)
        self._read_time = lru_cache(1)(self._times.read)  # a long table repeats each time
        if "time" in columns:
            self._choose_time_scale(columns["time"], slowest)

    def read(
        self,
        parse: Callable[[list[str]], _Record],
        what: str,
        dropped: Counter[str] | None = None,
        fix: str = "",
    ) -> Iterator[_Record]:
        """Yield what `parse` makes of each row, and skip those for which it raises ValueError.

        `dropped` counts those by reason, or else a warning gives their number. A table that is
        typed by hand has a `fix` for a bad row, which is then an error.
        """
        faults: dict[str, str] = {}  # the first of each kind
        skipped = Counter[str]() if dropped is None else dropped
        usable = said = 0
        for self.line, row in self._rows:  # noqa: B020
            try:
                record = parse(row)
            except AmbiguousError as error:
                raise self.error(str(error)) from None
            except ValueError as fault:
                if fix:
                    raise self.error(f"{fault}; {fix}") from None
                reason = fault.reason if isinstance(fault, BadRowError) else "unreadable row"
                faults.setdefault(reason, str(self.error(str(fault))))
                skipped[reason] += 1
            else:
                usable += 1
                if fix and usable > _MOST_TYPED:
                    raise self.error(f"past the limit of {_MOST_TYPED:,} rows; list fewer {what}")
                yield record
            # Warnings wait for a usable row. With none, one error says it all.
            while usable and said < len(faults):
                _log.warning("%s; such rows are skipped", list(faults.values())[said])
                said += 1
        if not usable:
            raise self.nothing_usable(what, *faults.values())
        if dropped is None and skipped.total() > 1:
            _log.warning("%s", self.error(f"the table ends, with {skipped.total()} rows skipped"))

    def name_columns(self, columns: dict[str, Column]) -> None:
        """Add the columns that a format fixes by position, in place of a header."""
        self.columns |= columns
        self.header = list(self.columns)
        self._usual_width = len(self.header)

    def check_width(self, row: list[str]) -> None:
        """Raise BadRowError if the row's cells may not stand under their own headings."""
        width = len(self.header)
        if len(row) < self._usual_width:
            raise BadRowError("short row", f"{len(row)} cells for {width} columns")
        if len(row) > width and (count := filled_width(row)) > width:
            raise BadRowError("long row", f"{count} cells for {width} columns (decimal commas?)")

    def time(self, row: list[str]) -> float:
        """Return the row's time in seconds."""
        cell = row[self.columns["time"].index]
        if "date" in self.columns and len(cell) < 19 and ":" in cell:
            cell = f"{row[self.columns['date'].index].removesuffix(' 00:00:00')} {cell.strip()}"
        return self._read_time(cell)

    def reader(self, names: Iterable[str]) -> Callable[[list[str]], list[float]]:
        """Return what reads a row's numbers in the named columns, in SI units."""
        columns = [self.columns[name] for name in names]
        indexes, per_unit = [it.index for it in columns], [it.per_unit or 1 for it in columns]
        return lambda row: list(map(truediv, self.numbers([row[at] for at in indexes]), per_unit))

    def numbers(self, cells: Sequence[str]) -> list[float]:
        """Return the cells as numbers, with NaN for an empty one, or raise ValueError."""
        try:
            if self._decimal_mark != ",":
                return list(map(float, cells))
            if "." not in "".join(cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        return [self.number(cell) if cell else math.nan for cell in cells]

    def number(self, cell: str) -> float:
        """Return one cell as a number, with NaN for an empty one, or raise ValueError."""
        if self._decimal_mark != ",":
            with suppress(ValueError):
                return float(cell)
        return math.nan if is_missing(cell) else parse_number(cell, self._decimal_mark)

    def error(self, message: str) -> UwbPoseError:
        """Return an error that names the file and the current line."""
        return UwbPoseError(f"{self.place} {self.line}: {message}")

    def nothing_usable(self, what: str, *faults: str) -> UwbPoseError:
        """Return the error for a table that gave nothing."""
        cause = faults[0] if faults else self.error("the table ends")
        return UwbPoseError(f"{cause}, and no row holds usable {what}; check how it was saved")

    def _choose_time_scale(self, column: Column, slowest: float) -> None:
        values, cells = [], [row[column.index] for row in self.sample if len(row) > column.index]
        if slowest == math.inf and all(cell.strip().isdecimal() for cell in cells):
            slowest = SLOWEST  # a device's counter, whatever the format says
        for cell in cells:
            if ":" not in cell:
                with suppress(ValueError, AmbiguousError):
                    values.append(self.number(cell))
        finite = [value for value in values if math.isfinite(value)]
        self._times.scale = scale = choose_time_scale(finite, column.per_unit, slowest)
        if scale.remark and not (slowest == math.inf and scale.seconds(1) == 1):
            _log.warning("%s", self.error(scale.remark))

    def _find_usual_width(self) -> int:
        """Return how many cells a row needs. It may leave out notes at its end, but no number."""
        known = max(column.index for column in self.columns.values()) + 1
        beyond = (cell for row in self.sample for cell in row[known : len(self.header)])
        return len(self.header) if any(map(is_number, beyond)) else known


class Dump(Table):
    """What `rostopic echo -p` writes: a row for each message, and a header made from the first."""

    def __init__(self, row: HeadRow) -> None:
        header = row.cells[: filled_width(row.cells)]
        self.fields = {name.removeprefix("field."): at for at, name in enumerate(_names(header))}
        time = Column(self.fields["%time"], 1e9)
        super().__init__(row.sheet.place, {"time": time}, header, row.below())

    def find(self, *patterns: str) -> list[int]:
        """Return the columns of the fields that match each pattern, such as nodes0.dis."""
        fields = self.fields.items()
        return [at for pattern in patterns for name, at in fields if re.fullmatch(pattern, name)]

    def time(self, row: list[str]) -> float:
        """Return the message's own stamp, or the time of receipt where it has none."""
        at = self.fields.get("header.stamp", len(row))
        stamp = self.number(row[at]) / 1e9 if at < len(row) else 0.0
        return stamp if 0 < stamp < math.inf else super().time(row)


def find_dump(sheets: Sequence[Sheet], wanted: Callable[[list[str]], bool]) -> Dump | None:
    """Return the dump, if its fields are `wanted`. Any other may still be a plain table."""

    def is_header(cells: list[str]) -> bool:
        names = _names(cells) if "%" in "".join(cells) else []
        fields = [name.removeprefix("field.") for name in names]
        return "%time" in names and fields != names and wanted(fields)

    found = find_row(sheets, is_header)
    return Dump(found) if found else None


def _names(header: list[str]) -> list[str]:
    return [tidy(cell).strip().lower().replace(" ", "_") for cell in header]


def _take_sample(rows: NumberedRows, time: Column | None) -> list[tuple[int, list[str]]]:
    """Take enough rows to show the pace of the times, of which a long table has few."""
    sample: list[tuple[int, list[str]]] = []
    cells = times = 0
    at = slice(time.index, time.index + 1) if time else slice(0)
    for numbered in rows:
        times += not sample or numbered[1][at] != sample[-1][1][at]
        sample.append(numbered)
        cells += len(numbered[1])
        enough = len(sample) >= _SAMPLE_ROWS and (not time or times >= _SAMPLE_TIMES)
        if enough or cells > _SAMPLE_CELLS:
            break
    return sample


def _find_decimal_mark(sample: list[list[str]]) -> str | None:
    """Return the mark that most fractions have, or None if there is no fraction."""
    cells = (cell.strip() for row in sample[:20] for cell in row[:100])
    marks = [match[1] for cell in cells if (match := _FRACTION.fullmatch(cell))]
    return max(".,", key=marks.count) if marks else None


def filled_width(row: Sequence[str]) -> int:
    """Return the number of cells up to the last that holds anything."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width
