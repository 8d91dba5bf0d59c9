"""The calibration stage: drop what cannot be a range, reject outliers, remove the linear bias."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.calibration.model import Calibration
from uwb_pose.calibration.screen import HELD, IMPOSSIBLE, Limits, LinkScreen
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.ranges import HoldingRanges, Ranges
from uwb_pose.settings import setting, validate
from uwb_pose.timeline.period import PeriodMeter

UNCALIBRATED = Problem(
    "uncalibrated",
    "no calibration: expect two to four times the position and yaw error that one allows",
    "record a drive and run 'uwb-pose calibrate'",
)

_BEYOND_ANCHORS = 100.0  # m; how far outside its anchors a robot may plausibly be
_HEIGHT_TOLERANCE = 0.5  # m; for a range shorter than the height between its two devices
_IMPOSSIBLE_MESSAGES = 5
# The least of k noisy ranges lies about 2 sigma low, and a good range up to 3 sigma high.
_JITTER_MARGIN = 5.0
_JITTER_EVERY = 8  # cycles
_JITTER_SMOOTHING = 16  # samples
_STEP_PER_SIGMA = 1.128  # the mean absolute difference of two draws of unit noise


@dataclass(frozen=True)
class CorrectorSettings:
    """How ranges are screened."""

    window: int = setting(
        10, "k, the ranges in the outlier window; 0 turns it off", least=0, most=1000
    )
    max_speed: float = setting(2.0, "v_max, the fastest that a tag moves, in m/s", least=0)
    rate: float = setting(0.0, "the ranging rate in Hz; 0 measures it", least=0)
    margin: float = setting(
        0.1, "the window's allowance for noise in m; it grows on a noisy radio", least=0
    )
    max_range: float = setting(
        0.0, "the longest possible range in m; 0 is the anchors' span plus 100 m", least=0
    )
    hold_time: float = setting(
        0.15,
        "a range that repeats for this many seconds is held, not measured; 0 keeps it",
        least=0,
    )
    fill: bool = setting(
        False, "replace a rejected range by the mean of the last three, as the paper does"
    )

    def __post_init__(self) -> None:
        validate(self)


class RangeCorrector:
    """Turns raw ranges into ranges that the estimator can trust, each with its sigma."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        settings: CorrectorSettings = CorrectorSettings(),
    ) -> None:
        self._layout = layout
        self._settings = settings
        self._calibrated = calibration is not None
        offset, slope, sigma = (calibration or Calibration({})).linear(layout)
        self._terms = np.array([offset, 1 + slope, sigma / (1 + slope)])
        least_true = np.maximum(np.sqrt(layout.links.height2) - _HEIGHT_TOLERANCE, 0)
        self._shortest: list[float] = np.maximum(offset + (1 + slope) * least_true, 0).tolist()
        span = float(np.linalg.norm(np.ptp(layout.anchor_positions, axis=0)))
        self._longest = settings.max_range or span + _BEYOND_ANCHORS

        self.dropped: Counter[str] = Counter()  # ranges, by reason
        self.filled = 0  # how many of those were replaced
        self.received = [0] * layout.link_count
        self.rejected = [0] * layout.link_count
        given = settings
        self._screens = [LinkScreen(shortest, given.window) for shortest in self._shortest]
        self._limits = Limits(
            self._longest, given.hold_time, given.window, given.max_speed, math.inf, given.margin
        )
        self._meter = PeriodMeter()
        self._jitter, self._jitter_samples = 0.0, 0  # m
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
        return self._screens[link].held

    def correct(self, ranges: Ranges) -> Ranges:
        """Return the ranges that pass, corrected. There may be none."""
        self._limits.holding |= isinstance(ranges, HoldingRanges)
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
        faults = self._screen(ranges.time, links, values)
        keep = self._settle(faults, links, values)
        measured = np.array(values) if faults and self._settings.fill else ranges.range
        offset, scale, sigma = self._terms.take(link, axis=1)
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

    def _screen(self, time: float, links: list[int], values: list[float]) -> dict[int, str]:
        """Return the fault of each row that has one."""
        screens, limits, received, given = (
            self._screens,
            self._limits,
            self.received,
            self._settings,
        )
        self._meter.observe(time - screens[links[0]].last_time)
        limits.period = 1 / given.rate if given.rate else self._meter.period or math.inf
        if received[links[0]] % _JITTER_EVERY == 1 or self._jitter_samples < _JITTER_SMOOTHING:
            self._follow_jitter(links, values)
        faults = {}
        for row, link in enumerate(links):
            received[link] += 1
            if fault := screens[link].fault(time, values[row], limits):
                faults[row] = fault
        return faults

    def _follow_jitter(self, links: list[int], values: list[float]) -> None:
        """A fixed margin would reject half the ranges of a noisier radio, and the longer half."""
        pairs = zip((self._screens[link].last_value for link in links), values, strict=True)
        largest = 2 * self._limits.margin
        steps = [
            min(abs(new - old), largest) for old, new in pairs if 0 < old < math.inf and new > 0
        ]
        if steps:
            jitter = sum(steps) / len(steps) / _STEP_PER_SIGMA
            self._jitter += (jitter - self._jitter) / _JITTER_SMOOTHING
            self._jitter_samples += 1
            self._limits.margin = max(self._settings.margin, _JITTER_MARGIN * self._jitter)

    def _settle(self, faults: dict[int, str], links: list[int], values: list[float]) -> Mask | None:
        """Count the faults, fill `values` in where asked, and return what to keep; None for all."""
        impossible = [values[row] for row, fault in faults.items() if fault == IMPOSSIBLE]
        if len(impossible) > len(links) - len(faults):
            self._impossible_streak += 1
            self._impossible_example = impossible[0]
        else:
            self._impossible_streak = 0
        if not faults:
            return None
        keep = np.ones(len(links), dtype=bool)
        for row, fault in faults.items():
            self.dropped[fault] += 1
            self.rejected[links[row]] += 1
            # A held link's recent values are the held one.
            recent = (
                self._screens[links[row]].recent()
                if self._settings.fill and fault != HELD
                else None
            )
            if recent is None:
                keep[row] = False
            else:
                values[row] = recent
                self.filled += 1
        return keep
