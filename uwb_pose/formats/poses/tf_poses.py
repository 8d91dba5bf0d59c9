"""A body's poses from recorded TF."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import Bag, stamp_of
from uwb_pose.formats.poses.bodies import choose_body
from uwb_pose.formats.poses.rows import PoseChoice, PoseRow, pose_row
from uwb_pose.formats.poses.transforms import FrameTree, frame_name, static_frames

_log = logging.getLogger(__name__)


def read_tf(bag: Bag, topic: str, choice: PoseChoice) -> Iterator[PoseRow]:
    """Yield the body's pose in the root of its tree; for odometry, in the odom frame.

    The topic is read twice, as the tree is known only once every frame has been seen.
    """
    tree = static_frames(bag)
    moving = {child for _, stamped in _transforms(bag, topic) if (child := tree.add(stamped))}
    lineage = _lineage(bag.path, tree, moving, choice)
    _log.warning("%s: taking the pose of %s in %s from %s", bag.path, *_ends(lineage), topic)
    # The link next to the body moves fastest. Those above it, such as map to odom, only correct.
    pace = next(frame for frame in lineage if frame in moving)
    for frame in moving:
        del tree.latest[frame]
    for time, stamped in _transforms(bag, topic):
        if tree.add(stamped) == pace and (pose := tree.pose(lineage)):
            try:
                yield pose_row(time, *pose)
            except ValueError:
                continue


def _transforms(bag: Bag, topic: str) -> Iterator[tuple[float, Any]]:
    for _, received, message in bag.messages([topic]):
        for stamped in message.transforms if message else ():
            yield stamp_of(stamped, received), stamped


def _lineage(path: Path, tree: FrameTree, moving: set[str], choice: PoseChoice) -> list[str]:
    """Return the frames from the body up to the one in which its pose is wanted."""
    lineages = {frame: tree.lineage(frame) for frame in tree.parents}
    if choice.dead_reckoned and any(map(_is_odom, tree.parents.values())):
        cut = {frame: _up_to_odom(lineage) for frame, lineage in lineages.items()}
        lineages = {frame: lineage for frame, lineage in cut.items() if lineage}
    lineages = {frame: it for frame, it in lineages.items() if moving.intersection(it[:-1])}
    if not lineages:
        raise UwbPoseError(f"{path}: no frame moves in its TF; record /tf during the drive")
    if choice.body:
        return lineages[choose_body(path, lineages, frame_name(choice.body))]
    # Wheels and arms move too, so a body is a frame right under odom, or right under the root.
    bodies = [
        frame
        for frame, lineage in lineages.items()
        if frame in moving
        and not _is_odom(frame)
        and all(_is_odom(above) or above not in moving for above in lineage[1:])
    ]
    return lineages[choose_body(path, bodies or lineages, None)]


def _up_to_odom(lineage: list[str]) -> list[str]:
    return next((lineage[: at + 1] for at, frame in enumerate(lineage) if _is_odom(frame)), [])


def _is_odom(frame: str) -> bool:
    return "odom" in frame.rpartition("/")[2].split("_")


def _ends(frames: Iterable[str]) -> tuple[str, str]:
    first, *_, last = frames
    return repr(first), repr(last)
