"""Finding the table in a text file or a workbook: its sheet or separator, and its header.

The first rows are held, so that each form can look for its own.
"""

import csv
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.text.lines import TextFile, open_text, quoted, tidy
from uwb_pose.formats.text.numbers import is_missing, is_number
from uwb_pose.formats.text.table import (
    Column,
    NumberedRows,
    Table,
    TableKind,
    filled_width,
    find_columns,
    words,
)

MAX_TITLE_ROWS = 100

Split = Callable[[Any], list[str]]  # of a line of text, or of a workbook's row

_Held = TypeVar("_Held")
_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma after those that allow decimal commas
_EMPTY = ' \t,;|"\ufeff\xa0\0\x1a'
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's, which is no remark
_MOST_HELD = 1 << 20  # characters or cells
MAX_SHEET_SIZE = 2 << 30  # bytes, unpacked; sheets stream
MAX_PART_SIZE = 64 << 20  # of anything else, which is held in memory

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")  # of a file that is otherwise YAML
MAX_COLUMNS = 110_000

_DATE = re.compile(r"\s*(\d+([-/.])\w+\2\d+|[^#]{0,40}\d:\d\d)")
_SHOWN = 160  # characters of a header in a message


class Sheet:
    """A text file, whose separator is not yet known, or one sheet of a workbook."""

    def __init__(
        self, name: str, unit: str, rows: Iterator[tuple[int, Any]], splits: Sequence[Split]
    ) -> None:
        self.name, self.splits = name, splits
        self.place = f"{name} {unit}"  # which a number completes
        self.is_text = unit == "line"
        self.head: list[tuple[int, Any]] = []
        size = 0
        for numbered in itertools.islice(rows, MAX_TITLE_ROWS + 1):
            self.head.append(numbered)
            if (size := size + len(numbered[1])) > _MOST_HELD:
                break
        self.rows = itertools.chain(self.head, rows)  # for one pass


@dataclass
class Found:
    """The row by which a form is known, and what stands around it."""

    place: str
    number: int
    cells: list[str]
    above: list[list[str]]
    below: NumberedRows


def sheets_of(file: TextFile) -> list[Sheet]:
    if not file.is_workbook:
        lines = ((at, line) for at, line in enumerate(file.lines(), 1) if line.strip(_EMPTY))
        return [Sheet(str(file.path), "line", lines, [partial(_split, it) for it in _SEPARATORS])]
    sheets = _read_workbook(file)
    if not sheets:
        raise UwbPoseError(f"{file.path}: no sheet is visible; show one")
    return [
        Sheet(f"{file.path}{f' sheet {quoted(title)}' * (len(sheets) > 1)}", "row", rows, [list])
        for title, rows in sheets.items()
    ]


def find_row(sheets: Sequence[Sheet], matches: Callable[[list[str]], bool]) -> Found | None:
    """Look among the first rows for one that `matches`. Nothing is used up unless one does."""
    found = {sheet.name: it for sheet in sheets if (it := _find_in(sheet, matches))}
    return _only(found) if found else None


def _only(by_sheet: dict[str, _Held]) -> _Held:
    if len(by_sheet) > 1:
        paths, _, titles = zip(*(name.partition(" sheet ") for name in by_sheet), strict=True)
        raise UwbPoseError(
            f"{paths[0]}: the sheets {' and '.join(titles)} each hold a table; keep or show one"
        )
    return by_sheet.popitem()[1]


def _body(rows: Iterator[tuple[int, Any]], split: Split) -> NumberedRows:
    """Split the rows, and leave out remarks."""
    for number, row in rows:
        cells = split(row)
        if cells and (not cells[0].startswith(("#", "```")) or _ERROR.fullmatch(cells[0])):
            yield number, cells


def _find_in(sheet: Sheet, matches: Callable[[list[str]], bool]) -> Found | None:
    for index, (number, row) in enumerate(sheet.head):
        for split in sheet.splits:
            if (cells := split(row)) and matches(cells):
                above = [split(row) for _, row in sheet.head[:index]]
                below = _body(itertools.islice(sheet.rows, index + 1, None), split)
                return Found(sheet.place, number, cells, above, below)
    return None


def _split(separator: str, line: str) -> list[str]:
    if '"' in line:
        # Line by line, so that a stray quote in a log costs one row and not all that follow.
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(None if separator == " " else separator)


