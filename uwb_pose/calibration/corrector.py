"""The calibration stage: drop what cannot be a range, reject outliers, remove the linear bias."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.calibration.held import HeldValues
from uwb_pose.calibration.model import Calibration
from uwb_pose.calibration.window import OutlierWindow
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.period import JUMP_BACK, PeriodMeter
from uwb_pose.ranges import Ranges
from uwb_pose.settings import setting, validate

UNCALIBRATED = Problem(
    "uncalibrated",
    "no calibration: expect about three times the position and yaw error of a calibrated robot",
    "record a drive and run 'uwb-pose calibrate'",
)

_BEYOND_ANCHORS = 100.0  # m; how far outside its anchors a robot may plausibly be
_HEIGHT_TOLERANCE = 0.5  # m; for a range shorter than the height between its two devices
_IMPOSSIBLE_MESSAGES = 5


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
        span = float(np.linalg.norm(np.ptp(layout.anchor_positions, axis=0)))
        self._longest = settings.max_range or span + _BEYOND_ANCHORS
        least_true = np.maximum(np.sqrt(layout.links.height2) - _HEIGHT_TOLERANCE, 0)
        shortest = np.maximum(offset + (1 + slope) * least_true, 0)
        self._terms = np.array([offset, 1 + slope, sigma / (1 + slope), shortest])

        self.dropped: Counter[str] = Counter()  # ranges, by reason
        self.filled = 0  # how many of those were replaced
        self.received = np.zeros(layout.link_count, dtype=np.int64)
        self.rejected = np.zeros(layout.link_count, dtype=np.int64)
        self.reset()

    def reset(self) -> None:
        """Forget the past ranges, but not the counts."""
        count, settings = self._layout.link_count, self._settings
        self._window = OutlierWindow(count, settings.window, settings.max_speed, settings.margin)
        self._held = HeldValues(count, settings.hold_time)
        self._meter = PeriodMeter(count)
        self._newest = -math.inf
        self._impossible_streak, self._impossible_example = 0, math.nan

    @property
    def period(self) -> float | None:
        """The measured time between two ranges of one link."""
        return self._meter.period

    @property
    def problem(self) -> Problem | None:
        """Set while the layout rules out most ranges, so that the estimator never sees them."""
        if self._impossible_streak < _IMPOSSIBLE_MESSAGES:
            return None
        cause = f"ranges such as {self._impossible_example:g} m cannot occur in this layout"
        cure = "give the layout and the ranges in metres, and check the heights and max_range"
        return Problem("wrong_units", cause, cure)

    def correct(self, ranges: Ranges) -> Ranges:
        """Return the ranges that pass, corrected. There may be none."""
        link = self._layout.link_index(ranges)
        if not math.isfinite(ranges.time):
            self._count("no valid time", len(link))
            return ranges.select(link[:0])
        if len(link) and link.item(link.argmin()) < 0:
            self._count("not in the layout", int(np.count_nonzero(link < 0)))
            ranges, link = ranges.select(link >= 0), link[link >= 0]
        if not len(link):
            return ranges
        if ranges.time < self._newest - JUMP_BACK:
            self.reset()
        self._newest = max(self._newest, ranges.time)
        self.received[link] += 1

        offset, scale, sigma, shortest = self._terms.take(link, axis=1)
        if not self._calibrated and ranges.sigma is not None:
            sigma = np.where(ranges.sigma > 0, ranges.sigma, sigma)  # another radio's own figure
        measured, keep = self._screen(ranges.time, link, ranges.range, shortest)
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

    def _screen(
        self, time: float, link: Ints, raw: Floats, shortest: Floats
    ) -> tuple[Floats, Mask | None]:
        """Return the ranges, and which to keep; None for all."""
        silence = time - self._meter.last_seen[link]
        self._meter.observe(time, link)
        keep = (raw > shortest) & (raw <= self._longest)
        kept = int(np.count_nonzero(keep))
        streak, self._impossible_streak = self._impossible_streak, 0
        if kept < len(raw):
            finite, positive = np.isfinite(raw), raw > 0
            self._count("not finite", int(np.count_nonzero(~finite)))
            self._count("zero or negative", int(np.count_nonzero(finite & ~positive)))
            impossible = raw[finite & positive & ~keep]
            self._count("impossible", len(impossible))
            if len(impossible) > kept:
                self._impossible_streak, self._impossible_example = streak + 1, impossible[0]

        held = self._held.test(time, link, raw) if self._settings.hold_time else None
        if held is not None:
            keep &= ~held
            kept = self._recount("held", kept, keep)

        if self._settings.window:
            rate = self._settings.rate
            period = 1 / rate if rate else self._meter.period or math.inf
            candidates = raw if kept == len(raw) else np.where(keep, raw, np.nan)
            keep = self._window.test(link, candidates, silence, period)
            kept = self._recount("outlier", kept, keep)

        if kept == len(raw):
            return raw, None
        self.rejected[link[~keep]] += 1
        if not self._settings.fill:
            return raw, keep
        recent = self._window.recent(link)
        fillable = ~keep & ~np.isnan(recent)
        if held is not None:
            fillable &= ~held  # its recent values are the held one
        self.filled += int(np.count_nonzero(fillable))
        return np.where(fillable, recent, raw), keep | fillable

    def _recount(self, reason: str, before: int, keep: Mask) -> int:
        kept = int(np.count_nonzero(keep))
        self._count(reason, before - kept)
        return kept

    def _count(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] += count
