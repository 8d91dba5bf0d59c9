"""A layout whose anchors may lack a place, as `survey` reads it, and the one that it writes."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import LAYOUT_KEYS, layout_from, load_layout
from uwb_pose.formats.text.output import replacing
from uwb_pose.formats.text.table_file import TABLE_SUFFIXES
from uwb_pose.formats.text.yaml_file import read_yaml
from uwb_pose.layout import Layout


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


def require_layout_name(path: Path) -> None:
    """Refuse a name under which the file would later be read as a table."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise UwbPoseError(f"a layout is written as YAML; end {path} in .yaml")


def save_layout(path: Path, layout: Layout, notes: Mapping[int, str]) -> None:
    """Write a layout, with a comment on each anchor in `notes`."""
    require_layout_name(path)
    with replacing(path) as stream:
        stream.writelines(line + "\n" for line in _lines(layout, notes))


def _lines(layout: Layout, notes: Mapping[int, str]) -> Iterator[str]:
    yield f"frame_id: {json.dumps(layout.frame_id)}"
    yield f"base_height: {layout.base_height}"
    if layout.swap_roles:
        yield "swap_roles: true"
    yield "anchors:"
    for anchor, position in layout.anchors.items():
        yield f"  {anchor}: {position}" + (f"  # {notes[anchor]}" if anchor in notes else "")
    yield "tags:"
    yield from (f"  {tag}: {position}" for tag, position in layout.tags.items())
