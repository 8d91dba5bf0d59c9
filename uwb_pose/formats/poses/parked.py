"""The table of standstill logs, each with the pose at which it was taken."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from uwb_pose.formats.poses.table import PLANAR_HEADINGS, planar_pose
from uwb_pose.formats.text.headings import Heading, TableKind
from uwb_pose.formats.text.lines import original_bytes, quoted
from uwb_pose.formats.text.table import Table
from uwb_pose.formats.text.table_file import open_table

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950")
_PARKED_TABLE = TableKind(
    (Heading("file", "file(name)?|path|log|recording"), *PLANAR_HEADINGS),
    lambda names: all(name in names for name in ("file", "x", "y", "yaw")),
    "a table of parked poses has the header file,x,y,yaw_deg",
)


@dataclass(frozen=True)
class Parked:
    file: Path
    x: float  # m
    y: float  # m
    yaw: float  # rad


def read_parked(path: Path | str) -> list[Parked]:
    """Read the table. It is short and typed by hand, so a bad row is an error."""
    path = Path(path)
    found: list[Parked] = []
    lines: dict[Path, int] = {}
    with open_table(path, _PARKED_TABLE) as table:
        for row in table:
            try:
                table.check_width(row)
                pose = planar_pose(table, row)
            except ValueError as fault:
                raise table.error(f"{fault}; give each row a file, x, y and yaw") from None
            file = _locate(table, path.parent, row[table.columns["file"].index].strip())
            if (first := lines.setdefault(file.resolve(), table.line)) != table.line:
                raise table.error(f"{file.name} is also on line {first}; each log has one pose")
            found.append(Parked(file, *pose))
        if not found:
            raise table.nothing_usable("parked poses")
    return found


def _locate(table: Table, folder: Path, name: str) -> Path:
    # The table does not say which code page it is in, but the file that exists does.
    spellings = [name, *(original_bytes(name).decode(page, "replace") for page in _CODE_PAGES)]
    for spelling in spellings if name else ():
        file = folder / spelling.replace("\\", "/")
        if os.path.exists(file):  # noqa: PTH110 (Path.exists raises for a name that is too long)
            return file
    raise table.error(f"there is no file {quoted(name)}; name it from the table's folder, {folder}")
