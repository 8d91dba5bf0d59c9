"""Finding a table: by a header of known columns, or with none at its first row of numbers."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import NumberedRows, TextFile, quoted, tidy
from uwb_pose.formats.text.numbers import SECONDS, is_missing, is_number
from uwb_pose.formats.text.sheets import HeadRow, Sheet, of_only_sheet, sheets_of
from uwb_pose.formats.text.table import SLOWEST, Column, Table, filled_width

_MAX_CELLS = 110_000
_LONGEST_NAME = 200
_DATE = re.compile(r"\s*(\d+([-/.])\w+\2\d+|[^#]{0,40}\d:\d\d)")
_NO_TIME = re.compile(r"(?i:nan|n/a)|#N/A|#[A-Z/0]+[!?]")  # in a row of data all the same
_VALUE = re.compile(r"\W*(\d.*|[aAtT]\d+|[0-9a-fA-F]{4}|)\s*")  # a time, an id or a number
_SHOWN = 160  # characters of a header in a message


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


class _NoTableError(UwbPoseError):
    """The file or sheet holds no table of the wanted kind."""


@contextmanager
def open_table(path: Path, kind: TableKind) -> Iterator[Table]:
    """Open a delimited text file or a workbook."""
    with TextFile(path) as file:
        yield find_table(sheets_of(file), kind)


def find_table(sheets: Sequence[Sheet], kind: TableKind) -> Table:
    tables, faults = {}, []
    for sheet in sheets:
        try:
            tables[sheet.name] = _find(sheet, kind)
        except _NoTableError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0]
    # A table with the right header outranks bare numbers on another sheet.
    return of_only_sheet({name: table for name, table in tables.items() if table.header} or tables)


def _find(sheet: Sheet, kind: TableKind) -> Table:
    by_number = bool(kind.named) and all(it.index is not None for it in kind.named.values())
    others: dict[int, HeadRow] = {}  # the first row with each count of known columns
    seen = 0
    for row in sheet.first_rows():
        if (seen := seen + len(row.cells)) > _MAX_CELLS:
            raise row.error(
                f"past the limit of {_MAX_CELLS:,} cells up to the header's end; "
                "check that this is the right file"
            )
        header = _header(row.cells)
        found = kind.find(header)
        # TUM, with a remark or nothing for a header, and our own poses are in seconds.
        is_tum = kind.is_tum and (not found or (row.cells[0][:1] == "#" and "qw" in found))
        slowest = math.inf if is_tum or "var_x" in found else kind.slowest
        if kind.is_complete(found) and kind.named.keys() <= found.keys():
            columns = _one_each(row, header, found)
            if by_number and all(_VALUE.fullmatch(header[it.index]) for it in columns.values()):
                rows = row.below(inclusive=True)
            elif by_number and len(columns) == len(kind.named):
                continue  # a title or a header, which numbers do not need
            else:
                rows = _after_units(sheet.place, row.below(), columns)
            if not sheet.is_text:  # a workbook does not store the empty cells at the end of a row
                rows = ((at, cells + [""] * (len(header) - len(cells))) for at, cells in rows)
            return Table(sheet.place, columns, header, rows, slowest)
        if _is_data(row.cells):
            _check_no_header(row, kind)
            rows = row.below(inclusive=True)
            return Table(sheet.place, _bare_columns(row.cells), (), rows, slowest)
        others.setdefault(len(found), row)
    if not others:
        raise _NoTableError(f"{sheet.name}: holds nothing; {kind.wanted}")
    raise _unknown_header(others[max(others)], kind)


def _header(cells: list[str]) -> list[str]:
    cells = cells[cells[:1] == ["#"] : filled_width(cells)]  # "# time x y z ..." is one too
    # Motion capture heads its quaternion, w first, with one word over four columns.
    if [cell.strip().lower() for cell in cells[1:6]] == ["x", "y", "z", "rotation"]:
        return [*cells[:4], "qw", "qx", "qy", "qz"]
    return cells


def _one_each(row: HeadRow, header: list[str], found: dict[str, list[Column]]) -> dict[str, Column]:
    for name, columns in found.items():
        if len(columns) > 1:
            both = " and ".join(f"{c.index + 1} ({quoted(header[c.index])})" for c in columns[:2])
            raise row.error(f"columns {both} both mean {name}; remove or rename one")
    return {name: column for name, (column,) in found.items()}


def _after_units(place: str, rows: NumberedRows, columns: dict[str, Column]) -> NumberedRows:
    """Take the units from a row of them under the header, if there is one."""
    first = list(itertools.islice(rows, 1))
    cells = {at: squeezed(cell) for _, row in first for at, cell in enumerate(row)}
    units = [(column, cells.get(column.index, "")) for column in columns.values()]
    has_number = any(cell[:1].isdigit() for cell in cells.values())
    is_rule = not any(cells.values())  # dashes say that there is no unit
    if has_number or not (is_rule or any(unit in column.units for column, unit in units)):
        return itertools.chain(first, rows)
    for column, unit in units:
        known = column.units
        if known and unit and unit not in known:
            raise UwbPoseError(
                f"{place} {first[0][0]}: unknown unit {quoted(unit)}; use one of {', '.join(known)}"
            )
        column.per_unit = known.get(unit, column.per_unit)
    return rows


def _is_data(cells: list[str]) -> bool:
    """Whether a row has a time and then numbers, as no title has."""
    time = cells[0]
    if len(cells) < 3 or not (is_number(time) or _DATE.match(time) or _NO_TIME.fullmatch(time)):
        return False
    values = [cell for cell in cells[len(_bare_columns(cells)) :][:30] if not is_missing(cell)]
    return len(values) >= 2 and sum(map(is_number, values)) >= 0.75 * len(values)


def _bare_columns(cells: list[str]) -> dict[str, Column]:
    if ":" not in cells[0] and ":" in cells[1]:
        return {"date": Column(0), "time": Column(1)}
    return {"time": Column(0)}


def _check_no_header(first: HeadRow, kind: TableKind) -> None:
    """Refuse to match columns by position under a header that may say otherwise."""
    width = filled_width(first.cells)
    for title in first.above():
        names = [cell for cell in _header(title.cells) if cell.strip()]
        if len(names) > max(2, width / 2):
            if not title.cells[0].startswith("#"):
                raise _unknown_header(title, kind, " (put # before a title)")
            # A remark that has a word for each column, and a known one among them, is a header.
            if kind.find(names if len(names) == width else names[:1]):
                raise _unknown_header(title, kind)
    if not kind.may_lack_header or kind.named:
        fix = "give --columns a number for every column" if kind.named else kind.wanted
        raise first.error(f"there is no header above; {fix}", _NoTableError)


def _unknown_header(row: HeadRow, kind: TableKind, hint: str = "") -> UwbPoseError:
    found = kind.find(_header(row.cells))
    fix = kind.advice(found) if kind.advice else kind.wanted
    if missing := [it.name for role, it in kind.named.items() if role not in found]:
        fix = f"there is no column {quoted(missing[0])}, so check --columns"
    shown = quoted(", ".join(row.cells[: filled_width(row.cells)]), _SHOWN)
    return row.error(f"found {shown}; {fix}{hint}", _NoTableError)
