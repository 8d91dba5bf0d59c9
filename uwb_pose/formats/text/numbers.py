"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.layout import MAX_DEVICE_ID

_MISSING = re.compile(r"|-+|\?|n/?a|-?nan|none|null|#[a-z/0]+[!?]?", re.IGNORECASE)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")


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


def parse_device_id(text: str) -> int:
    """Read an id, also as 07, 7.0 or 0x1f, or raise ValueError."""
    plain = tidy(text).strip().lower()
    if re.fullmatch(r"[0-9a-f]{1,8}", plain) and not plain.isdecimal():  # 1E02 is not 100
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


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most fractions have, or None if there is no fraction."""
    marks = [match[1] for cell in cells if (match := _FRACTION.fullmatch(cell.strip()))]
    return max(".,", key=marks.count) if marks else None
