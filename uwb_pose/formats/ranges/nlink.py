"""The messages of nlink_parser, the vendor's ROS driver, as the frames that they were made from.

A message is any object with the right attributes, from rclpy or from rosbags. The package's name
does not matter, as every ROS 2 port has its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from uwb_pose.formats.text.table import BadRowError
from uwb_pose.layout import MAX_DEVICE_ID, Layout
from uwb_pose.radios.clock import DeviceClock
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.decoder import peer_ranges
from uwb_pose.radios.linktrack.protocol import Frame, Kind
from uwb_pose.radios.linktrack.wiring import Wiring
from uwb_pose.ranges import Ranges

MESSAGE_KINDS = {
    "LinktrackAnchorframe0": protocol.ANCHOR_FRAME0,
    "LinktrackTagframe0": protocol.TAG_FRAME0,
    "LinktrackNodeframe2": protocol.NODE_FRAME2,
    "LinktrackNodeframe3": protocol.NODE_FRAME3,
    "LinktrackNodeframe4": protocol.NODE_FRAME4,
    "LinktrackNodeframe5": protocol.NODE_FRAME5,
}
_MOST_CLOCKS = 1024  # Anchor_Frame0 has no checksum, so corrupt ids keep coming


class NlinkDriver:
    """The driver stage for frames that another program has read from the port."""

    def __init__(self, layout: Layout | None, dropped: Counter[str]) -> None:
        self.wiring = Wiring(layout, dropped)
        self._clocks: dict[tuple[str, int, int], DeviceClock] = {}

    def ranges(self, frame: Frame, arrival: float, topic: str = "") -> Ranges | None:
        """Return the frame's ranges in the layout's terms, timed by its device's clock."""
        sender = topic, frame.role, frame.device
        if sender not in self._clocks:
            if len(self._clocks) >= _MOST_CLOCKS:
                self._clocks.clear()
            self._clocks[sender] = DeviceClock()
        (time,) = self._clocks[sender].stamp([frame], arrival)
        return self.wiring.ranges(frame, time)


def kind_of(type_name: str) -> Kind | None:
    """Return the frame behind a message type, such as nlink_parser/msg/LinktrackTagframe0."""
    return MESSAGE_KINDS.get(type_name.rpartition("/")[2])


def to_frame(kind: Kind, message: Any) -> Frame:
    """Return what the decoder would have made of the message's bytes."""
    sender = message.role, message.id, message.local_time, message.system_time
    role, device, local, system = map(int, sender)
    frame = Frame(kind, role, device, local, system, float(message.voltage))
    if kind is protocol.TAG_FRAME0:
        set_slots(frame, [(device, message.dis_arr)])
    elif kind is protocol.ANCHOR_FRAME0:
        set_slots(frame, [(node.id, node.dis_arr) for node in message.nodes])
    elif kind is protocol.NODE_FRAME4:
        set_links(frame, [(tag.id, it.id, it.dis) for tag in message.tags for it in tag.anchors])
    else:
        set_peers(frame, [(node.role, node.id, node.dis, *_levels(node)) for node in message.nodes])
    return frame


def set_slots(frame: Frame, tags: Iterable[tuple[float, Iterable[float]]]) -> None:
    """Take each tag's id, and its range to each anchor in turn: 0 until that is first heard."""
    slots = ((tag, *slot) for tag, ranges in tags for slot in enumerate(ranges))
    set_links(frame, [link for link in slots if link[2] != 0])


def set_links(frame: Frame, links: Sequence[Sequence[float]]) -> None:
    """Take rows of tag, anchor and metres."""
    tag, anchor, metres = np.array(links, dtype=float).reshape(-1, 3).T
    frame.ranges = Ranges(0.0, tag.astype(np.int64), anchor.astype(np.int64), _as_sent(metres))


def set_peers(frame: Frame, peers: Sequence[Sequence[float]]) -> None:
    """Take rows of role, id, metres, first-path level and received level."""
    role, ids, metres, first_path, received = np.array(peers, dtype=float).reshape(-1, 5).T
    frame.peer_roles = role.astype(np.uint8).tobytes()
    frame.ranges = peer_ranges(frame, ids, _as_sent(metres), first_path, received)


def _levels(node: Any) -> tuple[float, float]:
    if hasattr(node, "fp_rssi"):
        return node.fp_rssi, node.rx_rssi
    return node.fpRssi, node.rxRssi  # an older version


def _as_sent(metres: Any) -> Any:
    """Undo the rounding to float32: a device sends whole millimetres."""
    return np.round(metres, 3)


def check_whole(values: Sequence[float]) -> list[int]:
    """Return roles, ids and clock readings as integers, or raise ValueError."""
    for value in values:
        if not (0 <= value <= MAX_DEVICE_ID and value.is_integer()):
            raise ValueError(f"{value:g} is not a role, an id or a count of milliseconds")
    return [int(value) for value in values]


def blocks(values: list[float], size: int, whole: int) -> list[list[float]]:
    """Cut an array into blocks that each start with `whole` integers, or raise ValueError."""
    if len(values) % size:
        raise BadRowError("short row", "it ends in the middle of a device")
    found = [values[at : at + size] for at in range(0, len(values), size)]
    for block in found:
        check_whole(block[:whole])
    return found