def _read_workbook(file: TextFile) -> dict[str, NumberedRows]:
    """Return the rows that hold anything, for each visible sheet. A formula gives its value."""
    openpyxl = require("openpyxl", "xlsx")
    with _reading(file.path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        for part in zipfile.ZipFile(file.stream).infolist():
            limit = MAX_SHEET_SIZE if "worksheets/" in part.filename else MAX_PART_SIZE
            if part.file_size > limit:
                raise UwbPoseError(
                    f"{file.path}: unpacks past the limit of {limit >> 20} MiB; save it as .csv"
                )
        book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True)
    visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    return {sheet.title: _rows(file.path, sheet) for sheet in visible}


def _rows(path: Path, sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table
    with _reading(path):
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = ["" if value is None else str(value) for value in values]
            if any(map(str.strip, cells)):
                yield number, cells


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except UwbPoseError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise UwbPoseError(
            f"{path}: not a readable .xlsx workbook ({error!r:.100}); save it again, or as .csv"
        ) from None


class _NoTableError(UwbPoseError):
    """The file or sheet holds no table of the wanted kind."""


@contextmanager
def open_table(path: Path, kind: TableKind) -> Iterator[Table]:
    """Open a delimited text file or a workbook."""
    with open_text(path) as file:
        yield find_table(sheets_of(file), kind)


def find_table(sheets: Sequence[Sheet], kind: TableKind) -> Table:
    tables, faults = {}, []
    for sheet in sheets:
        try:
            tables[sheet.name] = _find(sheet, kind)
        except _NoTableError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0]
    # A table with the right header outranks bare numbers on another sheet.
    return _only({name: table for name, table in tables.items() if table.header} or tables)


def _find(sheet: Sheet, kind: TableKind) -> Table:
    place = sheet.place
    above: list[tuple[int, Any]] = []
    nearest: tuple[int, int, list[str]] = (-1, 0, [])  # the row with the most known columns
    by_number = bool(kind.named) and all(it.index is not None for it in kind.named)
    seen = 0
    for number, row in itertools.islice(sheet.rows, MAX_TITLE_ROWS + 1):
        for split in sheet.splits:
            cells = split(row)
            seen += len(cells)
            if seen > MAX_COLUMNS:
                raise UwbPoseError(
                    f"{place} {number}: past the limit of {MAX_COLUMNS:,} cells up to the "
                    "header's end; check that this is the right file"
                )
            header = _header(cells)
            columns = find_columns(header, kind)
            # TUM, with a remark or nothing for a header, and our own poses are in seconds.
            is_tum = kind.is_tum and (not columns or (cells[0][:1] == "#" and "qw" in columns))
            slowest = math.inf if is_tum or "var_x" in columns else kind.slowest
            from_here = _body(itertools.chain([(number, row)], sheet.rows), split)
            if kind.is_complete(columns) and all(it.heading.name in columns for it in kind.named):
                single = _single(f"{place} {number}", header, columns)
                if not by_number or not all(_is_value(header[it.index]) for it in single.values()):
                    if by_number and len(single) == len(kind.named):
                        continue  # a title or a header, which numbers do not need
                    from_here = _after_units(place, _body(sheet.rows, split), single)
                rows = from_here if sheet.is_text else _padded(from_here, header)
                return Table(place, single, header, rows, slowest)
            if _is_data(cells):
                titles = [(at, split(title)) for at, title in above]
                _check_no_header(place, titles, (number, cells), kind)
                return Table(place, _bare_columns(cells), (), from_here, slowest)
            if len(columns) > nearest[0]:
                nearest = len(columns), number, cells
        above.append((number, row))
    if not above:
        raise _NoTableError(f"{sheet.name}: holds nothing; {kind.wanted}")
    raise _unknown_header(place, *nearest[1:], kind)


def _is_value(cell: str) -> bool:
    """Whether a cell may be a time, an id or a number, as no heading is."""
    return bool(re.fullmatch(r"\W*(\d.*|[aAtT]\d+|[0-9a-fA-F]{4}|)\s*", cell))


def _header(cells: list[str]) -> list[str]:
    cells = cells[cells[:1] == ["#"] : filled_width(cells)]  # "# time x y z ..." is one too
    # Motion capture heads its quaternion, w first, with one word over four columns.
    if [cell.strip().lower() for cell in cells[1:6]] == ["x", "y", "z", "rotation"]:
        return [*cells[:4], "qw", "qx", "qy", "qz"]
    return cells


