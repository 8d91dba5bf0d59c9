"""A file as rows of cells, with its first rows held so that each form can look for its own."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import TextFile, quoted
from uwb_pose.formats.text.workbook import NumberedRows, read_sheets

MAX_TITLE_ROWS = 100

Split = Callable[[Any], list[str]]  # of a line of text, or of a workbook's row

_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma after those that allow decimal commas
_EMPTY = ' \t,;|"\ufeff\xa0\0\x1a'
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's, which is no remark
_MOST_HELD = 1 << 20  # characters or cells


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
