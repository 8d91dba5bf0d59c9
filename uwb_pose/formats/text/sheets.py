"""A text file or an .xlsx workbook as rows of cells.

The first rows are held, so that each form can look for its own.
"""

from __future__ import annotations

import csv
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.text.lines import TextFile, quoted

MAX_TITLE_ROWS = 100

Split = Callable[[Any], list[str]]  # of a line of text, or of a workbook's row

_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma after those that allow decimal commas
_EMPTY = ' \t,;|"\ufeff\xa0\0\x1a'
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's, which is no remark
_MOST_HELD = 1 << 20  # characters or cells
MAX_SHEET_SIZE = 2 << 30  # bytes, unpacked; sheets stream
MAX_PART_SIZE = 64 << 20  # of anything else, which is held in memory

NumberedRows = Iterator[tuple[int, list[str]]]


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
    sheets = read_sheets(file)
    if not sheets:
        raise UwbPoseError(f"{file.path}: no sheet is visible; show one")
    return [
        Sheet(f"{file.path}{f' sheet {quoted(title)}' * (len(sheets) > 1)}", "row", rows, [list])
        for title, rows in sheets.items()
    ]


def find_row(sheets: Sequence[Sheet], matches: Callable[[list[str]], bool]) -> Found | None:
    """Look among the first rows for one that `matches`. Nothing is used up unless one does."""
    found = [it for sheet in sheets if (it := _find_in(sheet, matches))]
    if len(found) > 1:
        raise several_tables([it.place.rpartition(" ")[0] for it in found])
    return found[0] if found else None


def several_tables(names: Sequence[str]) -> UwbPoseError:
    path, titles = names[0].partition(" sheet ")[0], (it.partition(" sheet ")[2] for it in names)
    return UwbPoseError(
        f"{path}: the sheets {' and '.join(titles)} each hold a table; keep or show one"
    )


def body(rows: Iterator[tuple[int, Any]], split: Split) -> NumberedRows:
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
                below = body(itertools.islice(sheet.rows, index + 1, None), split)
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


def read_sheets(file: TextFile) -> dict[str, NumberedRows]:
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
