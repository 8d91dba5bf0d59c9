"""What raw ranges must pass: plausibility, a held value, and the outlier window.

Plain Python on purpose. A process that wakes a hundred times a second runs from cold caches, where
each distinct NumPy call costs more than this whole loop does for several links.
"""

import math
from collections import deque
from dataclasses import dataclass

from uwb_pose.settings import setting, validate
from uwb_pose.timeline.period import PeriodMeter

# Live ranges repeat too. At centimetre resolution and 100 Hz runs of nine occur, so the time
# decides at high rates, and this count at low ones.
_HELD_REPEATS = 4
# Noise reverses two in three of a range's steps, and a drive next to none.
_NOISY = 0.25
_STEPS_REMEMBERED = 256
# The least of k noisy ranges lies about 2 sigma low, and a good range up to 3 sigma high.
_JITTER_MARGIN = 5.0
_JITTER_EVERY = 8  # cycles
_JITTER_SMOOTHING = 16  # samples
_STEP_PER_SIGMA = 1.128  # the mean absolute difference of two draws of unit noise
_FILL_FROM = 3  # accepted ranges
_EMPTY = math.inf  # a place in the window with no value

HELD = "held"
IMPOSSIBLE = "impossible"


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


@dataclass(slots=True)
class LinkHistory:
    shortest: float  # m
    window: deque[float]
    least: float = _EMPTY  # of the window
    time: float = -math.inf  # of the last range
    value: float = math.nan
    step: float = 0.0  # m; its last change
    since: float = 0.0  # s; when that was
    repeats: int = 0
    held: bool = False

    def recent(self) -> float | None:
        """Return the mean of the latest few accepted ranges, if the window holds any."""
        latest = [value for value in self.window if value != _EMPTY][-_FILL_FROM:]
        return sum(latest) / len(latest) if latest else None


class Screen:
    """Rejects a range that is farther from the least of the last k than the robot can drive.

    That is the paper's equation (17), but two-sided, or a short spike would become the minimum and
    condemn the good ranges after it. A rejected range takes a place in the window without a value,
    so after k rejections the window is empty and the link starts afresh.
    """

    def __init__(self, shortest: list[float], longest: float, settings: CorrectorSettings) -> None:
        self.links = [LinkHistory(it, deque(maxlen=settings.window)) for it in shortest]
        self.received = [0] * len(shortest)
        self.holding = False  # the frames are known to be of a type that holds a lost link's value
        self._longest, self._settings, self._meter = longest, settings, PeriodMeter()
        self._changed = -math.inf  # s; when any link's range last changed
        self._reversals = 0.0  # the share of recent steps that went against the step before
        self._jitter, self._jitter_samples, self._margin = 0.0, 0, settings.margin  # m

    def faults(self, time: float, links: list[int], values: list[float]) -> dict[int, str]:
        """Take a message's ranges, and return the fault of each row that has one."""
        given, first = self._settings, links[0]
        self._meter.observe(time - self.links[first].time)
        period = 1 / given.rate if given.rate else self._meter.period or math.inf
        if self.received[first] % _JITTER_EVERY == 1 or self._jitter_samples < _JITTER_SMOOTHING:
            self._follow_jitter(links, values)
        size, speed, faults = given.window, given.window * given.max_speed, {}
        gap, reach, reversals = size * period, self._margin + speed * period, self._reversals
        for row, value in enumerate(values):
            self.received[links[row]] += 1
            link = self.links[links[row]]
            if value == link.value:
                self._repeat(link, time)
            else:
                step = value - link.value
                if link.repeats:
                    link.repeats, link.held = 0, False
                else:
                    reversals += ((step * link.step < 0) - reversals) / _STEPS_REMEMBERED
                link.value, link.step = value, step
                link.since = self._changed = time
            # By the link's own stamps, whatever the others' clocks say.
            window, least, silence = link.window, link.least, abs(time - link.time)
            if silence > gap:
                window.clear()  # the robot may be anywhere by now
                least = _EMPTY
            apart = abs(value - least)
            if not link.shortest < value <= self._longest:
                faults[row], value = _implausible(value), _EMPTY
            elif link.held and time - link.since >= given.hold_time > 0:
                faults[row], value = HELD, _EMPTY
            elif reach < apart < _EMPTY and size and apart > self._margin + speed * silence:
                faults[row], value = "outlier", _EMPTY

            least_leaves = window and window[0] == least and len(window) == size
            window.append(value)
            link.least = value if value <= least else min(window) if least_leaves else least
            link.time = time
        self._reversals = reversals
        if len(faults) > 1:
            self._follow_leap([self.links[links[row]] for row in faults], len(links))
        return faults

    def _follow_leap(self, rejected: list[LinkHistory], count: int) -> None:
        """Half the links leap and stay there only if the robot was moved, so they start afresh."""
        stayed = [it for it in rejected if it.repeats or abs(it.step) < self._margin]
        for link in stayed if 2 * len(stayed) >= max(count, 3) else ():
            link.window.clear()
            link.least = _EMPTY

    def _repeat(self, link: LinkHistory, time: float) -> None:
        link.repeats += 1
        link.since = min(link.since, time)
        # Where all stand still and none was ever noisy, it is a simulated robot at rest.
        alone = self._changed >= link.time > link.since
        suspect = self.holding or alone or self._reversals > _NOISY
        link.held = suspect and link.repeats >= _HELD_REPEATS

    def _follow_jitter(self, links: list[int], values: list[float]) -> None:
        """A fixed margin would reject half the ranges of a noisier radio, and the longer half."""
        pairs = zip((self.links[link].value for link in links), values, strict=True)
        steps = [abs(new - old) for old, new in pairs if 0 < old < math.inf and new > 0]
        if steps:
            largest = 2 * self._margin
            jitter = sum(it if it < largest else largest for it in steps) / len(steps)
            self._jitter += (jitter / _STEP_PER_SIGMA - self._jitter) / _JITTER_SMOOTHING
            self._jitter_samples += 1
            self._margin = max(self._settings.margin, _JITTER_MARGIN * self._jitter)


def _implausible(value: float) -> str:
    if not math.isfinite(value):
        return "not finite"
    return IMPOSSIBLE if value > 0 else "zero or negative"
