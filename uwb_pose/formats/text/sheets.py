"""A text file or a workbook as sheets of rows, whose first rows each form looks through."""

from __future__ import annotations

import csv
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.text.lines import NumberedRows, TextFile, quoted

_Split = Callable[[Any], list[str]]  # of a line of text, or of a workbook's row
_Held = TypeVar("_Held")
_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma after those that allow decimal commas
_EMPTY = ' \t,;|"\ufeff\xa0\0\x1a'
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's, which is no remark
_MAX_TITLE_ROWS = 100
_MOST_HELD = 1 << 20  # characters or cells
_MAX_SHEET_SIZE = 2 << 30  # bytes, unpacked; sheets stream
_MAX_PART_SIZE = 64 << 20  # of anything else, which is held in memory


class Sheet:
    """A text file, whose separator is not yet known, or one sheet of a workbook."""

    def __init__(self, name: str, rows: Iterator[tuple[int, Any]], *, is_text: bool) -> None:
        self.name, self.is_text = name, is_text
        self.place = f"{name} {'line' if is_text else 'row'}"  # which a number completes
        self.head: list[tuple[int, Any]] = []
        size = 0
        for numbered in itertools.islice(rows, _MAX_TITLE_ROWS + 1):
            self.head.append(numbered)
            if (size := size + len(numbered[1])) > _MOST_HELD:
                break
        self.rows = itertools.chain(self.head, rows)  # for one pass

    def first_rows(self) -> Iterator[HeadRow]:
        """Yield each row of the head, with each separator that it may have."""
        splits: list[_Split] = (
            [partial(_split, it) for it in _SEPARATORS] if self.is_text else [list]
        )
        rows = (HeadRow(self, index, split) for index in range(len(self.head)) for split in splits)
        return (row for row in rows if row.cells)


class HeadRow:
    """One of a sheet's first rows. The rows around it are split as it is."""

    def __init__(self, sheet: Sheet, index: int, split: _Split) -> None:
        self.sheet, self._index, self._split = sheet, index, split
        self.number, self.cells = sheet.head[index][0], split(sheet.head[index][1])

    def above(self) -> list[HeadRow]:
        return [HeadRow(self.sheet, index, self._split) for index in range(self._index)]

    def below(self, *, inclusive: bool = False) -> NumberedRows:
        """Yield the rest of the sheet, without remarks. That uses it up."""
        for number, row in itertools.islice(self.sheet.rows, self._index + (not inclusive), None):
            cells = self._split(row)
            if cells and (not cells[0].startswith(("#", "```")) or _ERROR.fullmatch(cells[0])):
                yield number, cells

    def error(self, message: str, kind: type[UwbPoseError] = UwbPoseError) -> UwbPoseError:
        return kind(f"{self.sheet.place} {self.number}: {message}")


def sheets_of(file: TextFile) -> list[Sheet]:
    if not file.stream.peek(4).startswith(b"PK\x03\x04"):  # a workbook is a zip archive
        lines = ((at, line) for at, line in enumerate(file.lines(), 1) if line.strip(_EMPTY))
        return [Sheet(str(file.path), lines, is_text=True)]
    sheets = _read_workbook(file)
    if not sheets:
        raise UwbPoseError(f"{file.path}: no sheet is visible; show one")
    return [
        Sheet(f"{file.path}{f' sheet {quoted(title)}' * (len(sheets) > 1)}", rows, is_text=False)
        for title, rows in sheets.items()
    ]


def find_row(sheets: Sequence[Sheet], matches: Callable[[list[str]], bool]) -> HeadRow | None:
    """Look among the first rows for one that `matches`."""
    firsts = (next((row for row in it.first_rows() if matches(row.cells)), None) for it in sheets)
    found = {row.sheet.name: row for row in firsts if row}
    return of_only_sheet(found) if found else None


def of_only_sheet(by_sheet: dict[str, _Held]) -> _Held:
    if len(by_sheet) > 1:
        paths, _, titles = zip(*(name.partition(" sheet ") for name in by_sheet), strict=True)
        raise UwbPoseError(
            f"{paths[0]}: the sheets {' and '.join(titles)} each hold a table; keep or show one"
        )
    return by_sheet.popitem()[1]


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
            limit = _MAX_SHEET_SIZE if "worksheets/" in part.filename else _MAX_PART_SIZE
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
