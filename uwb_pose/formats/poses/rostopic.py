"""Poses from a `rostopic echo -p` dump of a pose, odometry, transform or point message."""

from __future__ import annotations

import re
from collections.abc import Iterator

from uwb_pose.formats.poses.rows import PLANAR_COVARIANCE, PoseRow, pose_row
from uwb_pose.formats.text.rostopic import Dump

_POSITION = r"(pose\.(pose\.)?position|transform\.translation|position|point)\."
_TURN = r"(pose\.(pose\.)?orientation|transform\.rotation|orientation)\."


def has_poses(fields: list[str]) -> bool:
    return any(re.fullmatch(rf"(transforms0\.)?{_POSITION}x", name) for name in fields)


def read_pose_dump(dump: Dump) -> Iterator[PoseRow]:
    table = dump.table
    position = [at for axis in "xyz" for at in dump.find(_POSITION + axis)]
    turn = [at for axis in "xyzw" for at in dump.find(_TURN + axis)]
    spread = [at for n in PLANAR_COVARIANCE for at in dump.find(rf"pose\.covariance{n}")]
    if len(position) != 3 or len(turn) not in (0, 4):
        fix = "dump a topic of PoseStamped, Odometry or TransformStamped"
        if dump.find(r"transforms0\..*"):
            fix = "for /tf, give the bag itself"
        raise table.error(f"this rostopic dump has no single pose in a row; {fix}")

    def parse(row: list[str]) -> PoseRow:
        table.check_width(row)
        parts = (position, turn, spread) if len(spread) == 6 else (position, turn)
        return pose_row(dump.time(row), *(table.numbers([row[at] for at in it]) for it in parts))

    return table.read(parse, "poses")
