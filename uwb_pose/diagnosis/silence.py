"""Finds an anchor that falls silent, from the counts of usable ranges alone."""

import math
from collections import deque

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.corrector import RangeCorrector
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.wiring import name_devices
from uwb_pose.timeline.period import SILENCE

_CYCLES = 10  # in a window at least, or a slow radio's dropouts would be silence
_STEADY = 0.8  # of the ranges of the anchor that gave most


class SilentAnchors:
    """Names those that were heard all along and then stop, while no other takes their place.

    So a radio that reports only the nearest anchors raises no alarm.
    """

    def __init__(self, layout: Layout, corrector: RangeCorrector) -> None:
        self._layout, self._corrector = layout, corrector
        self._since = self._looked_at = -math.inf
        self._totals: deque[Floats] = deque([np.zeros(len(layout.anchor_ids))], maxlen=2)
        self._silent: dict[int, float] = {}  # by anchor, when it was missed

    def observe(self, time: float) -> None:
        """Take the stamp of each message that the corrector has had."""
        layout, corrector = self._layout, self._corrector
        if not abs(time - self._looked_at) >= SILENCE:  # or the stamp is NaN
            return
        self._looked_at = time
        usable = np.subtract(corrector.received, corrector.rejected)
        total = np.bincount(layout.anchor_row, usable).astype(float)
        new, before = total - self._totals[-1], self._totals[0]  # it fell silent between those
        if new.max() >= _CYCLES * len(layout.tag_ids):
            steady, unheard = before > _STEADY * before.max(), layout.anchor_ids[new == 0].tolist()
            if not new[~steady].any():
                missed = dict.fromkeys(layout.anchor_ids[steady].tolist(), self._since)
                self._silent = missed | self._silent
            self._silent = {it: self._silent[it] for it in unheard if it in self._silent}
            self._totals.append(total)
            self._since = time

    @property
    def problem(self) -> Problem | None:
        if not self._silent:
            return None
        names, seconds = name_devices((), self._silent), self._since - max(self._silent.values())
        cause = f"no ranges from {names} in the last {seconds:.0f} s"
        return Problem("silent_anchor", cause, "check the power and the line of sight")
