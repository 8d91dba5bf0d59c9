"""What the bytes and frames of one port say about its device."""

import math
import re
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from uwb_pose.errors import Problem
from uwb_pose.radios.channel import Channel
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import Frame, device_errors, sender
from uwb_pose.radios.port import holders, in_use
from uwb_pose.radios.radio import TEXT

WINDOW = 2.5  # s; the slowest device sends two frames in it
_NMEA = re.compile(rb"\$[A-Z]{5},[ -~]*[\r\n]")
_MANY_FAILURES = 5
_FAR = 300.0  # m
_SET_PROTOCOL = (
    "in NAssistant, set its protocol to Node_Frame3 on a tag, or Node_Frame4 on an anchor"
)
_WAKE = (
    "check that it is a radio, that it has power, and that its output is on. A DWM1001 sends "
    "nothing until it is told to: give `--radio dwm1001`, or `radio:=dwm1001` to launch"
)
_FALL = 0.8  # of the best frame rate; the count in a window varies by less


class _Totals(NamedTuple):
    time: float
    bytes: int
    frames: int
    failures: int
    empty_reads: int


class PortMonitor:
    """Judges the last few seconds, so a problem ends soon after its cause."""

    def __init__(self, channel: Channel, now: float) -> None:
        self.channel = channel
        self.frames: list[Frame] = []  # the newest of the window
        self.frame_rate = 0.0
        self._history = deque([self._totals(now)])
        self._best_rate, self._looked_at = 0.0, -math.inf
        self._others: list[str] = []

    @property
    def voltage(self) -> float | None:
        readings = [frame.voltage for frame in self.frames if frame.voltage]
        return median(readings) if readings else None

    def check(self, now: float) -> list[Problem]:
        port, new = self.channel.port, self._totals(now)
        if port.fd < 0:
            self._history.clear()
        self._history.append(new)
        while len(self._history) > 1 and self._history[1].time <= now - WINDOW:
            self._history.popleft()
        old = self._history[0]
        span, frames = now - old.time, new.frames - old.frames
        self.frame_rate = frames / span if span > 0 else 0.0
        self.frames = list(self.channel.recent)[-frames:] if frames else []

        errors = [frame for count, frame in list(self.channel.errors) if count > old.frames]
        problems = list(dict.fromkeys(p for frame in errors for p in device_errors(frame)))
        if port.problem is not None:
            problems.append(port.problem)
        elif span >= WINDOW:
            found = self._judge(new.bytes - old.bytes, frames, new.failures - old.failures)
            found = self._second_reader(now, new.empty_reads - old.empty_reads, found) or found
            problems += [found] if found else []
        return problems

    def _second_reader(self, now: float, empty_reads: int, found: Problem | None) -> Problem | None:
        """Root can open a locked port. Looking for that is slow, so it waits for a symptom."""
        name = self.channel.port.name
        self._best_rate = max(self._best_rate, self.frame_rate)
        symptom = found or empty_reads or self.frame_rate < _FALL * self._best_rate
        if (symptom or self._others) and now >= self._looked_at + WINDOW:
            self._others, self._looked_at, self._best_rate = holders(name), now, self.frame_rate
        if self._others or empty_reads >= _MANY_FAILURES:
            return in_use(name, self._others)
        return None

    def _totals(self, now: float) -> _Totals:
        it = self.channel
        return _Totals(now, it.bytes, it.frames, it.failures, it.port.empty_reads)

    def _judge(self, size: int, frames: int, failures: int) -> Problem | None:
        channel, port = self.channel, self.channel.port
        radio = channel.radio or channel.named
        wanted = channel.named.name if channel.named else "known radio"
        fix = _WAKE
        if radio:
            fix = f"check the power of it and of the anchors; {radio.advice}".strip("; ")
        if not size:
            return Problem("silent_port", f"{port.name} is open, but sends nothing", fix)
        if not frames and _NMEA.search(channel.sample):
            return Problem("nmea", f"{port.name} sends NMEA text, with no ranges", _SET_PROTOCOL)
        if not frames and channel.sends_text and failures < _MANY_FAILURES:
            said = channel.sample.decode("ascii", "replace").strip()[-60:]
            cause = f"{port.name} sends text, but no ranges of a {wanted}: {said!r}"
            return Problem("unknown_text", cause, fix)
        # Enough noise holds a frame by chance.
        if size > frames * 2 * protocol.MAX_LENGTH and not channel.sends_text:
            cause = f"{port.name} sends bytes, but no frames of a {wanted} at "
            if channel.ruled_out >= len(channel.bauds):
                fix = "check that it is not another device, such as a lidar"
                return Problem("not_linktrack", cause + "any baud rate", fix)
            fix = f"the baud rate is probably wrong: `uwb-pose doctor {port.name}` finds it"
            return Problem("wrong_baud", f"{cause}{port.baud} baud", fix)
        if failures >= _MANY_FAILURES and failures > frames / 4:
            cause = f"{port.name}: {failures} frames were corrupt while {frames} were good"
            fix = "use a shorter cable, away from the motors, and let no other program read it"
            return Problem("corrupt_frames", cause, fix)
        return self._judge_frames(port.name) if frames else None

    def _judge_frames(self, name: str) -> Problem | None:
        ranged = [frame.ranges.range for frame in self.frames if frame.ranges is not None]
        if not ranged:
            kinds = ", ".join(sorted({frame.kind.name for frame in self.frames}))
            cause = f"{name} sends only {kinds} frames, with no ranges"
            return Problem("wrong_protocol", cause, _SET_PROTOCOL)
        distance = np.concatenate(ranged)
        last = next(frame for frame in reversed(self.frames) if frame.ranges is not None)
        if not len(distance):
            return _empty_frames(name, last)
        if last.kind is protocol.ANCHOR_FRAME0 and np.mean(distance > _FAR) > 0.2:
            cause = f"{name} reads hundreds of metres, as Anchor_Frame0 of 2019 firmware does"
            fix = "update the firmware of every device to one version, in NAssistant"
            return Problem("old_firmware", cause, fix)
        return None


def _empty_frames(name: str, frame: Frame) -> Problem:
    cause = f"{name} sends empty frames: {sender(frame)} hears no ranges"
    fix = f"power the tags and anchors, with anchor 0, and give all {protocol.MUST_MATCH}"
    if frame.kind is TEXT:
        cause = f"{name} sends lines with no range: {sender(frame)} hears no anchor"
        fix = "power the anchors, and check their settings"
    elif (frame.role, frame.device) == (protocol.TAG, 0):
        cause = f"{name} sends empty frames: tag 0 hears no anchor"
        fix = (
            "out of the box every device is tag 0: in NAssistant give each its role and id, "
            f"and all {protocol.MUST_MATCH}; then power the anchors, with anchor 0"
        )
    return Problem("empty_frames", cause, fix)
