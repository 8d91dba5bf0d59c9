"""Find, judge and read the frames in a stream of bytes, whatever lies between them."""

import re
from struct import Struct, iter_unpack

from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import BLOCK_SLOTS, KINDS, SLOTS, TAG_BLOCKS, Frame, Kind

_HEADER = re.compile(b"|".join(map(re.escape, KINDS)))
_FALSE, _UNFINISHED = 0, -1
_U16, _U32, _I32 = (Struct(form).unpack_from for form in ("<H", "<I", "<i"))
_CENTIMETRES = Struct(f"<{SLOTS}H").unpack_from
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
        if not kind.length <= length <= protocol.MAX_LENGTH:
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
            and sum(_is_noise(data, at) for at in _occupied(data)) <= _MAX_NOISE_BLOCKS
        )
    if kind.payload and _payloads(kind, data) is None:
        return False
    return data[-1] == protocol.checksum(data)


def _decode(kind: Kind, data: bytes) -> Frame:
    """Read an intact frame."""
    frame = Frame(kind)
    if kind.role:
        frame.role = data[kind.role]
        frame.device = _id(kind, data, kind.device)
    if kind.local:
        frame.local = _U32(data, kind.local)[0]
        frame.system = _U32(data, kind.system)[0]
        frame.voltage = _U16(data, kind.millivolts)[0] / 1000
    if kind is protocol.ANCHOR_FRAME0:
        tags = (at for at in _occupied(data) if not _is_noise(data, at))
        frame.set_slots(
            (data[at], [cm / 100 for cm in _CENTIMETRES(data, at + BLOCK_SLOTS)]) for at in tags
        )
    elif kind is protocol.TAG_FRAME0:
        slots = (protocol.TAG_FRAME_SLOTS + 3 * anchor for anchor in range(SLOTS))
        frame.set_slots([(frame.device, [_metres(data, at) for at in slots])])
    elif kind is protocol.NODE_FRAME4:
        # Each word holds an anchor's id, and above it the millimetres.
        links = [
            (data[start - kind.block], word & 0xFF, (word >> 8) / 1000)
            for start, stop in _payloads(kind, data) or ()
            for (word,) in iter_unpack("<i", data[start:stop])
        ]
        frame.set_links(links)
    elif kind in protocol.PEER_KINDS:
        blocks = range(kind.count + 1, len(data) - 1, kind.block)
        frame.set_peers([_peer(kind, data, at) for at in blocks])
    elif kind is protocol.ERROR:
        frame.errors = data[protocol.ERROR_BITS]
    return frame


def _occupied(data: bytes) -> list[int]:
    """Return the offsets of the blocks of an Anchor_Frame0 that have an id."""
    return [at for at in TAG_BLOCKS if data[at] != protocol.NO_DEVICE]


def _is_noise(data: bytes, block: int) -> bool:
    """An empty block holds random bytes, so one corrupt id would make a tag of it.

    Neither an odd role nor a huge range is proof of that, but the two together are.
    """
    high_bytes = data[block + BLOCK_SLOTS + 1 : block + TAG_BLOCKS.step : 2]
    return data[block + 1] > _LAST_ROLE and max(high_bytes) > _FAR


def _peer(kind: Kind, data: bytes, block: int) -> tuple[int, int, float, float, float]:
    """Return the role, the id, the metres, the first-path level and the received level."""
    device, at = _id(kind, data, block + 1), block + 1 + kind.id_size
    return data[block], device, _metres(data, at), data[at + 3] / -2, data[at + 4] / -2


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


def _id(kind: Kind, data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + kind.id_size], "little")


def _metres(data: bytes, at: int) -> float:
    """Read signed 24-bit millimetres, as the top of the word that starts a byte earlier."""
    word: int = _I32(data, at - 1)[0]
    return (word >> 8) / 1000
