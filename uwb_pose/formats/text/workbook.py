"""The sheets of an .xlsx workbook, as rows of text."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.text.lines import TextFile

MAX_SHEET_SIZE = 2 << 30  # bytes, unpacked; sheets stream
MAX_PART_SIZE = 64 << 20  # of anything else, which is held in memory

NumberedRows = Iterator[tuple[int, list[str]]]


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
