"""Pose tables: TUM, this package's CSV, `rostopic echo -p`, other tools' and parked poses."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uwb_pose.formats.poses.bag import PLANAR_COVARIANCE, FrameTree, OdometryRows
from uwb_pose.formats.poses.rows import COVARIANCE_COLUMNS, PoseChoice, PoseRow, pose_row
from uwb_pose.formats.text.entry import MAX_COORDINATE
from uwb_pose.formats.text.header import DATE, TIME, Heading, TableKind, find_table, open_table
from uwb_pose.formats.text.lines import original_bytes, quoted
from uwb_pose.formats.text.numbers import METRES, RADIANS
from uwb_pose.formats.text.sheets import Sheet
from uwb_pose.formats.text.table import BadRowError, Column, Dump, Table, filled_width, find_dump
from uwb_pose.motion import TurnRate
from uwb_pose.mount import Transform

_PLACE = "(?:.*position|pos|translation|t|p)?"
_PLANAR_HEADINGS = (
    Heading(r"\1", _PLACE + "([xy])", METRES),
    Heading("yaw", "yaw|theta|heading", RADIANS),
)

_QUATERNION = ("qx", "qy", "qz", "qw")
_TUM = ("time", "x", "y", "z", *_QUATERNION)
_POSITION = r"(pose\.(pose\.)?position|transform\.translation|position|point)\."
_TURN = r"(pose\.(pose\.)?orientation|transform\.rotation|orientation)\."
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950")
_FASTEST_TURN = 20.0  # rad/s; three turns a second, and a gentle turn in degrees
_PER_SECOND = RADIANS | {"rads": 1.0} | dict.fromkeys(("degs", "°s", "dps"), 180 / math.pi)
_GYRO_TABLE = TableKind(
    (TIME, DATE, Heading("yaw_rate", "yawrate", _PER_SECOND)),
    lambda names: "time" in names and "yaw_rate" in names,
    "a gyro table has the header time,yaw_rate",
    slowest=0.5,
)
_PARKED_TABLE = TableKind(
    (Heading("file", "file(name)?|path|log|recording"), *_PLANAR_HEADINGS),
    lambda names: all(name in names for name in ("file", "x", "y", "yaw")),
    "a table of parked poses has the header file,x,y,yaw_deg",
)


def _is_complete(names: Collection[str]) -> bool:
    whole_turn = "yaw" in names or sum(name in names for name in _QUATERNION) in (0, 4)
    return whole_turn and all(name in names for name in ("time", "x", "y"))


_POSE_TABLE = TableKind(
    (
        TIME,
        DATE,
        *_PLANAR_HEADINGS,
        Heading("z", _PLACE + "z", METRES),
        Heading(r"q\1", "(?:.*orientation|quat|quaternion|rotation|q)([wxyz])"),
        *(Heading(name, name.replace("_", "")) for name in COVARIANCE_COLUMNS),
    ),
    _is_complete,
    "a pose table has the header time,x,y,yaw (or yaw_deg, or qx,qy,qz,qw), "
    f"or is TUM with no header: {' '.join(_TUM)}",
    may_lack_header=True,
    is_tum=True,
)


def read_pose_table(path: Path, sheets: Sequence[Sheet], choice: PoseChoice) -> Iterator[PoseRow]:
    """Stream every usable row."""
    if dump := find_dump(sheets, _has_poses):
        odometry = OdometryRows(path, FrameTree(), choice.body) if choice.dead_reckoned else None
        return _read_dump(dump, odometry)
    table = find_table(sheets, _POSE_TABLE)
    if not table.header:
        _assume_tum(table)
    read_place = _place_reader(table)
    read_z = table.reader("z") if "z" in table.columns else lambda _: [math.nan]
    spread = [table.columns.get(name) for name in COVARIANCE_COLUMNS]

    def parse(row: list[str]) -> PoseRow:
        table.check_width(row)
        time, (x, y, *turn) = table.time(row), read_place(row)
        try:
            (z,) = read_z(row)
        except ValueError:
            z = math.nan
        if not all(spread[:2]):
            return pose_row(time, (x, y, z), turn)
        cells = [row[column.index] if column else "0" for column in spread]
        return pose_row(time, (x, y, z), turn, table.numbers(cells))

    return table.read(parse, "poses")


def _place_reader(table: Table) -> Callable[[list[str]], list[float]]:
    """Return what reads a row's x and y, and then its yaw, its quaternion or nothing."""
    yaw = table.columns.get("yaw")
    names = ("x", "y", *(["yaw"] if yaw else _QUATERNION * ("qw" in table.columns)))
    read = table.reader(names)

    def place(row: list[str]) -> list[float]:
        values = read(row)
        for name, value in zip(names, values, strict=True):
            if not abs(value) <= MAX_COORDINATE:
                raise BadRowError("row with no pose", f"{name} has no usable value")
        if yaw and yaw.per_unit is None and abs(values[2]) > math.tau + 0.01:
            raise table.error(
                f"a yaw of {values[2]:g} is over a full turn in radians, so it may be degrees; "
                "name the column yaw_deg or yaw_rad"
            )
        return values

    return place


