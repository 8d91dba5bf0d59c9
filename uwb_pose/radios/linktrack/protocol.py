"""The shapes of LinkTrack frames (NLink V1.4), shared by the decoder and the encoder.

Everything is little-endian. Times are u32 milliseconds, and signal levels are u8 of -0.5 dB.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from uwb_pose.errors import Problem
from uwb_pose.ranges import Ranges

BAUD_RATES = (921600, 115200, 230400, 460800, 1000000, 1200000, 1500000, 2000000, 3000000)
NODE, ANCHOR, TAG, CONSOLE = range(4)  # roles
NO_DEVICE = 255  # in place of an id, in any frame: there is no data
NEAREST = 4  # Node_Frame4 holds only this many of each tag's anchors, the nearest
MUST_MATCH = "the same mode, channel, System ID and firmware version"  # or they hear nothing
TIME_WRAP = 1 << 32  # ms
MAX_LENGTH = 8192  # bytes; the fullest mode, 200 tags and 8 anchors, needs 7,422

# Anchor_Frame0 and Tag_Frame0 give a tag one slot for each of the anchors 0 to 7.
SLOTS = 8
TAG_FRAME_SLOTS = 22  # the offset of the first
# Anchor_Frame0 has 30 blocks of id, role, position and slots, and a mark in place of a checksum.
TAG_BLOCKS = range(2, 812, 27)
BLOCK_SLOTS = 11
END_MARK = 0xEE

ERROR_BITS = 14  # the offset in an error frame
_MEANINGS = (
    ("a duplicate id", "give each device of one role its own id in NAssistant"),
    ("bad settings", "write its settings again in NAssistant"),
    ("bad anchor coordinates", "this harms only the device's own positions, not its ranges"),
    ("a restart", "check its power supply if nobody restarted it"),
    ("a hard fault", "switch it off and on, and update every device's firmware if that recurs"),
    ("a radio transmit failure", "check its power supply, and switch it off and on"),
    ("a position of zero", "this harms only the device's own positions, not its ranges"),
    ("user data that is too long", "stop whatever writes to its port"),
)


@dataclass(frozen=True, eq=False, slots=True)
class Kind:
    """One type of frame. The numbers are offsets, and 0 marks a field that it lacks."""

    name: str
    header: bytes
    length: int  # with no blocks
    role: int = 0
    device: int = 0
    local: int = 0
    system: int = 0
    millivolts: int = 0
    count: int = 0  # of the blocks, which follow it; such a frame states its length at offset 2
    block: int = 0  # bytes in a block, before its payload if it has one
    payload: int = 0  # bytes in each unit of the payload, whose count ends the block
    id_size: int = 1


ANCHOR_FRAME0 = Kind("Anchor_Frame0", b"\x55\x00", 896, 894, 893, 879, 889, 887)
TAG_FRAME0 = Kind("Tag_Frame0", b"\x55\x01", 128, 3, 2, 108, 112, 120)
NODE_FRAME0 = Kind("Node_Frame0", b"\x55\x02", 12, 4, 5, count=10, block=4, payload=1)
NODE_FRAME1 = Kind("Node_Frame1", b"\x55\x03", 28, 4, 5, 10, 6, 24, count=26, block=20)
NODE_FRAME2 = Kind("Node_Frame2", b"\x55\x04", 120, 4, 5, 102, 6, 116, count=118, block=13)
NODE_FRAME3 = Kind("Node_Frame3", b"\x55\x05", 22, 4, 5, 6, 10, 18, count=20, block=7)
NODE_FRAME4 = Kind("Node_Frame4", b"\x55\x06", 22, 4, 5, 6, 10, 18, count=20, block=5, payload=4)
NODE_FRAME5 = Kind("Node_Frame5", b"\x55\x08", 25, 4, 5, 9, 13, 21, count=23, block=10, id_size=4)
NODE_FRAME6 = Kind("Node_Frame6", b"\x55\x09", 15, 4, 5, count=13, block=7, payload=1, id_size=4)
ERROR = Kind("Error", b"\x54\xfa", 32, 4, 5)
SETTINGS = Kind("Settings", b"\x54\x00", 128)
VERSION = Kind("Version", b"\x52\x00", 32)

# These list the ranges from the sending device to its peers.
PEER_KINDS = (NODE_FRAME2, NODE_FRAME3, NODE_FRAME5)
SLOT_KINDS = (ANCHOR_FRAME0, TAG_FRAME0)
RANGE_KINDS = (ANCHOR_FRAME0, TAG_FRAME0, NODE_FRAME2, NODE_FRAME3, NODE_FRAME4, NODE_FRAME5)
KINDS = {
    kind.header: kind
    for kind in (*RANGE_KINDS, NODE_FRAME0, NODE_FRAME1, NODE_FRAME6, ERROR, SETTINGS, VERSION)
}


@dataclass(eq=False, slots=True)
class Frame:
    """What a frame says. Tags and anchors are named by their device roles."""

    kind: Kind
    role: int = NODE  # of the sender; any value occurs in DR modes and in old firmware
    device: int = 0
    local: int = 0  # ms since power-on
    system: int = 0  # ms on the network's clock, which jumps when anchor 0 restarts
    voltage: float = 0.0  # V; 0 when not given
    ranges: Ranges | None = None  # None for a kind that carries none; its time means nothing
    peer_roles: bytes = b""  # one for each range, in PEER_KINDS
    errors: int = 0  # the bits of an error frame

    def set_slots(self, tags: Iterable[tuple[float, Iterable[float]]]) -> None:
        """Take each tag's id, and its metres to each anchor in turn: 0 until that is heard."""
        self.set_links([(tag, *slot) for tag, row in tags for slot in enumerate(row) if slot[1]])

    def set_links(self, links: Iterable[Sequence[float]]) -> None:
        """Take rows of tag, anchor and metres."""
        real = [link for link in links if link[0] != NO_DEVICE and link[1] != NO_DEVICE]
        tag, anchor, metres = zip(*real, strict=True) if real else [()] * 3
        self.ranges = Ranges(0.0, np.array(tag), np.array(anchor), np.array(metres))

    def set_peers(self, peers: Sequence[Sequence[float]]) -> None:
        """Take rows of role, id, metres, first-path level and received level."""
        real = [peer for peer in peers if NO_DEVICE not in (peer[1], self.device)]
        self.peer_roles = bytes([int(peer[0]) & 0xFF for peer in real])
        _, ids, metres, *levels = map(np.array, zip(*real, strict=True) if real else [()] * 5)
        own = np.array([self.device] * len(real))
        from_anchor = self.role == ANCHOR and TAG in self.peer_roles
        tag, anchor = (ids, own) if from_anchor else (own, ids)
        self.ranges = Ranges(0.0, tag, anchor, metres, None, *levels)


def checksum(data: bytes | bytearray) -> int:
    """Return what the last byte of a whole frame must be."""
    return (sum(data) - data[-1]) & 0xFF


def sender(frame: Frame) -> str:
    """Name the device that sent a frame."""
    return f"{({ANCHOR: 'anchor', TAG: 'tag'}).get(frame.role, 'device')} {frame.device}"


def device_errors(frame: Frame) -> list[Problem]:
    """Return one problem for each bit that is set."""
    return [
        Problem("device_error" if bit else "duplicate_id", f"{sender(frame)} reports {what}", fix)
        for bit, (what, fix) in enumerate(_MEANINGS)
        if frame.errors >> bit & 1
    ]
