"""Find, judge and read the frames in a stream of bytes, whatever lies between them."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import compress
from struct import Struct

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import (
    ANCHOR,
    BLOCK_SLOTS,
    KINDS,
    MAX_LENGTH,
    SLOTS,
    TAG,
    TAG_BLOCKS,
    Frame,
    Kind,
)
from uwb_pose.ranges import Ranges

_HEADER = re.compile(b"|".join(map(re.escape, KINDS)))
_FALSE, _UNFINISHED = 0, -1
_U16, _U32 = Struct("<H").unpack_from, Struct("<I").unpack_from
_WORDS = Struct("<i").iter_unpack
_BLOCK_IDS = slice(TAG_BLOCKS.start, TAG_BLOCKS.stop, TAG_BLOCKS.step)
_DECIBELS = np.arange(256) / -2
_LAST_ROLE = 5
_FAR = 30000 >> 8  # the high byte of 300 m, in centimetres
_MAX_NOISE_BLOCKS = 3
_LATE = 600  # a cut before this offset leaves more noise blocks, unless it is between two


class FrameStream:
    """Takes any chunks, and holds back at most one unfinished frame, of up to MAX_LENGTH bytes."""

    def __init__(self) -> None:
        self.failures = 0  # how often the bytes after a good frame were not another
        self.skipped = 0  # lines of text, of which there are none
        self.pending = b""
        self._in_step = False

    def feed(self, chunk: bytes, *, last: bool = False) -> list[Frame]:
        """Return the frames that `chunk` completes. After the `last`, nothing is waited for."""
        data = self.pending + chunk
        frames = []
        at = 0
        while at < len(data) - 1:
            kind = KINDS.get(data[at : at + 2])
            stop = _FALSE if kind is None else _frame_end(kind, data, at)
            if kind is not None and stop > 0:
                frames.append(_decode(kind, data[at:stop]))
                at, self._in_step = stop, True
                continue
            if stop == _UNFINISHED and not last and not _overtaken(data, at):
                break
            self.failures += self._in_step and not (last and stop == _UNFINISHED)
            self._in_step = False
            header = _HEADER.search(data, at + 1)
            at = header.start() if header else len(data) - 1
        self.pending = b"" if last else data[at:]
        self._in_step &= not last
        return frames


def _frame_end(kind: Kind, data: bytes, at: int) -> int:
    """Return where the frame at `at` stops, or _FALSE, or _UNFINISHED."""
    length = kind.length
    if kind.count:
        if len(data) < at + 4:
            return _UNFINISHED
        length = data[at + 2] | data[at + 3] << 8
        if not kind.length <= length <= MAX_LENGTH:
            return _FALSE
        counted = not kind.payload and at + kind.count < len(data)
        if counted and length != kind.length + data[at + kind.count] * kind.block:
            return _FALSE
    if len(data) < at + length:
        return _UNFINISHED
    return at + length if is_intact(kind, data[at : at + length]) else _FALSE


def _overtaken(data: bytes, at: int) -> bool:
    """Say whether two good frames in a row lie inside the unfinished one, which is then false.

    One would not do: a one-byte checksum passes by chance, and user data may hold a frame.
    """
    while header := _HEADER.search(data, at + 1):
        at = header.start()
        stop = _frame_end(KINDS[header[0]], data, at)
        following = KINDS.get(data[stop : stop + 2]) if stop > 0 else None
        if following is not None and _frame_end(following, data, stop) > 0:
            return True
    return False


def is_intact(kind: Kind, data: bytes) -> bool:
    """Say whether bytes with the right header and length are a frame."""
    if kind is protocol.ANCHOR_FRAME0:
        # One in 256 false or cut frames has the end mark by chance. Those are mostly noise,
        # or hold the start of the next frame.
        again = data.rfind(data[:4])
        return (
            data[-1] == protocol.END_MARK
            and not (again >= _LATE or (again and again % TAG_BLOCKS.step == 0))
            and len(_occupied(data[_BLOCK_IDS])) - len(_tag_blocks(data)) <= _MAX_NOISE_BLOCKS
        )
    if kind.payload and _payloads(kind, data) is None:
        return False
    return data[-1] == protocol.checksum(data)


def _decode(kind: Kind, data: bytes) -> Frame:
    """Read an intact frame."""
    frame = Frame(kind)
    if kind.role:
        frame.role = data[kind.role]
        frame.device = data[kind.device] if kind.id_size == 1 else _U32(data, kind.device)[0]
    if kind.local:
        frame.local = _U32(data, kind.local)[0]
        frame.system = _U32(data, kind.system)[0]
        frame.voltage = _U16(data, kind.millivolts)[0] / 1000
    if kind is protocol.ANCHOR_FRAME0:
        frame.ranges = _anchor_frame0(data)
    elif kind is protocol.TAG_FRAME0:
        tag, anchor, at = _slots(((frame.device, protocol.TAG_FRAME_SLOTS),), 3)
        frame.ranges = _heard(tag, anchor, _metres(_words(data)[at - 1]))
    elif kind is protocol.NODE_FRAME4:
        frame.ranges = _node_frame4(data)
    elif kind in protocol.PEER_KINDS:
        frame.peer_roles = data[kind.count + 1 : -1 : kind.block]
        frame.ranges = _peers(frame, data)
    elif kind is protocol.ERROR:
        frame.errors = data[protocol.ERROR_BITS]
    if frame.ranges is not None:
        _drop_placeholders(frame, frame.ranges)
    return frame


def _drop_placeholders(frame: Frame, ranges: Ranges) -> None:
    if protocol.NO_DEVICE in ranges.tag.tolist() + ranges.anchor.tolist():
        real = (ranges.tag != protocol.NO_DEVICE) & (ranges.anchor != protocol.NO_DEVICE)
        frame.ranges = ranges.select(real)
        frame.peer_roles = bytes(compress(frame.peer_roles, real))


def _anchor_frame0(data: bytes) -> Ranges:
    tag, anchor, at = _slots(tuple([(data[at], at + BLOCK_SLOTS) for at in _tag_blocks(data)]), 2)
    centimetres = np.ndarray((len(data) - 1,), "<u2", data, 0, (1,))[at]
    return _heard(tag, anchor, centimetres / 100)


@lru_cache(maxsize=64)
def _occupied(ids: bytes) -> list[int]:
    return [at for at, tag in zip(TAG_BLOCKS, ids, strict=True) if tag != protocol.NO_DEVICE]


def _tag_blocks(data: bytes) -> list[int]:
    """Return the offsets of the blocks that hold a tag.

    An empty block holds random bytes, so one corrupt id would make a tag of it. Neither an odd
    role nor a huge range is proof of that, but the two together are.
    """
    return [
        at
        for at in _occupied(data[_BLOCK_IDS])
        if data[at + 1] <= _LAST_ROLE
        or max(data[at + BLOCK_SLOTS + 1 : at + TAG_BLOCKS.step : 2]) <= _FAR
    ]


@lru_cache(maxsize=64)
def _slots(tags: tuple[tuple[int, int], ...], size: int) -> tuple[Ints, Ints, Ints]:
    """From each tag's id and first offset, return the tag, anchor and offset of every slot."""
    rows = [(tag, slot, first + slot * size) for tag, first in tags for slot in range(SLOTS)]
    tag, anchor, at = np.array(rows, dtype=np.int64).reshape(-1, 3).T.copy()
    return tag, anchor, at