def _assume_tum(table: Table) -> None:
    start = len(table.columns) - 1
    widths = [filled_width(row) - start for row in table.sample]
    usual = max(set(widths), key=widths.count)
    if usual != len(_TUM):
        raise table.error(f"rows have {usual} cells and no header; {_POSE_TABLE.wanted}")
    table.name_columns({name: Column(start + at) for at, name in enumerate(_TUM) if at})


def _has_poses(fields: list[str]) -> bool:
    return any(re.fullmatch(rf"(transforms0\.)?{_POSITION}x", name) for name in fields)


def _read_dump(dump: Dump, odometry: OdometryRows | None) -> Iterator[PoseRow]:
    position = dump.find(*(_POSITION + axis for axis in "xyz"))
    turn = dump.find(*(_TURN + axis for axis in "xyzw"))
    spread = dump.find(*(rf"pose\.covariance{n}" for n in PLANAR_COVARIANCE))
    twist = dump.find(*(rf"twist.+{it}\.{axis}" for it in ("linear", "angular") for axis in "xyz"))
    child = dump.find("child_frame_id")
    if len(position) != 3 or len(turn) not in (0, 4):
        fix = "dump a topic of PoseStamped, Odometry or TransformStamped"
        if dump.find(r"transforms0\..*"):
            fix = "for /tf, give the bag itself"
        raise dump.error(f"this rostopic dump has no single pose in a row; {fix}")

    def parse(row: list[str]) -> PoseRow:
        def read(columns: list[int]) -> Any:
            return dump.numbers([row[at] for at in columns])

        dump.check_width(row)
        if odometry and turn and len(twist) == 6:
            frame = row[child[0]].strip('" ') if child else ""
            pose = Transform(read(position), read(turn))
            return odometry.row(dump.time(row), frame, pose, read(twist[:3]), read(twist[3:]))
        parts = (position, turn, spread) if len(spread) == 6 else (position, turn)
        return pose_row(dump.time(row), *map(read, parts))

    return dump.read(parse, "poses")


def read_gyro_table(path: Path) -> Iterator[TurnRate]:
    with open_table(path, _GYRO_TABLE) as table:
        read = table.reader(["yaw_rate"])

        def turn_rate(row: list[str]) -> TurnRate:
            table.check_width(row)
            time, (rate,) = table.time(row), read(row)
            if not math.isfinite(rate):
                raise BadRowError("row with no turn rate", "yaw_rate has no usable value")
            if table.columns["yaw_rate"].per_unit is None and abs(rate) > _FASTEST_TURN:
                raise table.error(
                    f"a yaw_rate of {rate:g} is too fast for radians a second, so it may be "
                    "degrees; name the column yaw_rate_deg or yaw_rate_rad"
                )
            return TurnRate(time, rate)

        yield from table.read(turn_rate, "turn rates")


@dataclass(frozen=True)
class Parked:
    file: Path
    x: float  # m
    y: float  # m
    yaw: float  # rad


def read_parked(path: Path | str) -> list[Parked]:
    """Read the table. It is short and typed by hand, so a bad row is an error."""
    path = Path(path)
    lines: dict[Path, int] = {}

    def parked(row: list[str]) -> Parked:
        table.check_width(row)
        pose = _place_reader(table)(row)
        file = _locate(table, path.parent, row[table.columns["file"].index].strip())
        if (first := lines.setdefault(file.resolve(), table.line)) != table.line:
            raise table.error(f"{file.name} is also on line {first}; each log has one pose")
        return Parked(file, *pose)

    with open_table(path, _PARKED_TABLE) as table:
        return list(table.read(parked, "parked poses", fix="give each row a file, x, y and yaw"))


def _locate(table: Table, folder: Path, name: str) -> Path:
    # The table does not say which code page it is in, but the file that exists does.
    spellings = [name, *(original_bytes(name).decode(page, "replace") for page in _CODE_PAGES)]
    for spelling in spellings if name else ():
        file = folder / spelling.replace("\\", "/")
        if os.path.exists(file):  # noqa: PTH110 (Path.exists raises for a name that is too long)
            return file
    raise table.error(f"there is no file {quoted(name)}; name it from the table's folder, {folder}")
