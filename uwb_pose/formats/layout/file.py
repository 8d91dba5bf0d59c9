"""The layout file: in YAML, as a table of devices and settings, or as a DWM1001 log."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.ranges.log import find_log, read_log_layout
from uwb_pose.formats.text.entry import FLAGS, Entry
from uwb_pose.formats.text.header import Heading, TableKind, open_table, words
from uwb_pose.formats.text.lines import TextFile, quoted
from uwb_pose.formats.text.numbers import METRES, is_number, kind_named_by
from uwb_pose.formats.text.output import replacing
from uwb_pose.formats.text.sheets import sheets_of
from uwb_pose.formats.text.table import Table, filled_width
from uwb_pose.formats.text.yaml_file import read_yaml
from uwb_pose.layout import Layout

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")  # of a file that is otherwise YAML
MAX_ANCHORS = 10_000
MAX_TAGS = 256
MAX_LINKS = 100_000
LAYOUT_KEYS = ("anchors", "tags"), ("frame_id", "base_height", "swap_roles")  # required, optional
_LAYOUT_TABLE = TableKind(
    (
        Heading("kind", "kind|role|type"),
        Heading("is_anchor", "isanchor"),
        Heading("id", "(device)?id"),
        Heading(r"\1", "([xyz])", METRES),
    ),
    lambda names: all(name in names for name in ("id", "x", "y")),
    "a layout table has the header kind,id,x,y,z, or id,isAnchor,x,y,z",
)


def load_layout(path: Path | str) -> Layout:
    """Read a layout. An error names the file, the line, the key and the fix."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".yaml", ".yml", ".xlsx") and os.path.isfile(path):  # noqa: PTH113
        with TextFile(path) as file:
            if log := find_log(sheets_of(file)):
                return read_log_layout(log)
    if suffix in TABLE_SUFFIXES:
        return layout_from(_read_table(path).fields(*LAYOUT_KEYS))
    return layout_from(read_yaml(path, *LAYOUT_KEYS))


def layout_from(found: dict[str, Entry]) -> Layout:
    """Build a layout from the values of `LAYOUT_KEYS`."""
    anchors = _positions(found["anchors"], found["tags"], MAX_ANCHORS)
    tags = _positions(found["tags"], found["anchors"], min(MAX_TAGS, MAX_LINKS // len(anchors)))
    readers: Any = {"frame_id": _frame_id, "base_height": Entry.number, "swap_roles": Entry.flag}
    options = {key: read(found[key]) for key, read in readers.items() if key in found}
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
    return entry.numbers(2, 3)


def _frame_id(entry: Entry) -> str:
    name = entry.text().removeprefix("/")  # tf2 refuses ROS 1's leading slash
    if not re.fullmatch(r"\w([\w/.-]{0,200}\w)?", name, re.ASCII):
        raise entry.error("not a frame's name; use letters, digits, '_' and '/', as in 'map'")
    return name


def _read_table(path: Path) -> Entry:
    """Return what the same layout in YAML would give, so that one set of checks serves both."""
    groups: dict[str, Entry] = {}

    def add(row: list[str]) -> None:
        kind, value = _kind_and_value(table, row + [""] * len(table.header))
        if kind not in ("anchor", "tag"):
            root.put(table.line, kind, "value", value)
            return
        if kind not in groups:
            groups[kind] = root.put(table.line, f"{kind}s", "mapping")
        table.check_width(row)
        cells = [row[table.columns[axis].index] for axis in "xyz" if axis in table.columns]
        position = groups[kind].put(table.line, value, "list")
        for number in table.reader("xyz"[: max(2, filled_width(cells))])(row):
            position.children.append(Entry(path, table.line, position.name, "value", str(number)))

    with open_table(path, _LAYOUT_TABLE) as table:
        _check_heights_are_named(table)
        root = Entry(path, table.line, "", "mapping")
        list(table.read(add, "devices", fix="give each device its id, x, y and z"))
    return root


def _kind_and_value(table: Table, row: list[str]) -> tuple[str, str]:
    """Return "anchor" or "tag" and the device's id, or a setting's key and its value."""
    cells = {name: row[column.index].strip() for name, column in table.columns.items()}
    if "kind" in cells:
        kind = "_".join(words(cells["kind"]))
        if kind not in ("anchor", "tag") and (cells["x"] or cells["y"]):
            raise table.error(
                f"{quoted(kind)} has an x or a y; "
                "a device's kind is anchor or tag, and a setting has one value"
            )
        return kind, cells["id"]
    filled = [cell for cell in row if cell.strip()]
    if len(filled) == 2 and len(key := words(filled[0])) > 1:  # as base_height,0.1
        return "_".join(key), filled[1]
    if "is_anchor" in cells:
        flag = cells["is_anchor"].lower()
        if (flag := f"{table.number(flag):g}" if is_number(flag) else flag) not in FLAGS:
            raise table.error(f"isAnchor is {quoted(flag)}; write 1 for an anchor, and 0 for a tag")
        return "anchor" if FLAGS[flag] else "tag", cells["id"]
    if named := kind_named_by(cells["id"]):
        return named, cells["id"]
    raise table.error(
        f"nothing says whether {quoted(cells['id'])} is an anchor or a tag; "
        "add a column kind or isAnchor, or write ids as A0 and T1"
    )


def _check_heights_are_named(table: Table) -> None:
    """Refuse to let z default to 0 while a column of another name may hold it."""
    known = {column.index for column in table.columns.values()}
    for row in table.sample if "z" not in table.columns else ():
        for index, (name, cell) in enumerate(zip(table.header, row, strict=False)):
            if index not in known and is_number(cell):
                raise table.error(
                    f"the column {quoted(name)} holds numbers, and there is no z; "
                    "name the heights z, or add an empty z column"
                )


def load_survey_layout(path: Path) -> tuple[Layout, Mask]:
    """Return the layout and which anchors have a place. The others stand at x = y = 0."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        layout = load_layout(path)
        return layout, np.ones(len(layout.anchor_ids), dtype=bool)
    found, unplaced = read_yaml(path, *LAYOUT_KEYS), []
    for anchor, entry in found["anchors"].by_id(found["tags"]).items():
        if entry.kind == "mapping":
            height = entry.fields(("z",))["z"]
            zero = replace(height, kind="value", value="0.0")
            entry.kind, entry.children = "list", [zero, zero, height]
            unplaced.append(anchor)
    layout = layout_from(found)
    return layout, ~np.isin(layout.anchor_ids, unplaced)


def require_yaml_name(path: Path) -> None:
    """Refuse a name under which the file would later be read as a table."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise UwbPoseError(f"a layout or a calibration is written as YAML; end {path} in .yaml")


def save_yaml(path: Path, lines: Iterable[str]) -> None:
    require_yaml_name(path)
    with replacing(path) as stream:
        stream.writelines(line + "\n" for line in lines)


def save_layout(path: Path, layout: Layout, notes: Mapping[int, str]) -> None:
    """Write a layout, with a comment on each anchor in `notes`."""
    save_yaml(path, [f"frame_id: {json.dumps(layout.frame_id)}", *layout_lines(layout, notes)])


def layout_lines(layout: Layout, notes: Mapping[int, str]) -> Iterator[str]:
    yield f"base_height: {layout.base_height}"
    if layout.swap_roles:
        yield "swap_roles: true"
    yield "anchors:"
    for anchor, position in layout.anchors.items():
        yield f"  {anchor}: {position}" + (f"  # {notes[anchor]}" if anchor in notes else "")
    yield "tags:"
    yield from (f"  {tag}: {position}" for tag, position in layout.tags.items())
