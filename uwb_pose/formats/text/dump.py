"""What `rostopic echo -p` writes: a row for each message, and a header made from the first."""

import math
import re
from collections.abc import Callable, Sequence

from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.sheets import HeadRow, Sheet, find_row
from uwb_pose.formats.text.table import Column, Table, filled_width


class Dump(Table):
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
