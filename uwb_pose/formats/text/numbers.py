"""Numbers, units and device ids, as people and spreadsheets spell them."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.layout import MAX_DEVICE_ID

# How many of each unit make the SI one.
SECONDS = dict.fromkeys(("s", "sec", "secs", "seconds", "utc"), 1.0)
SECONDS |= {"ms": 1e3, "us": 1e6, "\u03bcs": 1e6, "ns": 1e9}
METRES = dict.fromkeys(("m", "metres", "meters"), 1.0) | {"cm": 100.0, "mm": 1000.0}
RADIANS = dict.fromkeys(("rad", "radians"), 1.0)
RADIANS |= dict.fromkeys(("deg", "degrees", "°"), 180 / math.pi)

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


def parse_id_of(kind: str, cell: str, is_hex: bool = False) -> int:
    """Read a "tag"'s id, also as T1, or an "anchor"'s. `is_hex` says how its column spells them."""
    plain = _plain(cell)
    if is_hex and _HEX.fullmatch(plain):
        return int(plain, 16)
    if is_hex and not plain.startswith("0x"):
        raise ValueError(f"{quoted(cell)} is not a hexadecimal id, as the others are")
    name = _NAMES[kind].fullmatch(plain)
    return int(name[1]) if name else parse_device_id(cell)


def is_hex_column(kind: str, cells: Mapping[str, list[str]], known: Collection[int] = ()) -> bool:
    """Judge one kind's ids as a whole, given both kinds'. A layout's `known` ones settle doubts."""
    plain = {name: [_plain(cell) for cell in column] for name, column in cells.items()}
    lettered = [name for name, column in plain.items() if _looks_hex(name, column)]
    # Beside anchor 1DB8, tag 5392 is hexadecimal too, and tag 12 is not.
    widths = {len(cell) for name in lettered for cell in plain[name]} - {1, 2}
    ids = set(plain[kind])
    is_hex = kind in lettered or all(len(it) in widths and _HEX.fullmatch(it) for it in ids)
    # Ids that the layout merely lacks must not flip the reading: 10 is not its anchor 16.
    likely, other = (_count_known(kind, ids, reading, known) for reading in (is_hex, not is_hex))
    must_flip = other > len(ids) / 2 and not likely
    return bool(ids) and is_hex != must_flip


def kind_named_by(cell: str) -> str | None:
    """Return "anchor" for A0, and "tag" for T1."""
    return next((kind for kind, name in _NAMES.items() if name.fullmatch(_plain(cell))), None)


def _looks_hex(kind: str, cells: list[str]) -> bool:
    lettered = [cell for cell in cells if _HEX.fullmatch(cell) and not cell.isdecimal()]
    # A2 among 10 and 11 is a number, and among 0 and 1 a name.
    if len(set(map(len, cells))) > 1 or len(lettered) >= len(cells) / 2:
        lettered = [cell for cell in lettered if not _NAMES[kind].fullmatch(cell)]
    return len(lettered) > _LETTERED * len(cells)


def _count_known(kind: str, cells: Collection[str], is_hex: bool, known: Collection[int]) -> int:
    hits = 0
    for cell in cells if known else ():
        with suppress(ValueError):
            hits += parse_id_of(kind, cell, is_hex) in known
    return hits


def _plain(cell: str) -> str:
    return tidy(cell).strip().lower()
