"""The one YAML reader: tolerant of how a file was typed, strict about what it says, and bounded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import open_text
from uwb_pose.formats.text.yaml_entry import Entry
from uwb_pose.formats.text.yaml_repair import repair

MAX_YAML_SIZE = 8 << 20  # characters
MAX_YAML_VALUES = 500_000
MAX_YAML_DEPTH = 16

_NESTING = f"{MAX_YAML_DEPTH} nested levels"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Entry]:
    """Read a file whose top level is a mapping with the given keys."""
    lines = repair(path, _read_lines(path), required, optional)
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
