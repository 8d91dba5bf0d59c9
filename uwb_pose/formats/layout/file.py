"""The layout file, in YAML, as a table, or as a DWM1001 log."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from uwb_pose.formats.layout.table import read_layout_table
from uwb_pose.formats.ranges.log import find_log, read_log_layout
from uwb_pose.formats.text.lines import open_text
from uwb_pose.formats.text.sheets import sheets_of
from uwb_pose.formats.text.table_file import TABLE_SUFFIXES
from uwb_pose.formats.text.yaml_entry import Entry
from uwb_pose.formats.text.yaml_file import read_yaml
from uwb_pose.layout import Layout

MAX_ANCHORS = 10_000
MAX_TAGS = 256
MAX_LINKS = 100_000
MAX_COORDINATE = 1e8  # m, ten times the largest in UTM
LAYOUT_KEYS = ("anchors", "tags"), ("frame_id", "base_height", "swap_roles")  # required, optional


def load_layout(path: Path | str) -> Layout:
    """Read a layout. An error names the file, the line, the key and the fix."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".yaml", ".yml", ".xlsx") and os.path.isfile(path):  # noqa: PTH113
        with open_text(path) as file:
            if log := find_log(sheets_of(file)):
                return read_log_layout(log)
    if suffix in TABLE_SUFFIXES:
        return layout_from(read_layout_table(path, 2 * MAX_ANCHORS).fields(*LAYOUT_KEYS))
    return layout_from(read_yaml(path, *LAYOUT_KEYS))


def layout_from(found: dict[str, Entry]) -> Layout:
    """Build a layout from the values of `LAYOUT_KEYS`."""
    readers = {"frame_id": _frame_id, "base_height": _height, "swap_roles": Entry.flag}
    anchors = _positions(found["anchors"], found["tags"], MAX_ANCHORS)
    tags = _positions(found["tags"], found["anchors"], min(MAX_TAGS, MAX_LINKS // len(anchors)))
    options: dict[str, Any] = {
        key: read(found[key]) for key, read in readers.items() if key in found
    }
    return Layout(anchors, tags, **options)


def _positions(entry: Entry, beside: Entry, limit: int) -> dict[int, list[float]]:
    devices = entry.by_id(beside)
    if not devices:
        raise entry.error("there are none; give each device as 'id: [x, y, z]'")
    if len(devices) > limit:
        raise entry.error(
            f"{len(devices):,} are past the limit of {MAX_ANCHORS:,} anchors, {MAX_TAGS} tags "
            f"and {MAX_LINKS:,} links; list only the devices that this robot uses"
        )
    return {device: _position(position) for device, position in devices.items()}


def _position(entry: Entry) -> list[float]:
    if entry.kind == "mapping" and [key.value.lower() for key in entry.children[::2]] == ["z"]:
        raise entry.error(
            "this has a height but no place; give [x, y, z], or find it with 'uwb-pose survey'"
        )
    return [_bounded(entry, value) for value in entry.numbers(2, 3)]


def _height(entry: Entry) -> float:
    return _bounded(entry, entry.number())


def _bounded(entry: Entry, value: float) -> float:
    if abs(value) > MAX_COORDINATE:
        raise entry.error(f"{value:g} is past the limit of {MAX_COORDINATE:g}; give metres")
    return value


def _frame_id(entry: Entry) -> str:
    name = entry.text().removeprefix("/")  # tf2 refuses ROS 1's leading slash
    if not re.fullmatch(r"\w([\w/.-]{0,200}\w)?", name, re.ASCII):
        raise entry.error("not a frame's name; use letters, digits, '_' and '/', as in 'map'")
    return name
