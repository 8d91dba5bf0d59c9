"""Which column of a table holds what, and in which unit."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from uwb_pose.formats.helpers.text import tidy

# How many of each unit make the SI one.
SECONDS = dict.fromkeys(("s", "sec", "secs", "seconds", "utc"), 1.0)
SECONDS |= {"ms": 1e3, "us": 1e6, "\u03bcs": 1e6, "ns": 1e9}
METRES = dict.fromkeys(("m", "metres", "meters"), 1.0) | {"cm": 100.0, "mm": 1000.0}
RADIANS = dict.fromkeys(("rad", "radians"), 1.0)
RADIANS |= dict.fromkeys(("deg", "degrees", "°"), 180 / math.pi)
RADIANS_A_SECOND = RADIANS | {"rads": 1.0} | dict.fromkeys(("degs", "°s", "dps"), 180 / math.pi)

_LONGEST_NAME = 200


@dataclass(frozen=True)
class Heading:
    """A column that a reader understands."""

    name: str  # may refer to the pattern's groups
    pattern: str  # its spellings, in lower case, with letters and digits only
    units: Mapping[str, float] = field(default_factory=dict)


TIME = Heading("time", "t|time|(time)?stamp|datetime|.*headerstamp", SECONDS)
DATE = Heading("date", "date")


@dataclass(frozen=True)
class TableKind:
    headings: Sequence[Heading]
    is_complete: Callable[[Collection[str]], bool]  # whether these columns are enough
    wanted: str  # which columns are, in words
    may_lack_header: bool = False


@dataclass
class Column:
    index: int
    heading: Heading
    per_unit: float | None = None  # None where the file names no unit


def find_columns(cells: Sequence[str], kind: TableKind) -> dict[str, list[Column]]:
    """Return the known columns of a header row by name. Two columns may claim one name."""
    columns: dict[str, list[Column]] = {}
    for index, cell in enumerate(cells):
        if named := _recognise(words(cell), index, kind):
            columns.setdefault(named[0], []).append(named[1])
    for name, rivals in columns.items():
        if len(rivals) > 1:
            exact = [column for column in rivals if cells[column.index].strip().lower() == name]
            columns[name] = exact or rivals
    return columns


def words(cell: str) -> list[str]:
    """Split "YawDeg", "yaw_deg" and "Yaw (deg)" alike."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", tidy(cell[:_LONGEST_NAME]))
    return re.findall(r"[^\W_]+|°", spaced.lower())


def _recognise(parts: list[str], index: int, kind: TableKind) -> tuple[str, Column] | None:
    if not parts or parts[0].isdigit():
        return None
    for heading in kind.headings:
        # A unit is the last word, or the last two, as in "deg/s".
        ends = (at for at in (-1, -2) if len(parts) > -at and "".join(parts[at:]) in heading.units)
        end = next(ends, len(parts))
        if match := re.fullmatch(heading.pattern, "".join(parts[:end])):
            per_unit = heading.units.get("".join(parts[end:]))
            return match.expand(heading.name), Column(index, heading, per_unit)
    return None
