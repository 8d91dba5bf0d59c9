"""Ranges from a raw capture of serial bytes, or a hex dump of one."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from uwb_pose.errors import Problem
from uwb_pose.formats.ranges.hex_dump import read_hex_dump
from uwb_pose.formats.text.lines import open_text
from uwb_pose.layout import Layout
from uwb_pose.radios.clock import capture_times
from uwb_pose.radios.linktrack.device_errors import device_errors
from uwb_pose.radios.linktrack.protocol import Frame
from uwb_pose.radios.linktrack.stream import FrameStream
from uwb_pose.radios.linktrack.wiring import Wiring
from uwb_pose.ranges import Ranges

_log = logging.getLogger(__name__)
_CHUNK = 1 << 16
_MAX_REPORTED = 20  # different device errors


def read_capture(
    path: Path,
    layout: Layout | None = None,
    *,
    dropped: Counter[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Ranges]:
    """Yield each frame's ranges, timed by the device's clock."""
    dropped = Counter() if dropped is None else dropped
    wiring = Wiring(layout, dropped)
    for time, frame in capture_times(_range_frames(path, dropped, progress)):
        ranges = wiring.ranges(frame, time)
        if ranges is not None:
            yield ranges


def _range_frames(
    path: Path, dropped: Counter[str], progress: Callable[[float], None] | None
) -> Iterator[Frame]:
    stream = FrameStream()
    kinds: set[str] = set()
    reported: set[Problem] = set()
    ranged = False
    for frame in _frames(path, stream, progress):
        kinds.add(frame.kind.name)
        if frame.ranges is not None:
            ranged = ranged or len(frame.ranges) > 0
            yield frame
        elif frame.errors and len(reported) < _MAX_REPORTED:
            for problem in device_errors(frame):
                if problem not in reported:
                    _log.warning("%s: %s", path, problem)
                    reported.add(problem)
    if stream.failures:
        dropped["corrupt frames"] += stream.failures
    if not kinds:
        _log.warning("%s holds no LinkTrack frames; check the baud rate of the capture", path)
    elif not ranged:
        _log.warning("%s holds no ranges, only %s frames", path, ", ".join(sorted(kinds)))


def _frames(
    path: Path, stream: FrameStream, progress: Callable[[float], None] | None
) -> Iterator[Frame]:
    with open_text(path) as file:
        raw = iter(lambda: file.stream.read(_CHUNK), b"")
        block = b""
        for chunk in read_hex_dump(file) if path.suffix.lower() == ".hex" else raw:
            block += chunk
            if len(block) >= _CHUNK:
                yield from stream.feed(block)
                block = b""
                if progress:
                    progress(file.fraction_read())
        yield from stream.feed(block, last=True)
