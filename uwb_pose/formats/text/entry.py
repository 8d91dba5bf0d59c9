"""A value of a settings file, which reads itself strictly and names its place in any error."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import quoted
from uwb_pose.formats.text.numbers import is_hex_column, is_number, parse_id_of, parse_number

MAX_COORDINATE = 1e8  # m, ten times the largest in UTM
FLAGS = {"true": True, "yes": True, "on": True, "1": True}
FLAGS |= {"false": False, "no": False, "off": False, "0": False}
_IN_METRES = "lengths are in metres"
_DECIMAL_POINTS = "write decimals with a point, as 1.5"

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class Entry:
    """A scalar, a list or a mapping. Scalars stay text, so YAML never takes 010 for eight."""

    path: Path
    line: int
    name: str  # the keys that lead here, as "anchors: 3"
    kind: str  # "value", "list" or "mapping"
    value: str = ""
    children: list[Entry] = field(default_factory=list)  # of a mapping: key, value, key, ...
    columns: tuple[int, int] = (0, 0)  # where a scalar starts and ends

    def error(self, message: str) -> UwbPoseError:
        """Return an error that names the file, the line and the key."""
        where = f"{self.path} line {self.line}"
        return UwbPoseError(": ".join(filter(None, (where, self.name, message))))

    def put(self, line: int, key: str, kind: str, value: str = "") -> Entry:
        """Add a value to a mapping, as a table does to pass the same checks as YAML."""
        self.children.append(Entry(self.path, line, self.name, "value", key))
        self.children.append(Entry(self.path, line, self.next_name(), kind, value))
        return self.children[-1]

    def next_name(self) -> str:
        """Return the name of the child that is added next: in a mapping, a value has its key's."""
        if self.kind == "list" or len(self.children) % 2 == 0:
            return self.name
        key = " ".join(self.children[-1].value[:40].split())
        return f"{self.name}: {key}" if self.name else key

    def fields(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Entry]:
        """Read a mapping with known keys. Letter case, spaces and hyphens do not matter."""
        known = [*required, *optional]
        found: dict[str, Entry] = {}
        for key, entry in self._pairs(f"the keys {', '.join(known)}"):
            name = re.sub(r"[ -]+", "_", key.value.strip().lower())
            if name not in known:
                raise key.error(f"unknown key {quoted(key.value)}; {_suggest(name, known)}")
            if name in found:
                raise key.error(f"{name} is also on line {found[name].line}; keep one of them")
            entry.line = key.line
            found[name] = entry
        for name in required:
            if name not in found:
                raise self.error(f"the key '{name}' is missing; add it")
        return found

    def by_id(self, beside: Entry | None = None) -> dict[int, Entry]:
        """Read tags or anchors by their ids. `beside` is the other kind, spelt the same way."""
        pairs = self._pairs("indented lines of 'id: value'")
        kind, other = ("tag", "anchor") if "tag" in self.name.lower() else ("anchor", "tag")
        groups = {kind: self.children, other: beside.children if beside else []}
        cells = {name: [key.value for key in group[::2]] for name, group in groups.items()}
        if is_hex := is_hex_column(kind, cells):
            _log.warning("%s", self.error("reading the ids as hexadecimal"))
        ids = [key.device_id(kind, is_hex) for key, _ in pairs]
        found: dict[int, Entry] = {}
        for device, (key, entry) in zip(ids, pairs, strict=True):
            if device in found:
                free = min(set(range(device, device + len(ids))).difference(ids))
                raise key.error(
                    f"id {device} is also on line {found[device].line}; "
                    f"each device needs its own id: did you mean {free}?"
                )
            found[device] = entry
        return found

    def items(self) -> list[Entry]:
        if self.kind != "list":
            raise self._expected("a list, in brackets or with '- ' before each item")
        return self.children

    def numbers(self, *counts: int) -> list[float]:
        """Read a list of finite numbers, whose length is one of `counts`."""
        wanted = f"{' or '.join(map(str, counts))} numbers in brackets, with commas between"
        if self.kind != "list":
            raise self._expected(wanted)
        if len(self.children) not in counts:
            hint = f", and {_DECIMAL_POINTS}" if len(self.children) > max(counts) else ""
            raise self.error(f"the list's length is {len(self.children)}; give {wanted}{hint}")
        values = [child.number() for child in self.children]
        if self._may_hold_decimal_commas():
            raise self.error(
                "a comma with no space after it may be a decimal comma; "
                f"{_DECIMAL_POINTS}, or put a space after each comma"
            )
        return values

    def number(self, least: float = -MAX_COORDINATE, most: float = MAX_COORDINATE) -> float:
        """Read a number within bounds."""
        if not is_number(self.text("a number")):
            raise self._expected("a plain number with no unit, as 1.5")
        if not least <= (value := parse_number(self.value)) <= most:
            raise self.error(f"{value:g} is not between {least:g} and {most:g}; {_IN_METRES}")
        return value

    def device_id(self, kind: str, is_hex: bool = False) -> int:
        """Read the id of a "tag" or an "anchor"."""
        try:
            return parse_id_of(kind, self.text("a device id"), is_hex)
        except ValueError as error:
            raise self.error(f"{error}; use the device's id, or check the indentation") from None

    def flag(self) -> bool:
        value = FLAGS.get(self.text("true or false").lower())
        if value is None:
            raise self._expected("true or false")
        return value

    def text(self, wanted: str = "a name") -> str:
        """Read text that is not empty."""
        if self.kind != "value" or self.value.strip() in ("", "~", "null"):
            raise self._expected(wanted)
        return self.value.strip()

    def _pairs(self, wanted: str) -> list[tuple[Entry, Entry]]:
        if self.kind != "mapping":
            raise self._expected(wanted)
        return list(zip(self.children[::2], self.children[1::2], strict=True))

    def _expected(self, wanted: str) -> UwbPoseError:
        found = f"a {self.kind}" if self.kind != "value" else self.value and quoted(self.value)
        return self.error(f"found {found or 'nothing'}; give {wanted}")

    def _may_hold_decimal_commas(self) -> bool:
        # [1,5, 2] reads as three whole numbers, but its spacing says 1.5 and 2.
        if any("." in child.value for child in self.children):
            return False
        pairs = zip(self.children, self.children[1:], strict=False)
        gaps = [b.columns[0] - a.columns[1] for a, b in pairs if a.line == b.line]
        return 1 in gaps and max(gaps) > 1


def _suggest(name: str, known: Sequence[str]) -> str:
    if name.isdigit():
        return f"check the indentation, and {_DECIMAL_POINTS}"
    close = get_close_matches(name[:100], known, 1)
    return f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(known)}"
