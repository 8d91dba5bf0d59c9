"""Ranges from a raw capture of serial bytes, or a hex dump of one."""

import logging
import re
from collections import Counter
from collections.abc import Iterator

from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.text.lines import TextFile, quoted, tidy
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.linktrack.protocol import Frame, device_errors

_log = logging.getLogger(__name__)
_CHUNK = 1 << 16
_MAX_REPORTED = 20  # different device errors
# Comments, a terminal's time stamps and direction marks, and the text column of `hexdump -C`.
_NOISE = re.compile(
    r"(#|//|\||\s>).*"
    r"|^\W{0,4}(\[[^\]]{0,80}\]\s*)+(rx\W+)?"
    r"|^[\d/. -]{0,12}\d:\d\d:\d\d[.,]\d+\s*(->|:)?"
    r"|^\s*rx\W+",
    re.IGNORECASE,
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_SEPARATORS = re.compile(r"0x|\\x|[\s,;:\"'{}\x00\x1a-]", re.IGNORECASE)
_FIRST_OFFSET = re.compile(r"\s*(0{4,}:|0{4,}\s+[0-9a-f]{2}\s|0{7}\s+[0-9a-f]{4}\s)", re.IGNORECASE)
_OFFSET = re.compile(r"\s*([0-9a-f]{4,})(:?)(.*)", re.IGNORECASE)
_MAX_TITLE_LINES = 50
_MAX_REPEAT = 1 << 20  # bytes that one `*` may stand for


def read_capture(file: TextFile, dropped: Counter[str]) -> Iterator[Frame]:
    """Yield the frames that hold ranges, and tell of the errors that the device reports."""
    path, stream = file.path, FrameStream()
    kinds: set[str] = set()
    reported: set[Problem] = set()
    ranged = False
    for frame in _frames(file, stream):
        kinds.add(frame.kind.name)
        if frame.ranges is not None:
            ranged = ranged or len(frame.ranges) > 0
            yield frame
        elif len(reported) < _MAX_REPORTED:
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


def _frames(file: TextFile, stream: FrameStream) -> Iterator[Frame]:
    raw = iter(lambda: file.stream.read(_CHUNK), b"")
    for chunk in _read_hex_dump(file) if file.path.suffix.lower() == ".hex" else raw:
        yield from stream.feed(chunk)
    yield from stream.feed(b"", last=True)


def _read_hex_dump(file: TextFile) -> Iterator[bytes]:
    """Yield the bytes of each line, as terminals, `xxd`, `hexdump -C` and `od` write them.

    Text above the first bytes is taken for a title.
    """
    total = 0
    numbered = repeating = False
    previous = b""
    title: UwbPoseError | None = None
    for number, line in enumerate(file.lines(), 1):
        where = f"{file.path} line {number}"
        text = _NOISE.sub("", _COLOUR.sub("", tidy(line))).strip()
        numbered = numbered or (not total and bool(_FIRST_OFFSET.match(text)))
        if numbered and text == "*":
            repeating = True
            continue
        if numbered and (match := _OFFSET.match(text)):
            offset, text = match[1], _without_text_column(match[3], bool(match[2]), where)
            # `od` counts in octal, with seven digits.
            gap = int(offset, 8 if re.fullmatch("[0-7]{7}", offset) else 16) - total
            if repeating and previous and 0 < gap <= _MAX_REPEAT:
                total += gap
                yield previous * (gap // len(previous))
            repeating = False
        try:
            data = b"".join(map(bytes.fromhex, _SEPARATORS.split(text)))
        except ValueError:
            error = UwbPoseError(
                f"{where}: {quoted(line)} is not bytes in hex; write two digits for each, as 55 04"
            )
            if total or number > _MAX_TITLE_LINES:
                raise (error if total else title or error) from None
            title = title or error
            continue
        if data:
            total, previous = total + len(data), data
            yield data
    if title and not total:
        raise title


def _without_text_column(text: str, is_xxd: bool, where: str) -> str:
    if is_xxd:
        return text.strip().split("  ")[0]
    if re.match(r"\s*\w{4}\b", text):
        raise UwbPoseError(f"{where}: these are 16-bit words, not bytes; dump with `hexdump -C`")
    return re.split(r"\s{3}", text.strip())[0]
