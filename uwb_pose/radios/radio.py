"""What a family of radios must state, and how a text radio's lines become frames.

The driver, the reader of saved logs and the virtual device all go by this.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.radios.linktrack.protocol import TAG, Frame, Kind
from uwb_pose.ranges import Ranges

MAX_RECORD = 2048  # characters; a DWM3001's eight anchors with angles take 1,400
TEXT = Kind("text", b"", 0)
_NOISE = re.compile(r"\w{1,32}> |\x1b\[[\d;]*[A-Za-z]|\0")  # a prompt, a colour, a line at rest


@dataclass(frozen=True)
class Reading:
    """What one record of text says. The mappings are by anchor id."""

    metres: Mapping[int, float]
    tag: int | None = None
    milliseconds: int = 0  # the device's clock; 0 if it has none
    received_db: Mapping[int, float] = field(default_factory=dict)
    places: Mapping[int, Sequence[float]] = field(default_factory=dict)  # as set in the kit


@dataclass(frozen=True, kw_only=True)
class Radio:
    name: str
    rate: float  # ranging cycles a second, as delivered
    bauds: tuple[int, ...] = (115200,)  # the usual one first
    advice: str = ""  # what `doctor` tells every owner
    nearest: int = 0  # it may report only this many anchors, the nearest; 0 for all
    offset: tuple[float, float] = (0.0, 0.0)  # m that ranges read long: mean, and anchors' sigma
    # For a radio that must be told to send. From what it has said since the last step, this gives
    # the bytes to write and the seconds to wait. It is used only where the user names the radio.
    start: Callable[[bytes], tuple[bytes, float]] | None = None


@dataclass(frozen=True, kw_only=True)
class TextRadio(Radio):
    """A radio that prints lines. They have no checksum, so `parse` must accept only whole ones."""

    opening: str  # a pattern that finds the start of a record, after a prompt or a logger's time
    parse: Callable[[str], Reading | None]  # None skips a sound record; ValueError if it is broken
    encode: Callable[[Reading, int], str]  # from a reading and the number of its cycle
    names_tag: bool = False
    # For a record of several lines: patterns of a record that goes on, and of a later line's start.
    unfinished: str = "(?!)"
    continuation: str = "(?!)"


@dataclass(eq=False, slots=True)
class Line(Frame):
    reading: Reading = Reading({})


class LineStream:
    """Holds back at most one record. `tag` is that of a radio that names none."""

    def __init__(self, radio: TextRadio, tag: int = 0) -> None:
        self.radio, self.tag = radio, tag
        self.failures = 0  # records that were cut, spliced or garbled
        self.skipped = 0  # other lines, such as banners and boot noise
        self.pending = b""
        self._front = self._record = ""  # of a record that goes on in the next line

    def feed(self, chunk: bytes, *, last: bool = False) -> list[Frame]:
        """Return the frames that `chunk` completes. A line with no end may have been cut."""
        *lines, rest = re.split(rb"[\r\n]", self.pending + chunk)
        self.pending = rest[: MAX_RECORD + 1]
        frames: list[Frame] = []
        for line in lines:
            for front, reading in self.records(line[: MAX_RECORD + 1].decode("ascii", "replace")):
                if reading is None or front:
                    self.failures += 1
                else:
                    frames.append(self.frame(reading))
        return frames

    def records(self, line: str) -> Iterator[tuple[str, Reading | None]]:
        """Yield what stood before each record that this line ends, and its reading if sound."""
        too_long = len(line) > MAX_RECORD
        if not (line := _NOISE.sub("", line[:MAX_RECORD]).strip()):
            return
        front, record, self._record = self._front, self._record, ""
        start = re.search(self.radio.opening, line)
        if record and start and re.match(self.radio.continuation, line[start.start() :]):
            record += line[start.start() :]
        else:
            if record:
                yield front, None
            if not start:
                self.skipped += 1
                return
            front, record = line[: start.start()], line[start.start() :]
        if too_long or len(record) > MAX_RECORD:
            yield front, None
        elif re.match(self.radio.unfinished, record):
            self._front, self._record = front, record
        else:
            try:
                if reading := self.radio.parse(record):
                    yield front, reading
            except ValueError:
                yield front, None

    def frame(self, reading: Reading) -> Line:
        tag = self.tag if reading.tag is None else reading.tag
        anchors, known = list(reading.metres), reading.received_db
        levels = np.array([known.get(anchor, math.nan) for anchor in anchors]) if known else None
        metres = np.array(list(reading.metres.values()))
        tags = np.array([tag] * len(anchors))
        ranges = Ranges(0.0, tags, np.array(anchors), metres, received_db=levels)
        time = reading.milliseconds
        return Line(TEXT, TAG, tag, time, time, ranges=ranges, reading=reading)


class CycleCounter:
    """Numbers the ranging cycles of a radio with no clock: a new one begins when a link repeats."""

    def __init__(self) -> None:
        self._cycle = 0
        self._links: set[tuple[int | None, int]] = set()
        self._lines = self._lines_before = 0

    def count(self, reading: Reading | None) -> int:
        """Return a record's cycle. A broken one keeps its turn where each record is a cycle."""
        links = {(reading.tag, anchor) for anchor in reading.metres} if reading else set()
        one_a_cycle = self._lines == 1 and self._lines_before <= 1
        if self._links & links or (one_a_cycle and not (links and self._links)):
            self._cycle += 1
            self._links, self._lines, self._lines_before = set(), 0, self._lines
        self._links |= links
        self._lines += 1
        return self._cycle
