"""The one YAML reader: tolerant of how a file was typed, strict about what it says, and bounded."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import open_text, quoted, tidy
from uwb_pose.formats.text.numbers import choose_spellings, parse_device_id, parse_number

FLAGS = {"true": True, "yes": True, "on": True, "1": True}
FLAGS |= {"false": False, "no": False, "off": False, "0": False}
_DECIMAL_POINTS = "write decimals with a point, as 1.5"
MAX_YAML_SIZE = 8 << 20  # characters
MAX_YAML_VALUES = 500_000
MAX_YAML_DEPTH = 16

_NESTING = f"{MAX_YAML_DEPTH} nested levels"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TITLE_LINES = 20
_NEAR_KEY = 0.8  # difflib's ratio; a typo of a letter or two
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_FENCE = re.compile(r"^```+ *\w* *$")
_TIGHT_COLON = re.compile(r"^( *\w+):(?=\S)")
_BRACKETS = re.compile(r"[\[{][^\[\]{}]*[\]}]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")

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
        self.children.append(Entry(self.path, line, _name_under(self), kind, value))
        return self.children[-1]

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
        spelling = choose_spellings(cells)[kind]
        if spelling.is_hex:
            _log.warning("%s", self.error("reading the ids as hexadecimal"))
        ids = [key.device_id(spelling.read) for key, _ in pairs]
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
        """Read a list."""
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

    def number(self) -> float:
        """Read a finite number."""
        try:
            value = parse_number(self._scalar("a number"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._expected("a plain number with no unit, as 1.5")
        return value

    def device_id(self, read: Callable[[str], int] = parse_device_id) -> int:
        """Read a tag's or an anchor's id."""
        try:
            return read(self._scalar("a device id"))
        except ValueError as error:
            raise self.error(f"{error}; use the device's id, or check the indentation") from None

    def flag(self) -> bool:
        """Read true or false."""
        value = FLAGS.get(self._scalar("true or false").lower())
        if value is None:
            raise self._expected("true or false")
        return value

    def text(self) -> str:
        """Read text that is not empty."""
        return self._scalar("a name")

    def _scalar(self, wanted: str) -> str:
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


def read_yaml(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Entry]:
    """Read a file whose top level is a mapping with the given keys."""
    lines = _read_lines(path)
    _repair(path, lines)
    _blank_title(path, lines, required, optional)
    try:
        root = _compose(path, yaml.parse("\n".join(lines), _LOADER))
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # the scanner looks ahead, and may give up first
            raise _past_limit(path, _NESTING) from None
        marks = (mark for mark in (error.context_mark, error.problem_mark) if mark)
        numbers = sorted({min(mark.line + 1, len(lines)) for mark in marks})
        raise UwbPoseError(
            f"{path} line {' to '.join(map(str, numbers))}: not valid YAML ({error.problem}); "
            "check the indentation, the brackets and the colon after each key"
        ) from None
    if root is None:
        raise UwbPoseError(f"{path}: holds no keys; it needs {' and '.join(required)}")
    return root.fields(required, optional)


def _read_lines(path: Path) -> list[str]:
    lines: list[str] = []
    size = 0
    with open_text(path) as file:
        for line in file.lines():
            size += len(line) + 1
            if size > MAX_YAML_SIZE or len(lines) > MAX_YAML_VALUES:
                raise _past_limit(path, f"{MAX_YAML_SIZE >> 20} MiB or {MAX_YAML_VALUES:,} lines")
            lines.append(line)
    return lines


def _compose(path: Path, events: Iterable[Any]) -> Entry | None:
    """Build the tree here, not in PyYAML, to stop at a limit and to keep repeated keys."""
    root = None
    parents: list[Entry] = []
    labelled: dict[str, Entry] = {}
    for count, event in enumerate(events):
        if isinstance(event, yaml.CollectionEndEvent):
            parents.pop()
        if not isinstance(event, yaml.NodeEvent):
            continue
        if count > MAX_YAML_VALUES:
            raise _past_limit(path, f"{MAX_YAML_VALUES:,} keys and values")
        entry = _entry(path, event, _name_under(parents[-1]) if parents else "", labelled)
        if parents:
            parents[-1].children.append(entry)
        elif entry.kind != "value" or entry.value:
            if root is not None:
                raise entry.error("a second YAML document starts here; remove the '---' above")
            root = entry
        if isinstance(event, yaml.CollectionStartEvent):
            parents.append(entry)
            if len(parents) > MAX_YAML_DEPTH:
                raise _past_limit(f"{path} line {entry.line}", _NESTING)
    return root


def _entry(path: Path, event: Any, name: str, labelled: dict[str, Entry]) -> Entry:
    entry = Entry(path, event.start_mark.line + 1, name, "value")
    if isinstance(event, yaml.AliasEvent):
        source = labelled.get(event.anchor or "")
        if source is None:
            raise entry.error(f"*{event.anchor} refers to nothing above; write the value itself")
        # Shared, never copied, so that aliases of aliases cannot blow up.
        entry.kind, entry.value, entry.children = source.kind, source.value, source.children
        return entry
    if event.anchor:
        labelled[event.anchor] = entry
    if isinstance(event, yaml.CollectionStartEvent):
        entry.kind = "list" if isinstance(event, yaml.SequenceStartEvent) else "mapping"
    else:
        entry.value, entry.columns = event.value, (event.start_mark.column, event.end_mark.column)
    return entry


def _name_under(parent: Entry) -> str:
    if parent.kind == "list" or len(parent.children) % 2 == 0:
        return parent.name
    key = " ".join(parent.children[-1].value[:40].split())
    return f"{parent.name}: {key}" if parent.name else key


def _past_limit(where: Path | str, limit: str) -> UwbPoseError:
    return UwbPoseError(f"{where}: past the limit of {limit}; check that this is the right file")


def _repair(path: Path, lines: list[str]) -> None:
    """Mend what has one meaning to a person, and none or another to YAML. Line numbers hold."""
    for what, mend in _REPAIRS.items():
        changed = []
        for index, line in enumerate(lines):
            lines[index] = mended = mend(line)
            if mended != line and _without_comment(mended) != _without_comment(line):
                changed.append(index + 1)
        if changed:
            more = f" and {len(changed) - 1} more" * (len(changed) > 1)
            _log.warning("%s line %d%s: %s", path, changed[0], more, what)


def _without_comment(line: str) -> str:
    return line.partition("#")[0].rstrip()


def _commas_for_semicolons(line: str) -> str:
    def mend(match: re.Match[str]) -> str:
        text = match[0]
        return _DECIMAL_COMMA.sub(".", text).replace(";", ", ") if ";" in text else text

    return _BRACKETS.sub(mend, line) if ";" in line else line


_REPAIRS: dict[str, Callable[[str], str]] = {
    "ignoring a code fence": lambda line: _FENCE.sub("", line),
    "reading typographic signs as plain ones": lambda line: _UNPRINTABLE.sub("\ufffd", tidy(line)),
    "reading tabs as spaces": lambda line: line.expandtabs(4),
    "reading ';' as a comma, and ',' as a decimal point": _commas_for_semicolons,
    "adding the space that YAML needs after a colon": lambda line: _TIGHT_COLON.sub(r"\1: ", line),
}


def _blank_title(
    path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str]
) -> None:
    for index, line in enumerate(lines[:_TITLE_LINES]):
        text = _without_comment(line[:500]).strip()
        if not text or text.startswith(("---", "%")):
            continue
        if ":" in text or text.startswith(("{", "[", "-")):
            return
        if key := _setting_in(text, required, optional):
            raise UwbPoseError(
                f"{path} line {index + 1}: {quoted(line)} has no colon; "
                f"write '{key}: ...', or put # before a title"
            )
        _log.warning(
            "%s line %d: ignoring %s as a title; put # before it", path, index + 1, quoted(line)
        )
        lines[index] = ""


def _setting_in(text: str, required: Sequence[str], optional: Sequence[str]) -> str | None:
    """Return the key that a line may be meant to set, which must not fall back to its default."""
    words = re.findall(r"[\w.-]+", text.lower())
    for count in (1, 2):
        start = "_".join(words[:count])
        # A required key that is lost is missed anyway, so a title may well start with one.
        keys = [*required, *optional] if len(words) <= count + 1 else []
        has_value = any(re.match(r"-?\.?\d", word) for word in words[count : count + 2])
        keys = keys or list(optional if has_value or "=" in text else ())
        if close := get_close_matches(start[:100], keys, 1):
            return close[0]
    phrases = ("_".join(words[at : at + count]) for at in range(len(words)) for count in (1, 2))
    near = (key for it in phrases for key in get_close_matches(it, optional, 1, _NEAR_KEY))
    return next((key for key in near if "_" in key), "key" if "=" in text.strip("= ") else None)
