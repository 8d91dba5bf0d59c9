"""Device ids: decimal, bare hexadecimal or named, decided once for all of a column."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.formats.text.numbers import parse_device_id

_HEX = re.compile(r"[0-9a-f]{1,8}")
_NAMES = {
    "anchor": re.compile(r"(?:a|an|anchor)[ _-]?(\d{1,9})"),
    "tag": re.compile(r"(?:t|tag)[ _-]?(\d{1,9})"),
}
_LETTERED = 0.05  # the share of cells; fewer are junk in a decimal column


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
    """Judge the ids of each kind of device. `known` are a layout's, which settle any doubt."""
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


def _share_known(spelling: IdSpelling, cells: Iterable[str], ids: Collection[int]) -> float:
    hits = []
    for cell in cells:
        hits.append(False)
        with suppress(ValueError):
            hits[-1] = spelling.read(cell) in ids
    return sum(hits) / max(len(hits), 1)


def _plain(cell: str) -> str:
    return tidy(cell).strip().lower()
