"""Each link's health, from the raw ranges.

Silence is timed by arrival, and a link's rate by its own stamps. So neither a tag on another clock
nor time that jumps matters here; the timeline names those.
"""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis import nearest_four
from uwb_pose.diagnosis.layout_errors import WholeLayoutCheck
from uwb_pose.diagnosis.layout_window import Cycle
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.protocol import MUST_MATCH, NEAREST
from uwb_pose.radios.linktrack.wiring import name_devices, name_links
from uwb_pose.ranges import HoldingRanges, Link, Ranges
from uwb_pose.timeline.period import SILENCE

_SILENT_CYCLES = 5
_FROZEN, _FROZEN_REPEATS = 2.0, 20  # s, and equal ranges: short runs are normal in centimetres
_MAX_LINKS = 4096  # with no layout to bound them
_TALLY_EVERY = 32  # batches
_LOST = (
    "check the power, the ids and the line of sight, and that all devices are set alike "
    f"(LinkTracks need {MUST_MATCH})"
)
_ESTABLISHED = 10  # ranges; with no layout, a link with fewer may be no more than a corrupt id
_TOLERANCE = 0.7  # of the stated rate; dropouts lower the measured one a little
_LONGEST_STEP = 0.6  # m that a tag may move between two ranges


@dataclass(slots=True)
class LinkHealth:
    range: float = math.nan  # m, the last
    stamps: deque[float] = field(default_factory=lambda: deque(maxlen=100))
    heard: float = -math.inf  # when the last range arrived
    changed: float = 0.0  # when one arrived that differed from the one before
    repeats: int = 0
    # As of the last check:
    state: str = "silent"  # or ok, frozen, or far: not among the nearest four
    rate: float = 0.0  # Hz, or 0 if unknown
    rejected: float | None = None  # the fraction that the corrector has dropped


