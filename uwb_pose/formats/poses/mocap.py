"""A body's poses from the CSV exports of OptiTrack Motive, and of Vicon Tracker or Nexus."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.rows import PoseRow, choose_body, pose_row
from uwb_pose.formats.text.header import squeezed
from uwb_pose.formats.text.lines import NumberedRows, quoted, tidy
from uwb_pose.formats.text.numbers import METRES, RADIANS, is_number, parse_number
from uwb_pose.formats.text.sheets import HeadRow, Sheet, find_row
from uwb_pose.formats.text.table import BadRowError, Column, Table, filled_width
from uwb_pose.formats.text.times import TimeReader

_PER_METRE = {"meters": 1.0, "centimeters": 100.0, "millimeters": 1000.0}
_MOTIVE_POSITION = ("positionx", "positiony", "positionz")

_log = logging.getLogger(__name__)


def read_motive(path: Path, sheets: Sequence[Sheet], body: str | None) -> Iterator[PoseRow] | None:
    """Stream the poses, if this is such a file. The first line has pairs of key and value."""
    found = find_row(sheets, _is_header)
    above = [row.cells for row in found.above()] if found else []
    labels = {squeezed(cell) for row in above for cell in row[:2]}
    if not found or not ("formatversion" in labels or {"type", "name"} <= labels):
        return None
    facts = {squeezed(key): value for row in above for key, value in pairwise(row[:100])}
    unit = facts.get("lengthunits", "")
    if (per_metre := _PER_METRE.get(squeezed(unit))) is None:
        raise UwbPoseError(f"{path}: Length Units is {quoted(unit)}; export it in Meters")
    bodies = _motive_bodies(above, found)
    if not bodies:
        raise UwbPoseError(f"{path} holds no rigid body; export it with Rigid Bodies switched on")
    columns = bodies[choose_body(path, bodies, body)]
    turn = [name for axis in "xyzw" if (name := f"rotation{axis}") in columns]
    if len(turn) < 4:
        _log.warning("%s: Euler angles are not read; export Rotation Type Quaternion", path)
        turn = []
    wanted = {name: Column(columns[name], per_metre) for name in _MOTIVE_POSITION}
    wanted |= {name: Column(columns[name]) for name in turn}
    start = _start_time(facts.get("capturestarttime", ""))
    table = Table(found.sheet.place, {"time": Column(1, 1.0)} | wanted, (), found.below())
    return _poses(table, list(wanted), lambda row: start + table.time(row))


def _poses(table: Table, names: list[str], time: Callable[[list[str]], float]) -> Iterator[PoseRow]:
    """`names` are the columns of a position, and of a quaternion, a rotation vector or neither."""
    read, last = table.reader(names), max(table.columns[name].index for name in names)

    def parse(row: list[str]) -> PoseRow:
        if len(row) <= last:
            raise BadRowError("row with no pose", "the body's cells are missing")
        x, y, z, *turn = read(row)
        return pose_row(time(row), (x, y, z), _quaternion(turn) if len(turn) == 3 else turn)

    return table.read(parse, "poses")


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 4 and squeezed(cells[0]) == "frame" and squeezed(cells[1])[:4] == "time"


def _motive_bodies(above: list[list[str]], header: HeadRow) -> dict[str, dict[str, int]]:
    """Return each rigid body's columns, by names such as "positionx"."""
    labelled = {squeezed(row[1]): row for row in above if len(row) > 2}
    rows = labelled.get("type", []), labelled.get("name", []), above[-1], header.cells
    bodies: dict[str, dict[str, int]] = {}
    for index, (kind, name, quantity, axis) in enumerate(zip(*rows, strict=False)):
        if squeezed(kind) == "rigidbody":
            columns = bodies.setdefault(name.strip(), {})
            if (key := squeezed(quantity) + squeezed(axis)) in columns and squeezed(axis):
                raise header.error(f"two rigid bodies are named {quoted(name)}; rename one")
            columns[key] = index
    return {name: it for name, it in bodies.items() if it.keys() >= set(_MOTIVE_POSITION)}


def _start_time(text: str) -> float:
    """The capture's start is local time, and like any time with no zone it is taken as UTC."""
    stamp = re.sub(r" (\d\d?)\D(\d\d)\D(\d\d)", r" \1:\2:\3", tidy(text).lower(), count=1)
    found = re.match(r"\s*\d{4}-\d\d-\d\d [\d:.,]+ ?(am|pm)?", stamp)
    try:
        return TimeReader().read(found[0]) if found else 0.0
    except ValueError:
        return 0.0


def read_vicon(path: Path, sheets: Sequence[Sheet], body: str | None) -> Iterator[PoseRow] | None:
    """Stream the first section, if this is such a file. Times start at 0, as it has no date."""
    found = find_row(sheets, lambda row: list(map(squeezed, row[:2])) == ["frame", "subframe"])
    if not found:
        return None
    above, rows = [row.cells for row in found.above()], found.below()
    rates = [parse_number(row[0]) for row in above[-2::-1] if row and is_number(row[0])]
    if not rates or rates[0] <= 0:
        raise found.error("no row above gives the frame rate; export it again")
    bodies = _vicon_bodies(above[-1], found.cells)
    if not bodies:
        raise found.error("there is no TX, TY and TZ; export Objects or Segments alone")
    columns = bodies[choose_body(path, bodies, body)]
    turn = [name for name in ("rx", "ry", "rz", "rw") if name in columns]
    names = ["tx", "ty", "tz", *(turn if len(turn) >= 3 else [])]
    number, units = next(rows, (found.number, []))
    wanted = {}
    for name in names:
        known = METRES if name[0] == "t" else RADIANS if len(turn) == 3 else {}
        unit = "".join(units[columns[name] :][:1])
        if known and squeezed(unit) not in known:
            raise UwbPoseError(
                f"{found.sheet.place} {number}: {name.upper()} has the unit {quoted(unit)}; "
                f"the row under the header must give one of {', '.join(known)}"
            )
        wanted[name] = Column(columns[name], known.get(squeezed(unit)))
    table = Table(found.sheet.place, wanted, (), _section(rows))

    def time(row: list[str]) -> float:
        if not math.isfinite(frame := table.number(row[0])):
            raise ValueError(f"{quoted(row[0])} is not a frame's number")
        return (frame - 1) / rates[0]

    return _poses(table, names, time)


def _vicon_bodies(names: list[str], header: list[str]) -> dict[str, dict[str, int]]:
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
