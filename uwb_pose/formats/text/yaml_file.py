"""The one YAML reader: tolerant of how a file was typed, strict about what it says, and bounded."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.entry import Entry
from uwb_pose.formats.text.lines import TextFile, quoted, tidy

VERSION = 1  # of the files that state one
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
    found = root.fields(required, optional)
    if "version" in found and found["version"].number() != VERSION:
        raise found["version"].error(f"this release reads version {VERSION}; upgrade uwb_pose")
    return found


def _read_lines(path: Path) -> list[str]:
    lines: list[str] = []
    size = 0
    with TextFile(path) as file:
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
        entry = _entry(path, event, parents[-1].next_name() if parents else "", labelled)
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


def _with_commas(brackets: re.Match[str]) -> str:
    text = brackets[0]
    return _DECIMAL_COMMA.sub(".", text).replace(";", ", ") if ";" in text else text


_REPAIRS: dict[str, Callable[[str], str]] = {
    "ignoring a code fence": partial(_FENCE.sub, ""),
    "reading typographic signs as plain ones": lambda line: _UNPRINTABLE.sub("\ufffd", tidy(line)),
    "reading tabs as spaces": lambda line: line.expandtabs(4),
    "reading ';' as a comma, and ',' as a decimal point": partial(_BRACKETS.sub, _with_commas),
    "adding the space that YAML needs after a colon": partial(_TIGHT_COLON.sub, r"\1: "),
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
        where = f"{path} line {index + 1}"
        if key := _setting_in(text, required, optional):
            fix = f"write '{key}: ...', or put # before a title"
            raise UwbPoseError(f"{where}: {quoted(line)} has no colon; {fix}")
        _log.warning("%s: ignoring %s as a title; put # before it", where, quoted(line))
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
