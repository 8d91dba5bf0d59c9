"""Finding the table in a file: its sheet or its separator, and its header under any title."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.helpers.headings import DATE, TIME, Column, TableKind, find_columns, words
from uwb_pose.formats.helpers.numbers import AmbiguousError, is_missing
from uwb_pose.formats.helpers.table import Table, filled_width, is_number
from uwb_pose.formats.helpers.text import TextFile, open_text, quoted
from uwb_pose.formats.helpers.workbook import NumberedRows, read_sheets

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")  # of a file that is otherwise YAML
MAX_TITLE_ROWS = 100
MAX_COLUMNS = 110_000

_Row = TypeVar("_Row", str, list[str])
_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma after those that allow decimal commas
_EMPTY = ' \t,;|"\ufeff\xa0\0\x1a'
_DATE = re.compile(r"\s*(\d+([-/.])\w+\2\d+|[^#]{0,40}\d:\d\d)")


class _NoTableError(UwbPoseError):
    """The file or sheet holds no table of the wanted kind."""


@contextmanager
def open_table(path: Path, kind: TableKind) -> Iterator[Table]:
    """Open a delimited text file or a workbook."""
    with open_text(path) as file, reading_table(file, kind) as table:
        yield table


@contextmanager
def reading_table(file: TextFile, kind: TableKind) -> Iterator[Table]:
    """Find the table in an open file. An ambiguous value in the block is blamed on its line."""
    table = _from_workbook(file, kind) if file.is_workbook else _from_text(file, kind)
    try:
        yield table
    except AmbiguousError as error:
        raise table.error(str(error)) from None


def _from_text(file: TextFile, kind: TableKind) -> Table:
    lines = ((number, line) for number, line in enumerate(file.lines(), 1) if line.strip(_EMPTY))
    splitters = [partial(_split, separator) for separator in _SEPARATORS]
    return _find(str(file.path), "line", lines, splitters, kind)


def _from_workbook(file: TextFile, kind: TableKind) -> Table:
    tables, faults = {}, []
    sheets = read_sheets(file)
    for title, rows in sheets.items():
        name = f"{file.path} sheet {quoted(title)}" if len(sheets) > 1 else str(file.path)
        try:
            tables[title] = _find(name, "row", rows, [list], kind)
        except _NoTableError as fault:
            faults.append(fault)
    # A table with the right header outranks bare numbers on another sheet.
    tables = {title: table for title, table in tables.items() if table.header} or tables
    if len(tables) > 1:
        names = " and ".join(map(quoted, tables))
        raise UwbPoseError(f"{file.path}: the sheets {names} each hold a table; keep or show one")
    if not tables:
        raise faults[0] if faults else UwbPoseError(f"{file.path}: no sheet is visible; show one")
    return tables.popitem()[1]


def _split(separator: str, line: str) -> list[str]:
    if '"' in line:
        # Line by line, so that a stray quote in a log costs one row and not all that follow.
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(None if separator == " " else separator)


def _find(
    name: str,
    unit: str,
    rows: Iterator[tuple[int, _Row]],
    splitters: Sequence[Callable[[_Row], list[str]]],
    kind: TableKind,
) -> Table:
    place = f"{name} {unit}"
    above: list[tuple[int, _Row]] = []
    nearest: tuple[int, int, list[str]] = (-1, 0, [])  # the row with the most known columns
    seen = 0
    for number, row in itertools.islice(rows, MAX_TITLE_ROWS + 1):
        for split in splitters:
            cells = split(row)
            seen += len(cells)
            if seen > MAX_COLUMNS:
                raise UwbPoseError(
                    f"{place} {number}: past the limit of {MAX_COLUMNS:,} cells up to the "
                    "header's end; check that this is the right file"
                )
            header = _header(cells)
            columns = find_columns(header, kind)
            if kind.is_complete(columns):
                single = _single(f"{place} {number}", header, columns)
                body = _after_units(place, _body(rows, split), single)
                body = _padded(body, header) if unit == "row" else body
                return Table(place, single, header, body)
            if _is_data(cells):
                titles = [(at, split(title)) for at, title in above]
                _check_no_header(place, titles, (number, cells), kind)
                body = _body(itertools.chain([(number, row)], rows), split)
                return Table(place, _bare_columns(cells), (), body)
            if len(columns) > nearest[0]:
                nearest = len(columns), number, cells
        above.append((number, row))
    if not above:
        raise _NoTableError(f"{name}: holds nothing; {kind.wanted}")
    raise _unknown_header(place, *nearest[1:], kind)


def _header(cells: list[str]) -> list[str]:
    cells = cells[cells[:1] == ["#"] : filled_width(cells)]  # "# time x y z ..." is one too
    # Motion capture heads its quaternion, w first, with one word over four columns.
    if [cell.strip().lower() for cell in cells[1:6]] == ["x", "y", "z", "rotation"]:
        return [*cells[:4], "qw", "qx", "qy", "qz"]
    return cells


def _single(where: str, header: list[str], columns: dict[str, list[Column]]) -> dict[str, Column]:
    for name, rivals in columns.items():
        if len(rivals) > 1:
            both = " and ".join(f"{c.index + 1} ({quoted(header[c.index])})" for c in rivals[:2])
            raise UwbPoseError(f"{where}: columns {both} both mean {name}; remove or rename one")
    return {name: rivals[0] for name, rivals in columns.items()}


def _body(rows: Iterator[tuple[int, _Row]], split: Callable[[_Row], list[str]]) -> NumberedRows:
    for number, row in rows:
        cells = split(row)
        if cells and not cells[0].startswith(("#", "```")):
            yield number, cells


def _padded(rows: NumberedRows, header: list[str]) -> NumberedRows:
    # A workbook does not store the empty cells at the end of a row.
    return ((number, row + [""] * (len(header) - len(row))) for number, row in rows)


def _after_units(place: str, rows: NumberedRows, columns: dict[str, Column]) -> NumberedRows:
    """Take the units from a row of them under the header, if there is one."""
    first = list(itertools.islice(rows, 1))
    cells = {at: "".join(words(cell)) for _, row in first for at, cell in enumerate(row)}
    units = [(column, cells.get(column.index, "")) for column in columns.values()]
    has_number = any(cell[:1].isdigit() for cell in cells.values())
    if has_number or not any(unit in column.heading.units for column, unit in units):
        return itertools.chain(first, rows)
    for column, unit in units:
        known = column.heading.units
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
        return {"date": Column(0, DATE), "time": Column(1, TIME)}
    return {"time": Column(0, TIME)}


def _check_no_header(
    place: str, titles: list[tuple[int, list[str]]], first: tuple[int, list[str]], kind: TableKind
) -> None:
    """Refuse to match columns by position under a header that may say otherwise."""
    for number, cells in titles:
        names = [cell for cell in _header(cells) if cell.strip()]
        is_remark = bool(cells) and cells[0].startswith("#") and not find_columns(names[:1], kind)
        if len(names) > max(2, filled_width(first[1]) / 2) and not is_remark:
            fault = _unknown_header(place, number, cells, kind)
            raise _NoTableError(f"{fault} (put # before a title)")
    if not kind.may_lack_header:
        raise _NoTableError(f"{place} {first[0]}: there is no header above; {kind.wanted}")


def _unknown_header(place: str, number: int, cells: list[str], kind: TableKind) -> _NoTableError:
    found = quoted(", ".join(cells[: filled_width(cells)]))
    return _NoTableError(f"{place} {number}: found {found}; {kind.wanted}")
