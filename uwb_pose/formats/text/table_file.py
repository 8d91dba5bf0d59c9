"""Finding the table in a file: its sheet or its separator, and its header under any title."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.headings import DATE, TIME, Column, TableKind, find_columns, words
from uwb_pose.formats.text.lines import open_text, quoted
from uwb_pose.formats.text.numbers import AmbiguousError, is_missing
from uwb_pose.formats.text.sheets import (
    MAX_TITLE_ROWS,
    NumberedRows,
    Sheet,
    body,
    several_tables,
    sheets_of,
)
from uwb_pose.formats.text.table import Table, filled_width, is_number

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")  # of a file that is otherwise YAML
MAX_COLUMNS = 110_000

_DATE = re.compile(r"\s*(\d+([-/.])\w+\2\d+|[^#]{0,40}\d:\d\d)")
_SHOWN = 160  # characters of a header in a message


class _NoTableError(UwbPoseError):
    """The file or sheet holds no table of the wanted kind."""


@contextmanager
def open_table(path: Path, kind: TableKind) -> Iterator[Table]:
    """Open a delimited text file or a workbook."""
    with open_text(path) as file, blaming(find_table(sheets_of(file), kind)) as table:
        yield table


@contextmanager
def blaming(table: Table) -> Iterator[Table]:
    """Blame an ambiguous value in the block on its line."""
    try:
        yield table
    except AmbiguousError as error:
        raise table.error(str(error)) from None


def find_table(sheets: Sequence[Sheet], kind: TableKind) -> Table:
    tables, faults = {}, []
    for sheet in sheets:
        try:
            tables[sheet.name] = _find(sheet, kind)
        except _NoTableError as fault:
            faults.append(fault)
    # A table with the right header outranks bare numbers on another sheet.
    tables = {name: table for name, table in tables.items() if table.header} or tables
    if len(tables) > 1:
        raise several_tables(list(tables))
    if not tables:
        raise faults[0]
    return tables.popitem()[1]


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
            # TUM has a remark or nothing for a header, and is in seconds however sparse its rows.
            is_tum = kind.is_tum and (not columns or (cells[0][:1] == "#" and "qw" in columns))
            slowest = math.inf if is_tum else kind.slowest
            from_here = body(itertools.chain([(number, row)], sheet.rows), split)
            if kind.is_complete(columns) and all(it.heading.name in columns for it in kind.named):
                single = _single(f"{place} {number}", header, columns)
                if not by_number or not all(_is_value(header[it.index]) for it in single.values()):
                    if by_number and len(single) == len(kind.named):
                        continue  # a title or a header, which numbers do not need
                    from_here = _after_units(place, body(sheet.rows, split), single)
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