class LinkMonitor:
    """`observe` every batch, and `check` about once a second.

    The `corrector` adds its rejections to the figures, and its `settings` have the rate judged.
    """

    def __init__(
        self,
        layout: Layout | None,
        corrector: RangeCorrector | None = None,
        settings: CorrectorSettings | None = None,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._layout, self._corrector, self._now = layout, corrector, now
        self._settings = settings
        self.links: dict[Link, LinkHealth] = {}
        self.every_anchor = False  # whether the radio is known to leave out none for being far
        self._untallied: list[tuple[float, Ranges]] = []
        self._first, self._last = math.inf, now()
        self._forget()

    @property
    def notes(self) -> list[str]:
        """What is worth knowing but is no fault, as of the last check."""
        return [nearest_four.NOTE] * any(health.state == "far" for health in self.links.values())

    def observe(self, ranges: Ranges) -> None:
        now = self._now()
        if not math.isfinite(ranges.time):
            return
        if now - self._last > SILENCE:
            self._forget()
        self._first, self._last = min(self._first, now), now
        # Tallied a few dozen at a time, they cost a quarter: the caches are warm after the first.
        self._untallied.append((now, ranges))
        if len(self._untallied) >= _TALLY_EVERY:
            self._tally()

    def check(self) -> list[Problem]:
        """Return what is wrong now, and bring each link's state up to date."""
        self._tally()
        if self._now() - self._last > SILENCE:
            self._forget()
            fix = "see what the driver reports, or stop it and run `uwb-pose doctor` on its ports"
            return [Problem("no_ranges", "no ranges arrive", fix)]
        self._update_states()
        if self._last - self._first < SILENCE:
            return []
        return [*self._frozen(), *self._wrong_units(), *self._low_rate(), *self._silent()]

    def values(self) -> dict[str, str]:
        """Return the figures as of the last check."""
        values = {"note": " ".join(self.notes)} if self.notes else {}
        for (tag, anchor), health in sorted(self.links.items()):
            text = health.state
            if health.state in ("ok", "frozen"):
                text += f", {health.range:.2f} m, {health.rate:.1f} Hz"
            if health.rejected is not None:
                text += f", {health.rejected:.1%} rejected"
            values[f"tag {tag}, anchor {anchor}"] = text
        dropped = dict(self._corrector.dropped) if self._corrector else {}
        return values | {f"rejected: {reason}": str(count) for reason, count in dropped.items()}

    def _forget(self) -> None:
        layout = self._layout
        self.links = (
            {layout.link(i): LinkHealth() for i in range(layout.link_count)} if layout else {}
        )
        self._layout_check = WholeLayoutCheck(layout) if layout else None
        self._nearest = nearest_four.NearestFour(layout)
        self._untallied.clear()
        self._first = math.inf

    def _tally(self) -> None:
        for arrival, ranges in self._untallied:
            holding = isinstance(ranges, HoldingRanges)
            fresh: dict[int, dict[int, float]] = defaultdict(dict)
            links = zip(ranges.tag.tolist(), ranges.anchor.tolist(), strict=True)
            for link, distance in zip(links, ranges.range.tolist(), strict=True):
                health = self.links.get(link)
                if health is None and self._layout is None and len(self.links) < _MAX_LINKS:
                    health = self.links[link] = LinkHealth()
                if health is None or not 0 < distance < math.inf:
                    continue
                health.stamps.append(ranges.time)
                health.heard = arrival
                if distance == health.range:
                    health.repeats += 1
                else:
                    health.range, health.changed, health.repeats = distance, arrival, 0
                if not (holding and health.repeats):
                    fresh[link[0]][link[1]] = distance
            self.every_anchor |= not holding and any(len(it) > NEAREST for it in fresh.values())
            if ranges.first_path_db is None and ranges.received_db is None:  # else it has them all
                for tag, measured in fresh.items():
                    self._nearest.observe(tag, measured)
        self._untallied.clear()

    def _update_states(self) -> None:
        patience = max(SILENCE, _SILENT_CYCLES / (self._rate() or math.inf))
        for index, (link, health) in enumerate(list(self.links.items())):
            if self._last - health.heard > patience:
                health.state, health.rate = "silent", 0.0
                if self._layout is None and len(health.stamps) < _ESTABLISHED:
                    del self.links[link]
            else:
                held = health.repeats >= _FROZEN_REPEATS and self._last - health.changed >= _FROZEN
                held &= self._corrector is None or self._corrector.is_held(index)
                health.state, health.rate = "frozen" if held else "ok", _measure_rate(health.stamps)
            if self._corrector and self._corrector.received[index]:
                health.rejected = self._corrector.rejected[index] / self._corrector.received[index]
        if self.every_anchor:
            return
        missing = [link for link, health in self.links.items() if health.state != "ok"]
        alive = {tag for (tag, _), health in self.links.items() if health.state == "ok"}
        for link in self._nearest.too_far([link for link in missing if link[0] in alive]):
            self.links[link].state = "far"

    def _rate(self) -> float:
        return max((health.rate for health in self.links.values()), default=0.0)

    def _frozen(self) -> Iterator[Problem]:
        if frozen := [link for link, health in self.links.items() if health.state == "frozen"]:
            cause = f"frozen ranges {name_links(frozen)}: a lost link repeats its last value"
            yield Problem("frozen_link", cause, "check their power and the line of sight")

    def _wrong_units(self) -> Iterator[Problem]:
        """The estimator checks the layout too, but wrong units may leave it no range to check."""
        check, corrector = self._layout_check, self._corrector
        if check is None or (corrector and corrector.problem is None):
            return
        latest = np.array([h.range if h.state == "ok" else math.nan for h in self.links.values()])
        (link,) = np.nonzero(np.isfinite(latest))
        check.observe(Cycle(self._last, {it: latest.item(it) for it in link.tolist()}))
        if check.problem and check.problem.code == "wrong_units":
            yield check.problem  # it names the unit
        elif corrector and corrector.problem:
            yield corrector.problem

    def _low_rate(self) -> Iterator[Problem]:
        if not ((rate := self._rate()) and (settings := self._settings)):
            return
        cause, fix = f"the ranging rate is only {rate:.1f} Hz", "raise the radio's update rate, or"
        if rate < _TOLERANCE * settings.rate:
            cause += f", but the setting `rate` says {settings.rate:g}"
            cause += ", so good ranges may be rejected"
            yield Problem("low_rate", cause, f"{fix} set `rate` to 0 to have it measured")
        elif settings.window and (step := settings.max_speed / rate) > _LONGEST_STEP:
            cause += f": at `max_speed` {settings.max_speed:g} m/s the robot moves {step:.1f} m"
            cause += " between two ranges, so outliers pass"
            yield Problem("low_rate", cause, f"{fix} lower `max_speed`")

    def _silent(self) -> Iterator[Problem]:
        states = {link: health.state for link, health in self.links.items()}
        heard = [link for link, state in states.items() if state in ("ok", "frozen")]
        tags = {tag for tag, _ in states} - {tag for tag, _ in heard}
        awaited = {a for (t, a), state in states.items() if state == "silent" and t not in tags}
        anchors = (awaited if heard else {a for _, a in states}) - {anchor for _, anchor in heard}
        if tags:
            cause = f"no ranges from {name_devices(tags, ())}"
            yield Problem("silent_tag", cause, f"name each tag's port; {_LOST}")
        if anchors:
            yield Problem("silent_anchor", f"no ranges from {name_devices((), anchors)}", _LOST)


def _measure_rate(stamps: Iterable[float]) -> float:
    """Return a link's rate in Hz, or 0 if unknown. A gap or a jump in time does not count."""
    steps = [step for one, other in pairwise(stamps) if 0 <= (step := other - one) < SILENCE]
    return len(steps) / span if (span := sum(steps)) else 0.0
