"""One port's radio: which it is, at what baud rate, and its frames with their stamps."""

import logging
import math
import re
from collections import deque

from uwb_pose.radios.clock import DeviceClock
from uwb_pose.radios.known import RADIOS
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.linktrack.protocol import Frame
from uwb_pose.radios.port import Port
from uwb_pose.radios.radio import CycleCounter, Line, LineStream, Radio, TextRadio

_RECENT_FRAMES = 64
_SAMPLE = 512  # bytes
_BURST = 0.1  # s that one frame may take to arrive
# Bursts of noise that rule out a baud rate: the first may be half a frame, and the second is known
# to hold none only when the third begins. A radio that was found is given up more slowly.
_BURSTS, _BURSTS_ONCE_FOUND = 3, 25
_LISTEN = 1.1  # s before the first write; a radio that sends already must be left alone
_KEY = 0.03  # s between two bytes of a command; a DWM1001's shell drops those of a burst
_SLOWEST = 12.0  # s without a frame after which a radio is started again
_NOT_TEXT = re.compile(rb"[^\t\r\n -~]")

_log = logging.getLogger(__name__)
_log.setLevel(logging.INFO)  # which radio was found is no warning, but users should see it


class Channel:
    """Every decoder listens until one finds a frame. The counts are for diagnosis.

    `named` is the radio that the user named, `baud` a rate to obey, and `tag` that of a radio
    that names none.
    """

    def __init__(self, name: str, named: Radio | None, baud: int | None, tag: int) -> None:
        self.named, self.tag = named, tag
        self._candidates = [named] if named else list(RADIOS.values())
        usual = (radio.bauds[0] for radio in self._candidates)
        others = (rate for radio in reversed(self._candidates) for rate in radio.bauds)
        self.bauds = [baud] if baud else list(dict.fromkeys([*usual, *others]))
        self.port = Port(name, self.bauds[0])
        self.bytes = self.frames = self.failures = self.skipped = 0
        self.recent: deque[Frame] = deque(maxlen=_RECENT_FRAMES)
        self.errors: deque[tuple[int, Frame]] = deque(maxlen=8)  # with the count of frames then
        self.sample = self._said = b""  # the last bytes since a frame, and since a write
        self.restart(0.0)

    @property
    def sends_text(self) -> bool:
        """Whether the bytes that gave no frame are readable, as they are at no wrong baud rate."""
        return 10 * len(_NOT_TEXT.findall(self.sample)) < len(self.sample)

    def restart(self, now: float) -> None:
        """Forget the radio: after the port is opened, it may be another."""
        self._listen_afresh()
        self.ruled_out = 0  # baud rates
        self._clock, self._stamp = DeviceClock(), -math.inf
        self._waiting_since, self._wait = now, _LISTEN
        self._keys, self._patience = b"", 0.0  # what is left to write, and the wait after it

    def prompt(self, now: float) -> float:
        """Tell a named radio to send, if it needs that. Return the seconds until the next call."""
        if not (self.named and self.named.start) or self.port.fd < 0:
            return math.inf
        if not 0 <= now - self._waiting_since < self._wait:
            if not self._keys:
                (self._keys, self._patience), self._said = self.named.start(self._said), b""
            self.port.write(self._keys[:1])
            self._keys = self._keys[1:]
            self._waiting_since, self._wait = now, _KEY if self._keys else self._patience
        return self._waiting_since + self._wait - now

    def feed(self, data: bytes, arrival: float, *, last: bool) -> list[tuple[Frame, float]]:
        """Return the frames with ranges that `data` completes, each with its stamp."""
        self.bytes += len(data)
        frames = self._decode(data, last)
        if not frames:
            self.sample = (self.sample + data)[-_SAMPLE:]
            self._said = (self._said + data)[-_SAMPLE:]
            if data and not last:
                self._judge_baud(arrival)
            return []
        self.frames += len(frames)
        self.sample = self._said = self._keys = b""
        self._bursts = self.ruled_out = 0
        self._waiting_since, self._wait = arrival, _SLOWEST
        self.recent.extend(frames)
        timed = [frame for frame in frames if frame.ranges is not None]
        if len(timed) < len(frames):
            self.errors.extend((self.frames, frame) for frame in frames if frame.errors)
        return list(zip(timed, self._stamps(timed, arrival), strict=True)) if timed else []

    def _listen_afresh(self) -> None:
        self.radio: Radio | None = None
        self.sample = self._said = b""
        self._streams: list[tuple[Radio, FrameStream | LineStream]] = [
            (radio, LineStream(radio, self.tag) if isinstance(radio, TextRadio) else FrameStream())
            for radio in self._candidates
        ]
        self._bursts, self._burst_at = 0, -math.inf

    def _decode(self, data: bytes, last: bool) -> list[Frame]:
        for radio, stream in self._streams:
            frames = stream.feed(data, last=last)
            if frames and self.radio is None:
                self.radio, self._streams = radio, [(radio, stream)]
                found = f"{self.port.name}: a {radio.name} at {self.port.baud} baud"
                own = isinstance(radio, TextRadio) and not radio.names_tag
                _log.info("%s%s", found, f", taken as tag {self.tag}" * own)
            if self.radio:
                self.failures += stream.failures
                self.skipped += stream.skipped
                stream.failures = stream.skipped = 0
                return frames
        return []

    def _judge_baud(self, arrival: float) -> None:
        if abs(arrival - self._burst_at) < _BURST or self.sends_text:
            return
        self._bursts, self._burst_at = self._bursts + 1, arrival
        if self._bursts >= (_BURSTS_ONCE_FOUND if self.radio else _BURSTS) and len(self.bauds) > 1:
            self._listen_afresh()
            for _ in self.bauds:  # a bridge need not offer every rate
                self.bauds.append(self.bauds.pop(0))
                self.ruled_out += 1
                if self.port.set_baud(self.bauds[0]):
                    break

    def _stamps(self, frames: list[Frame], arrival: float) -> list[float]:
        if self.radio is None or not isinstance(frames[0], Line) or frames[0].local:
            return self._clock.stamp(frames, arrival)
        # With no clock, the cycles of a backlog are spread out backwards from its arrival.
        counter = CycleCounter()
        cycles = [counter.count(frame.reading) for frame in frames if isinstance(frame, Line)]
        room = max(arrival - self._stamp, 0.0) / (cycles[-1] + 1)
        period, self._stamp = min(1 / self.radio.rate, room), arrival
        return [arrival - (cycles[-1] - cycle) * period for cycle in cycles]
