"""Spots a device that has lost an anchor and repeats its last range."""

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask

# Live ranges repeat too. At centimetre resolution and 100 Hz runs of nine occur, so the time
# decides at high rates, and the count at low ones.
_REPEATS = 4


class HeldValues:
    """Follows how long each link has read the very same value."""

    def __init__(self, link_count: int, hold_time: float) -> None:
        self._hold_time = hold_time
        self._value = np.full(link_count, np.nan)
        self._since = np.zeros(link_count)
        self._repeats = np.zeros(link_count, dtype=np.int64)

    def test(self, time: float, link: Ints, ranges: Floats) -> Mask | None:
        """Return which ranges are merely held, or None if none can be."""
        changed = self._value[link] != ranges
        self._value[link] = ranges
        self._repeats[link] += 1
        fresh = link[changed]
        self._repeats[fresh] = 0
        self._since[fresh] = time
        if self._repeats.item(self._repeats.argmax()) < _REPEATS:
            return None
        held: Mask = (self._repeats >= _REPEATS) & (self._since <= time - self._hold_time)
        return held[link]
