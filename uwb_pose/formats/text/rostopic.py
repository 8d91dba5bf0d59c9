"""What `rostopic echo -p` writes: a row for each message, under a header made from the first."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

from uwb_pose.formats.text.headings import TIME, Column
from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.sheets import Sheet, find_row
from uwb_pose.formats.text.table import Table, filled_width

_STAMP = "header.stamp"


class Dump:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.fields = {_field(name): index for index, name in enumerate(table.header)}

    def find(self, pattern: str) -> list[int]:
        """Return the columns of the fields that match, such as nodes0.dis."""
        return [index for name, index in self.fields.items() if re.fullmatch(pattern, name)]

    def time(self, row: list[str]) -> float:
        """Return the message's own stamp, or the time of receipt where it has none."""
        at = self.fields.get(_STAMP, len(row))
        stamp = self.table.number(row[at]) / 1e9 if at < len(row) else 0.0
        return stamp if 0 < stamp < math.inf else self.table.time(row)


def find_dump(sheets: Sequence[Sheet], wanted: Callable[[list[str]], bool]) -> Dump | None:
    """Return the dump, if its fields are `wanted`. Any other may still be a plain table."""
    found = find_row(sheets, lambda row: _is_header(row) and wanted(list(map(_field, row))))
    if not found:
        return None
    header = found.cells[: filled_width(found.cells)]
    at = [_field(name) for name in header].index("%time")
    return Dump(Table(found.place, {"time": Column(at, TIME, 1e9)}, header, found.below))


def _is_header(cells: list[str]) -> bool:
    if "%" not in "".join(cells):
        return False
    names = [tidy(cell).strip().lower() for cell in cells]
    return "%time" in names and any(name.startswith("field.") for name in names)


def _field(name: str) -> str:
    return tidy(name).strip().lower().replace(" ", "_").removeprefix("field.")
