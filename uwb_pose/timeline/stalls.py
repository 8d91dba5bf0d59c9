"""Recognizes ranges that waited in a queue, so that their stamps are later than they are."""

from uwb_pose.timeline.period import JITTER, PeriodMeter

_LATE = 0.02  # s; a robot moves about a centimetre in that time
_LONGEST = 0.35  # s; a longer pause is the radio's, not the host's


class Stalls:
    """A host that stalls stamps a fast radio's frames as it reads them: a pause, then a burst."""

    def __init__(self) -> None:
        self._meter = PeriodMeter()
        self._streams: dict[int, tuple[float, float]] = {}  # the last stamp, and its delay

    def is_late(self, stream: int, time: float) -> bool:
        """Take the next stamp of a stream, such as one tag's frames."""
        last, delay = self._streams.get(stream, (time, 0.0))
        self._meter.observe(interval := time - last)
        period = self._meter.period or JITTER
        in_step = period / 2 < interval < period + _LATE
        delay = 0.0 if in_step or period >= JITTER else max(delay + interval - period, 0.0)
        self._streams[stream] = time, delay * (delay < _LONGEST)
        return _LATE < delay < _LONGEST
