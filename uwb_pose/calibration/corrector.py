"""The calibration stage: drop what cannot be a range, reject outliers, remove the linear bias."""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.calibration.model import Calibration
from uwb_pose.calibration.screen import HELD, IMPOSSIBLE, CorrectorSettings, Screen
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.ranges import HoldingRanges, Ranges

__all__ = ["UNCALIBRATED", "CorrectorSettings", "RangeCorrector"]

UNCALIBRATED = Problem(
    "uncalibrated",
    "no calibration: expect about twice the position and yaw error that one allows",
    "record a drive and run 'uwb-pose calibrate'",
)

_BEYOND_ANCHORS = 100.0  # m; how far outside its anchors a robot may plausibly be
_HEIGHT_TOLERANCE = 0.5  # m; for a range shorter than the height between its two devices
_IMPOSSIBLE_MESSAGES = 5


class RangeCorrector:
    """Turns raw ranges into ranges that the estimator can trust, each with its sigma."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        settings: CorrectorSettings | None = None,
    ) -> None:
        self._layout = layout
        self._settings = settings = settings or CorrectorSettings()
        self._calibrated = calibration is not None
        offset, slope, sigma = (calibration or Calibration({})).linear(layout)
        terms = np.array([offset, 1 + slope, sigma / (1 + slope)])
        # A radio sends the same few lists of links.
        self._terms = lru_cache(64)(lambda links: tuple(terms.take(links, axis=1)))
        least_true = np.maximum(np.sqrt(layout.links.height2) - _HEIGHT_TOLERANCE, 0)
        shortest = np.maximum(offset + (1 + slope) * least_true, 0).tolist()
        span = float(np.linalg.norm(np.ptp(layout.anchor_positions, axis=0)))
        self._screen = Screen(shortest, settings.max_range or span + _BEYOND_ANCHORS, settings)

        self.dropped: Counter[str] = Counter()  # ranges, by reason
        self.filled = 0  # how many of those were replaced
        self.received = self._screen.received
        self.rejected = [0] * layout.link_count
        self._impossible_streak, self._impossible_example = 0, math.nan

    @property
    def problem(self) -> Problem | None:
        """Set while the layout rules out most ranges, so that the estimator never sees them."""
        if self._impossible_streak < _IMPOSSIBLE_MESSAGES:
            return None
        cause = f"ranges such as {self._impossible_example:g} m cannot occur in this layout"
        fix = "give the layout and the ranges in metres, and check the heights and max_range"
        return Problem("wrong_units", cause, fix)

    def is_held(self, link: int) -> bool:
        """Say whether a numbered link's last range was one that its device holds."""
        return self._screen.links[link].held

    def correct(self, ranges: Ranges) -> Ranges:
        """Return the ranges that pass, corrected. There may be none."""
        self._screen.holding |= isinstance(ranges, HoldingRanges)
        link = self._layout.link_index(ranges)
        links: list[int] = link.tolist()
        if not links:
            return ranges
        if not math.isfinite(ranges.time):
            self.dropped["no valid time"] += len(links)
            return ranges.select(link[:0])
        if -1 in links:
            self.dropped["not in the layout"] += links.count(-1)
            return self.correct(ranges.select(link >= 0))

        values: list[float] = ranges.range.tolist()
        faults = self._screen.faults(ranges.time, links, values)
        if not faults:
            self._impossible_streak = 0
        keep = self._settle(faults, links, values) if faults else None
        measured = np.array(values) if faults and self._settings.fill else ranges.range
        offset, scale, sigma = self._terms(tuple(links))
        if not self._calibrated and ranges.sigma is not None:
            sigma = np.where(ranges.sigma > 0, ranges.sigma, sigma)  # another radio's own figure
        corrected = Ranges(
            ranges.time,
            ranges.tag,
            ranges.anchor,
            (measured - offset) / scale,
            sigma,
            ranges.first_path_db,
            ranges.received_db,
        )
        return corrected if keep is None else corrected.select(keep)

    def _settle(self, faults: dict[int, str], links: list[int], values: list[float]) -> Mask:
        """Count the faults, fill `values` in where asked, and return what to keep."""
        impossible = [values[row] for row, fault in faults.items() if fault == IMPOSSIBLE]
        if len(impossible) > len(links) - len(faults):
            self._impossible_streak += 1
            self._impossible_example = impossible[0]
        else:
            self._impossible_streak = 0
        keep = np.ones(len(links), dtype=bool)
        for row, fault in faults.items():
            self.dropped[fault] += 1
            self.rejected[links[row]] += 1
            # A held link's recent values are the held one.
            fills = self._settings.fill and fault != HELD
            recent = self._screen.links[links[row]].recent() if fills else None
            if recent is None:
                keep[row] = False
            else:
                values[row] = recent
                self.filled += 1
        return keep