def _heard(tag: Ints, anchor: Ints, distance: Floats) -> Ranges:
    """A slot reads 0 until its anchor is first heard."""
    if np.count_nonzero(distance) < len(distance):
        heard = distance != 0
        tag, anchor, distance = tag[heard], anchor[heard], distance[heard]
    return Ranges(0.0, tag, anchor, distance)


def _node_frame4(data: bytes) -> Ranges:
    kind = protocol.NODE_FRAME4
    tags = entries = b""
    for start, stop in _payloads(kind, data) or ():
        tags += bytes([data[start - kind.block]]) * ((stop - start) // kind.payload)
        entries += data[start:stop]
    # Between frames the caches go cold, and then each kind of NumPy call costs more than this loop.
    metres = np.array([(word >> 8) / 1000 for (word,) in _WORDS(entries)], dtype=float)
    return Ranges(0.0, _ids(tags), _ids(entries[:: kind.payload]), metres)


@lru_cache(maxsize=64)
def _ids(ids: bytes) -> Ints:
    return np.array(list(ids), dtype=np.int64)


def _peers(frame: Frame, data: bytes) -> Ranges:
    blocks = np.frombuffer(data[frame.kind.count + 1 : -1], _peer_block(frame.kind))
    levels = _DECIBELS[blocks["first_path"]], _DECIBELS[blocks["received"]]
    return peer_ranges(frame, blocks["id"], _metres(blocks["word"]), *levels)


def peer_ranges(
    frame: Frame, ids: Ints, metres: Floats, first_path: Floats, received: Floats
) -> Ranges:
    """Return the ranges from a frame's sender to its peers, whose roles the frame must hold."""
    peer, own = ids.astype(np.int64), np.full(len(ids), frame.device, dtype=np.int64)
    from_anchor = frame.role == ANCHOR and TAG in frame.peer_roles
    tag, anchor = (peer, own) if from_anchor else (own, peer)
    return Ranges(0.0, tag, anchor, metres, None, first_path, received)


@lru_cache
def _peer_block(kind: Kind) -> np.dtype[np.void]:
    size = kind.id_size
    return np.dtype(
        {
            "names": ["id", "word", "first_path", "received"],
            "formats": [f"<u{size}", "<i4", "u1", "u1"],
            "offsets": [1, size, size + 4, size + 5],
            "itemsize": kind.block,
        }
    )


def _payloads(kind: Kind, data: bytes) -> list[tuple[int, int]] | None:
    """Return where each block's payload starts and stops, unless they do not fill the frame."""
    spans = []
    stop = kind.count + 1
    for _ in range(data[kind.count]):
        start = stop + kind.block
        if start >= len(data):
            return None
        units = data[start - 1] if kind is protocol.NODE_FRAME4 else _U16(data, start - 2)[0]
        stop = start + units * kind.payload
        spans.append((start, stop))
    return spans if stop == len(data) - 1 else None


def _words(data: bytes) -> Ints:
    """View the 32-bit word at every offset."""
    return np.ndarray((len(data) - 3,), "<i4", data, 0, (1,))


def _metres(words: Ints) -> Floats:
    """Read the signed 24-bit millimetres in the top of 32-bit words."""
    return (words >> 8) / 1000