def _single(where: str, header: list[str], columns: dict[str, list[Column]]) -> dict[str, Column]:
    for name, candidates in columns.items():
        if len(candidates) > 1:
            both = " and ".join(
                f"{c.index + 1} ({quoted(header[c.index])})" for c in candidates[:2]
            )
            raise UwbPoseError(f"{where}: columns {both} both mean {name}; remove or rename one")
    return {name: candidates[0] for name, candidates in columns.items()}


def _padded(rows: NumberedRows, header: list[str]) -> NumberedRows:
    # A workbook does not store the empty cells at the end of a row.
    return ((number, row + [""] * (len(header) - len(row))) for number, row in rows)


def _after_units(place: str, rows: NumberedRows, columns: dict[str, Column]) -> NumberedRows:
    """Take the units from a row of them under the header, if there is one."""
    first = list(itertools.islice(rows, 1))
    cells = {at: "".join(words(cell)) for _, row in first for at, cell in enumerate(row)}
    units = [(column, cells.get(column.index, "")) for column in columns.values()]
    has_number = any(cell[:1].isdigit() for cell in cells.values())
    is_rule = not any(cells.values())  # dashes say that there is no unit
    if has_number or not (is_rule or any(unit in column.units for column, unit in units)):
        return itertools.chain(first, rows)
    for column, unit in units:
        known = column.units
        if known and unit and unit not in known:
            raise UwbPoseError(
                f"{place} {first[0][0]}: unknown unit {quoted(unit)}; use one of {', '.join(known)}"
            )
        column.per_unit = known.get(unit, column.per_unit)
    return rows


def _is_data(cells: list[str]) -> bool:
    """Whether a row has a time and then numbers, as no title has."""
    if len(cells) < 3 or not (is_number(cells[0]) or _DATE.match(cells[0])):
        return False
    values = [cell for cell in cells[len(_bare_columns(cells)) :][:30] if not is_missing(cell)]
    return len(values) >= 2 and sum(map(is_number, values)) >= 0.75 * len(values)


def _bare_columns(cells: list[str]) -> dict[str, Column]:
    if ":" not in cells[0] and ":" in cells[1]:
        return {"date": Column(0), "time": Column(1)}
    return {"time": Column(0)}


def _check_no_header(
    place: str, titles: list[tuple[int, list[str]]], first: tuple[int, list[str]], kind: TableKind
) -> None:
    """Refuse to match columns by position under a header that may say otherwise."""
    for number, cells in titles:
        names = [cell for cell in _header(cells) if cell.strip()]
        # A remark that has a word for each column, and a known one among them, is a header.
        telling = names if len(names) == filled_width(first[1]) else names[:1]
        is_remark = bool(cells) and cells[0].startswith("#") and not find_columns(telling, kind)
        if len(names) > max(2, filled_width(first[1]) / 2) and not is_remark:
            fault = _unknown_header(place, number, cells, kind)
            hint = "" if cells[0].startswith("#") else " (put # before a title)"
            raise _NoTableError(f"{fault}{hint}")
    if not kind.may_lack_header or kind.named:
        fix = "give --columns a number for every column" if kind.named else kind.wanted
        raise _NoTableError(f"{place} {first[0]}: there is no header above; {fix}")


def _unknown_header(place: str, number: int, cells: list[str], kind: TableKind) -> _NoTableError:
    header, fix = _header(cells), kind.wanted
    columns = find_columns(header, kind)
    if missing := [it.name for it in kind.named if it.heading.name not in columns]:
        fix = f"there is no column {quoted(missing[0])}, so check --columns"
    elif kind.advice:
        fix = kind.advice(columns)
    found = quoted(", ".join(cells[: filled_width(cells)]), _SHOWN)
    return _NoTableError(f"{place} {number}: found {found}; {fix}")


class Dump(Table):
    """What `rostopic echo -p` writes: a row for each message, and a header made from the first."""

    def __init__(self, found: Found) -> None:
        header = found.cells[: filled_width(found.cells)]
        self.fields = {_field(name): index for index, name in enumerate(header)}
        time = Column(self.fields["%time"], 1e9)
        super().__init__(found.place, {"time": time}, header, found.below)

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
    found = find_row(sheets, lambda row: _is_header(row) and wanted(list(map(_field, row))))
    return Dump(found) if found else None


def _is_header(cells: list[str]) -> bool:
    if "%" not in "".join(cells):
        return False
    names = [tidy(cell).strip().lower() for cell in cells]
    return "%time" in names and any(name.startswith("field.") for name in names)


def _field(name: str) -> str:
    return tidy(name).strip().lower().replace(" ", "_").removeprefix("field.")
