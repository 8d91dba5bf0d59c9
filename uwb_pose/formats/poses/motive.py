"""A rigid body's poses from the CSV export of OptiTrack Motive."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.bodies import choose_body
from uwb_pose.formats.poses.rows import PoseRow, pose_row
from uwb_pose.formats.text.headings import TIME, Column, squeezed
from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.formats.text.sheets import Found, Sheet, find_row
from uwb_pose.formats.text.table import BadRowError, Table
from uwb_pose.formats.text.times import TimeReader

_PER_METRE = {"meters": 1.0, "centimeters": 100.0, "millimeters": 1000.0}

_log = logging.getLogger(__name__)


def find_motive(sheets: Sequence[Sheet]) -> Found | None:
    found = find_row(sheets, _is_header)
    labels = {squeezed(cell) for row in found.above for cell in row[:2]} if found else set()
    return found if "formatversion" in labels or {"type", "name"} <= labels else None


def read_motive(path: Path, found: Found, body: str | None) -> tuple[Table, Iterator[PoseRow]]:
    """Stream the poses. The first line has pairs of key and value."""
    facts = {squeezed(key): value for row in found.above for key, value in pairwise(row[:100])}
    unit = facts.get("lengthunits", "")
    if (per_metre := _PER_METRE.get(squeezed(unit))) is None:
        raise UwbPoseError(f"{path}: Length Units is {quoted(unit)}; export it in Meters")
    bodies = _bodies(found)
    if not bodies:
        raise UwbPoseError(f"{path} holds no rigid body; export it with Rigid Bodies switched on")
    columns = bodies[choose_body(path, bodies, body)]
    position = [columns[f"position{axis}"] for axis in "xyz"]
    turn = [columns[name] for axis in "xyzw" if (name := f"rotation{axis}") in columns]
    if len(turn) < 4:
        _log.warning("%s: Euler angles are not read; export Rotation Type Quaternion", path)
        turn = []
    start = _start_time(facts.get("capturestarttime", ""))
    table = Table(found.place, {"time": Column(1, TIME, 1.0)}, (), found.below)

    def parse(row: list[str]) -> PoseRow:
        if len(row) <= max(position + turn):
            raise BadRowError("row with no pose", "the body's cells are missing")
        place = [value / per_metre for value in table.numbers([row[at] for at in position])]
        return pose_row(start + table.time(row), place, table.numbers([row[at] for at in turn]))

    return table, table.read(parse, "poses")


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 4 and squeezed(cells[0]) == "frame" and squeezed(cells[1])[:4] == "time"


def _bodies(found: Found) -> dict[str, dict[str, int]]:
    """Return each rigid body's columns, by names such as "positionx"."""
    labelled = {squeezed(row[1]): row for row in found.above if len(row) > 2}
    rows = labelled.get("type", []), labelled.get("name", []), found.above[-1], found.cells
    bodies: dict[str, dict[str, int]] = {}
    for index, (kind, name, quantity, axis) in enumerate(zip(*rows, strict=False)):
        if squeezed(kind) == "rigidbody":
            columns = bodies.setdefault(name.strip(), {})
            if (key := squeezed(quantity) + squeezed(axis)) in columns and squeezed(axis):
                raise UwbPoseError(
                    f"{found.place} {found.number}: two rigid bodies are named {quoted(name)}; "
                    "rename one"
                )
            columns[key] = index
    return {name: it for name, it in bodies.items() if all(f"position{a}" in it for a in "xyz")}


def _start_time(text: str) -> float:
    """The capture's start is local time, and like any time with no zone it is taken as UTC."""
    stamp = re.sub(r" (\d\d?)\D(\d\d)\D(\d\d)", r" \1:\2:\3", tidy(text).lower(), count=1)
    found = re.match(r"\s*\d{4}-\d\d-\d\d [\d:.,]+ ?(am|pm)?", stamp)
    try:
        return TimeReader().read(found[0]) if found else 0.0
    except ValueError:
        return 0.0
