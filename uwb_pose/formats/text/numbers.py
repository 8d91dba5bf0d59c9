"""Numbers and device ids, as people and spreadsheets spell them."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.layout import MAX_DEVICE_ID

_MISSING = re.compile(r"|-+|\?|n/?a|-?nan|none|null|#[a-z/0]+[!?]?", re.IGNORECASE)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_HEX = re.compile(r"[0-9a-f]{1,8}")
_NAMES = {
    "anchor": re.compile(r"(?:a|an|anchor)[ _-]?(\d{1,9})"),
    "tag": re.compile(r"(?:t|tag)[ _-]?(\d{1,9})"),
}
_LETTERED = 0.05  # the share of cells; fewer are junk in a decimal column


class AmbiguousError(Exception):
    """A value has two readings. Unlike junk it must not be skipped, since more will follow."""


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return bool(_MISSING.fullmatch(tidy(text).strip()))


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Read a number, or raise ValueError. `decimal_mark` is what the rest of the file uses."""
    plain = tidy(text).strip()
    if negative := _NEGATIVE.fullmatch(plain):
        plain = "-" + (negative[1] or negative[2])
    if grouped := _GROUPED.fullmatch(plain):
        whole, separator, fraction = grouped.groups()
        if fraction or separator in "' " or whole.count(separator) > 1:
            plain = f"{whole.replace(separator, '')}.{fraction or 0}"
        elif decimal_mark not in (None, separator):
            raise AmbiguousError(
                f"the '{separator}' in {quoted(text)} may mark decimals or thousands, as other "
                f"numbers here have a decimal '{decimal_mark}'; use one mark throughout"
            )
    try:
        return float(plain.replace(",", "."))
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a number") from None


def is_number(text: str) -> bool:
    try:
        return math.isfinite(parse_number(text))
    except ValueError:
        return False


def parse_device_id(text: str) -> int:
    """Read an id, also as 07, 7.0 or 0x1f, or raise ValueError."""
    plain = _plain(text)
    if _HEX.fullmatch(plain) and not plain.isdecimal():  # 1E02 is not 100
        raise ValueError(
            f"{quoted(text)} is not an id here; if it is hexadecimal, put 0x before it"
        )
    try:
        value = int(plain, 16) if plain.startswith("0x") else parse_number(plain)
    except ValueError:
        value = -1
    if not 0 <= value <= MAX_DEVICE_ID or value != int(value):
        raise ValueError(f"{quoted(text)} is not an id, a whole number from 0 to {MAX_DEVICE_ID}")
    return int(value)


@dataclass(frozen=True)
class IdSpelling:
    """How one column spells ids. `0x1f` is hexadecimal in any of them."""

    kind: str  # "tag" or "anchor"
    is_hex: bool = False

    def read(self, cell: str) -> int:
        """Return the id, or raise ValueError."""
        plain = _plain(cell)
        if self.is_hex and _HEX.fullmatch(plain):
            return int(plain, 16)
        if self.is_hex and not plain.startswith("0x"):
            raise ValueError(f"{quoted(cell)} is not a hexadecimal id, as the others are")
        if name := _NAMES[self.kind].fullmatch(plain):
            return int(name[1])
        return parse_device_id(cell)


def choose_spellings(
    cells: dict[str, list[str]], known: Mapping[str, Collection[int]] | None = None
) -> dict[str, IdSpelling]:
    """Judge each kind's column of ids as a whole. `known` are a layout's, which settle doubts."""
    plain = {kind: [_plain(cell) for cell in column] for kind, column in cells.items()}
    lettered = {kind: _looks_hex(kind, column) for kind, column in plain.items()}
    # Beside anchor 1DB8, tag 5392 is hexadecimal too, and tag 12 is not.
    widths = {len(cell) for kind in plain if lettered[kind] for cell in plain[kind]} - {1, 2}
    spellings = {}
    for kind, column in plain.items():
        is_hex = lettered[kind] or all(len(it) in widths and _HEX.fullmatch(it) for it in column)
        candidates = IdSpelling(kind, bool(column) and is_hex), IdSpelling(kind, not is_hex)
        ids = known[kind] if known else ()
        # Ids that the layout merely lacks must not flip the reading: 10 is not its anchor 16.
        likely, other = (_share_known(candidate, set(column), ids) for candidate in candidates)
        spellings[kind] = candidates[other > 0.5 and likely == 0]
    return spellings


def kind_named_by(cell: str) -> str | None:
    """Return "anchor" for A0, and "tag" for T1."""
    return next((kind for kind, name in _NAMES.items() if name.fullmatch(_plain(cell))), None)


def _looks_hex(kind: str, cells: list[str]) -> bool:
    lettered = [cell for cell in cells if _HEX.fullmatch(cell) and not cell.isdecimal()]
    # A2 among 10 and 11 is a number, and among 0 and 1 a name.
    if len(set(map(len, cells))) > 1 or len(lettered) >= len(cells) / 2:
        lettered = [cell for cell in lettered if not _NAMES[kind].fullmatch(cell)]
    return len(lettered) > _LETTERED * len(cells)


def _share_known(spelling: IdSpelling, cells: Collection[str], ids: Collection[int]) -> float:
    hits = 0
    for cell in cells:
        with suppress(ValueError):
            hits += spelling.read(cell) in ids
    return hits / max(len(cells), 1)


def _plain(cell: str) -> str:
    return tidy(cell).strip().lower()
