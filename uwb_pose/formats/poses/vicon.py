"""An object's poses from the CSV export of Vicon Tracker or Nexus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.bodies import choose_body
from uwb_pose.formats.poses.rows import PoseRow, pose_row
from uwb_pose.formats.text.headings import METRES, RADIANS, Column, Heading, squeezed
from uwb_pose.formats.text.lines import quoted
from uwb_pose.formats.text.numbers import parse_number
from uwb_pose.formats.text.sheets import Found, NumberedRows, Sheet, find_row
from uwb_pose.formats.text.table import BadRowError, Table, filled_width, is_number

_FRAME = Heading("frame", "frame")


def find_vicon(sheets: Sequence[Sheet]) -> Found | None:
    return find_row(sheets, lambda row: list(map(squeezed, row[:2])) == ["frame", "subframe"])


def read_vicon(path: Path, found: Found, body: str | None) -> tuple[Table, Iterator[PoseRow]]:
    """Stream the first section. Its times start at 0, as the file has no date."""
    where = f"{found.place} {found.number}"
    rates = [parse_number(row[0]) for row in found.above[-2::-1] if row and is_number(row[0])]
    if not rates or rates[0] <= 0:
        raise UwbPoseError(f"{where}: no row above gives the frame rate; export it again")
    bodies = _bodies(found.above[-1], found.cells)
    if not bodies:
        raise UwbPoseError(f"{where}: there is no TX, TY and TZ; export Objects or Segments alone")
    columns = bodies[choose_body(path, bodies, body)]
    turn = [name for name in ("rx", "ry", "rz", "rw") if name in columns]
    names = ["tx", "ty", "tz", *(turn if len(turn) >= 3 else [])]
    number, units = next(found.below, (found.number, []))
    per_unit = []
    for name in names:
        known = METRES if name[0] == "t" else RADIANS if len(turn) == 3 else {}
        unit = "".join(units[columns[name] :][:1])
        if known and squeezed(unit) not in known:
            raise UwbPoseError(
                f"{found.place} {number}: {name.upper()} has the unit {quoted(unit)}; "
                f"the row under the header must give one of {', '.join(known)}"
            )
        per_unit.append(known.get(squeezed(unit), 1.0))
    table = Table(found.place, {"frame": Column(0, _FRAME)}, (), _section(found.below))

    def parse(row: list[str]) -> PoseRow:
        if len(row) <= max(columns[name] for name in names):
            raise BadRowError("row with no pose", "the object's cells are missing")
        frame, *cells = table.numbers([row[0], *(row[columns[name]] for name in names)])
        values = [cell / unit for cell, unit in zip(cells, per_unit, strict=True)]
        if not math.isfinite(frame):
            raise ValueError(f"{quoted(row[0])} is not a frame's number")
        rotation = _quaternion(values[3:]) if len(values) == 6 else values[3:]
        return pose_row((frame - 1) / rates[0], values[:3], rotation)

    return table, table.read(parse, "poses")


def _bodies(names: list[str], header: list[str]) -> dict[str, dict[str, int]]:
    """A name, as "Global Angle robot:robot", stands over the first of its columns."""
    bodies: dict[str, dict[str, int]] = {}
    name = ""
    for index, heading in enumerate(header[2:], 2):
        if title := "".join(names[index : index + 1]).strip().removeprefix("Global Angle "):
            subject, _, segment = title.partition(":")
            name = subject if segment in ("", subject) else title
        bodies.setdefault(name, {}).setdefault(squeezed(heading), index)
    return {name: it for name, it in bodies.items() if {"tx", "ty", "tz"} <= it.keys()}


def _section(rows: NumberedRows) -> NumberedRows:
    """Stop at the title of the next section, such as Trajectories, whose columns mean otherwise."""
    for number, row in rows:
        if (filled_width(row) == 1 and squeezed(row[0]).isalpha()) or squeezed(row[0]) == "frame":
            return
        yield number, row


def _quaternion(vector: list[float]) -> list[float]:
    """Read a rotation vector, Vicon's "helical" form. A level body's Euler angles are the same."""
    angle = math.hypot(*vector)
    if not math.isfinite(angle):
        return [math.nan] * 4
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return [*(scale * part for part in vector), math.cos(angle / 2)]
