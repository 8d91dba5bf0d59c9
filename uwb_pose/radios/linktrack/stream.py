"""Find the frames in a stream of bytes, however it is chunked and whatever lies between them."""

from __future__ import annotations

import re

from uwb_pose.radios.linktrack.decoder import decode, is_intact
from uwb_pose.radios.linktrack.protocol import KINDS, MAX_LENGTH, Frame, Kind

_HEADER = re.compile(b"|".join(map(re.escape, KINDS)))
_FALSE, _UNFINISHED = 0, -1


class FrameStream:
    """Holds back at most one unfinished frame, so never more than MAX_LENGTH bytes."""

    def __init__(self) -> None:
        self.frames = 0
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
                frames.append(decode(kind, data[at:stop]))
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
        self.frames += len(frames)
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
