"""Where the anchors stand in the room, and the tags on the robot."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.models.range import MIN_HEIGHT2, Links
from uwb_pose.ranges import Link, Ranges

MAX_DEVICE_ID = 2**32 - 1
_REMEMBERED_IDS = 1 << 12  # bounds the memory of `link_index`


class Layout:
    """Device positions by id, in metres; z is optional.

    Devices are held in id order. Links are numbered anchor by anchor, tag by tag, which is the
    order of the paper's tables, and every per-link array in the package follows it.
    """

    def __init__(
        self,
        anchors: Mapping[int, Sequence[float]],
        tags: Mapping[int, Sequence[float]],
        *,
        frame_id: str = "map",
        base_height: float = 0.0,
        swap_roles: bool = False,
    ) -> None:
        self.frame_id = frame_id
        self.base_height = float(base_height)
        self.swap_roles = swap_roles
        self.anchor_ids, self.anchor_positions = _devices("anchor", anchors)  # (M,), (M, 3)
        self.tag_ids, self.tag_positions = _devices("tag", tags)  # (N,), (N, 3)

        self.link_count = len(anchors) * len(tags)
        self.anchor_row, tag_row = np.divmod(np.arange(self.link_count), len(tags))
        self.link_anchor: Ints = self.anchor_ids[self.anchor_row]
        self.link_tag: Ints = self.tag_ids[tag_row]
        anchor, tag = self.anchor_positions[self.anchor_row], self.tag_positions[tag_row]
        self.links = Links(
            anchor=anchor[:, 0] + 1j * anchor[:, 1],
            tag=tag[:, 0] + 1j * tag[:, 1],
            height2=np.maximum((anchor[:, 2] - tag[:, 2] - base_height) ** 2, MIN_HEIGHT2),
            tag_row=tag_row,
        )
        self._keys = _link_keys(self.link_tag, self.link_anchor)
        self._indexes: dict[tuple[bytes, bytes], Ints] = {}

    @property
    def anchors(self) -> dict[int, list[float]]:
        """Each anchor's x, y and z in `frame_id`."""
        return dict(zip(self.anchor_ids.tolist(), self.anchor_positions.tolist(), strict=True))

    @property
    def tags(self) -> dict[int, list[float]]:
        """Each tag's x, y and z in the base frame."""
        return dict(zip(self.tag_ids.tolist(), self.tag_positions.tolist(), strict=True))

    def link(self, index: int) -> Link:
        """Return the ids of a numbered link."""
        return int(self.link_tag[index]), int(self.link_anchor[index])

    def link_index(self, ranges: Ranges) -> Ints:
        """Return each range's link number, or -1 where the layout lacks its tag or anchor."""
        # A radio sends the same few id lists over and over.
        key = (ranges.tag.tobytes(), ranges.anchor.tobytes())
        index = self._indexes.get(key)
        if index is None:
            wanted = _link_keys(ranges.tag, ranges.anchor)
            index = self._keys[:-1].searchsorted(wanted)
            found = self._keys[index]
            if found.tobytes() != wanted.tobytes():
                index[found != wanted] = -1
            if len(self._indexes) * max(len(index), self.link_count) > _REMEMBERED_IDS:
                self._indexes.clear()
            self._indexes[key] = index
        return index


def _link_keys(tag: Ints, anchor: Ints) -> NDArray[np.uint64]:
    """Return one number for each pair of ids, which sorts as the links do."""
    keys: Ints = (anchor << 32) + tag
    return keys.view(np.uint64)


def _devices(kind: str, positions: Mapping[int, Sequence[float]]) -> tuple[Ints, Floats]:
    if not positions:
        raise UwbPoseError(f"the layout has no {kind}s; give each one's id and position")
    ids = sorted(positions)
    if ids[0] < 0 or ids[-1] > MAX_DEVICE_ID:
        raise UwbPoseError(f"{kind} ids must lie between 0 and {MAX_DEVICE_ID}")
    table = np.zeros((len(ids), 3))
    for row, device in zip(table, ids, strict=True):
        position = positions[device]
        if len(position) not in (2, 3) or not np.isfinite(position).all():
            raise UwbPoseError(f"{kind} {device} needs a finite position, [x, y] or [x, y, z]")
        row[: len(position)] = position
    return np.array(ids, dtype=np.int64), table
