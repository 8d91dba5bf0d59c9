"""The columns that a reader understands, and which of them a header row has, in what units."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.table import SLOWEST, Column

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
class NamedColumn:
    """A column that the user has pointed out."""

    name: str  # its heading in the file, or its number from 1
    per_unit: float | None
    units: Mapping[str, float]

    @property
    def index(self) -> int | None:
        return int(self.name) - 1 if re.fullmatch("[1-9][0-9]{0,5}", self.name) else None

    def find(self, cells: Sequence[str]) -> list[Column]:
        found = [at for at, cell in enumerate(cells) if tidy(cell).strip() == tidy(self.name)]
        if not found and (name := squeezed(self.name)):
            found = [at for at, cell in enumerate(cells) if squeezed(cell) == name]
        if self.index is not None and not found:
            found = [self.index] * (self.index < len(cells))
        units = {at: self.units.get("".join(words(cells[at])[1:][-1:])) for at in found}
        return [Column(at, self.per_unit or units[at], self.units) for at in found]


@dataclass(frozen=True)
class TableKind:
    headings: Sequence[Heading]
    is_complete: Callable[[Collection[str]], bool]  # whether these columns are enough
    wanted: str  # which columns are, in words
    may_lack_header: bool = False
    is_tum: bool = False  # whether a table with no header is a TUM file
    slowest: float = SLOWEST
    named: Mapping[str, NamedColumn] = field(default_factory=dict)  # by role
    advice: Callable[[Collection[str]], str] | None = None  # for a header with only these columns

    def find(self, cells: Sequence[str]) -> dict[str, list[Column]]:
        """Return the known columns of a header row by name. Two columns may claim one name."""
        chosen = {role: named.find(cells) for role, named in self.named.items()}
        taken = {column.index for candidates in chosen.values() for column in candidates}
        columns: dict[str, list[Column]] = {}
        for index, cell in enumerate(cells):
            if index not in taken and (known := self._recognise(words(cell), index)):
                columns.setdefault(known[0], []).append(known[1])
        for name, candidates in columns.items():
            exact = [column for column in candidates if cells[column.index].strip().lower() == name]
            columns[name] = exact or candidates
        return {name: candidates for name, candidates in (columns | chosen).items() if candidates}

    def _recognise(self, parts: list[str], index: int) -> tuple[str, Column] | None:
        if not parts or parts[0].isdigit():
            return None
        for heading in self.headings:
            units = heading.units
            # A unit is the last word, or the last two, as in "deg/s".
            ends = (at for at in (-1, -2) if len(parts) > -at and "".join(parts[at:]) in units)
            end = next(ends, len(parts))
            if match := re.fullmatch(heading.pattern, "".join(parts[:end])):
                per_unit = units.get("".join(parts[end:]))
                return match.expand(heading.name), Column(index, per_unit, units)
        return None


def squeezed(cell: str) -> str:
    """Return a name in lower case, with its letters and digits only."""
    return "".join(words(cell))


def words(cell: str) -> list[str]:
    """Split "YawDeg", "yaw_deg" and "Yaw (deg)" alike."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", tidy(cell[:_LONGEST_NAME]))
    return re.findall(r"[^\W_]+|°", spaced.lower())
