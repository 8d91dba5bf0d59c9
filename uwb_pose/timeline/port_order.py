"""Keep the stamps of several ports, taken together, from going backwards."""

import math
from collections import Counter
from collections.abc import Callable
from operator import attrgetter

from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import JITTER, JUMP_BACK


class PortOrder:
    """Holds nothing back. `now` is the clock of the stamps, and `dropped` counts late ranges."""

    def __init__(self, now: Callable[[], float], dropped: Counter[str]) -> None:
        self._now, self._dropped = now, dropped
        self._latest = -math.inf

    def arrange(self, received: list[Ranges]) -> list[Ranges]:
        """Sort what has just come. Move a stamp that is a little late, and drop a later one."""
        received.sort(key=attrgetter("time"))
        if received and received[0].time < self._latest:
            now = self._now()
            if now < self._latest - JUMP_BACK:
                self._latest = -math.inf
            oldest = self._latest - JITTER if now >= self._latest else self._latest
            if late := sum(len(ranges) for ranges in received if ranges.time < oldest):
                self._dropped["late"] += late
                received = [ranges for ranges in received if ranges.time >= oldest]
            for ranges in received:
                ranges.time = max(ranges.time, self._latest)
        if received:
            self._latest = received[-1].time
        return received
