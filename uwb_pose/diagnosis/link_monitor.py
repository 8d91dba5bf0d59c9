"""Each link's health, from the raw ranges."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.layout_check import LayoutCheck
from uwb_pose.diagnosis.rate import check_rate
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.linktrack.wiring import name_devices, name_links
from uwb_pose.ranges import Link, Ranges
from uwb_pose.timeline.period import JUMP_BACK, SILENCE

_SILENT_CYCLES = 5
_FROZEN, _FROZEN_REPEATS = 2.0, 20  # s, and equal ranges: short runs are normal in centimetres
_MAX_LINKS = 4096  # with no layout to bound them
_NEAREST = 4
_RECENT = 32  # batches


@dataclass(slots=True)
class LinkHealth:
    """Times are those of the ranges."""

    range: float = math.nan  # m, the last
    times: deque[float] = field(default_factory=lambda: deque(maxlen=100))
    changed: float = 0.0  # when the range last differed from the one before
    repeats: int = 0
    state: str = "silent"  # as of the last check: ok, frozen or silent
    rejected: float | None = None  # the fraction that the corrector has dropped

    @property
    def rate(self) -> float:
        """In Hz, or 0 if unknown."""
        span = self.times[-1] - self.times[0] if self.times else 0.0
        return (len(self.times) - 1) / span if span > 0 and self.state != "silent" else 0.0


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
        self._recent: deque[Ranges] = deque(maxlen=_RECENT)
        self._untallied: list[Ranges] = []
        self._first = self._last = math.inf
        self._heard_at = now()
        self._restart(math.inf)

    def observe(self, ranges: Ranges) -> None:
        stamp, now = ranges.time, self._now()
        if not math.isfinite(stamp):
            return
        if not self._last - JUMP_BACK <= stamp <= self._last + SILENCE:
            self._restart(stamp)
        self._last, self._heard_at = max(self._last, stamp), now
        self._recent.append(ranges)
        # Tallied a few dozen at a time, they cost a quarter: the caches are warm after the first.
        self._untallied.append(ranges)
        if len(self._untallied) >= _RECENT:
            self._tally_all()

    def _tally_all(self) -> None:
        for ranges in self._untallied:
            self._tally(ranges)
        self._untallied.clear()

    def _tally(self, ranges: Ranges) -> None:
        stamp = ranges.time
        links = zip(ranges.tag.tolist(), ranges.anchor.tolist(), strict=True)
        for link, distance in zip(links, ranges.range.tolist(), strict=True):
            health = self.links.get(link)
            if health is None and self._layout is None and len(self.links) < _MAX_LINKS:
                health = self.links[link] = LinkHealth()
            if health is None or not distance > 0:
                continue
            health.times.append(stamp)
            if distance == health.range:
                health.repeats += 1
            else:
                health.range, health.changed, health.repeats = distance, stamp, 0

    def check(self) -> list[Problem]:
        """Return what is wrong now, and bring each link's state up to date."""
        self._tally_all()
        if self._now() - self._heard_at > SILENCE:
            self._restart(math.inf)
            cure = "see what the driver reports, or stop it and run `uwb-pose doctor` on its ports"
            return [Problem("no_ranges", "no ranges arrive", cure)]
        rate = max((health.rate for health in self.links.values()), default=0.0)
        patience = max(SILENCE, _SILENT_CYCLES / rate if rate else 0.0)
        self._update_states(patience)
        if not self._last - self._first >= SILENCE:
            return []
        rate = max((health.rate for health in self.links.values()), default=0.0)
        found = (
            self._frozen(),
            self._wrong_units(),
            check_rate(rate, self._settings) if rate and self._settings else None,
        )
        return [problem for problem in found if problem] + self._silent()

    def values(self) -> dict[str, str]:
        """Return the figures as of the last check."""
        values = {}
        for (tag, anchor), health in sorted(self.links.items()):
            text = health.state
            if health.state != "silent":
                text += f", {health.range:.2f} m, {health.rate:.1f} Hz"
            if health.rejected is not None:
                text += f", {health.rejected:.1%} rejected"
            values[f"tag {tag}, anchor {anchor}"] = text
        dropped = dict(self._corrector.dropped) if self._corrector else {}
        return values | {f"rejected: {reason}": str(count) for reason, count in dropped.items()}

    def _restart(self, stamp: float) -> None:
        """Forget everything, after a gap or a jump in time."""
        layout = self._layout
        self.links = (
            {layout.link(i): LinkHealth() for i in range(layout.link_count)} if layout else {}
        )
        self._layout_check = LayoutCheck(layout) if layout else None
        self._recent.clear()
        self._untallied.clear()
        self._first = self._last = stamp

    def _update_states(self, patience: float) -> None:
        for index, (link, health) in enumerate(list(self.links.items())):
            if not health.times or self._last - health.times[-1] > patience:
                health.state = "silent"
                if self._layout is None:
                    del self.links[link]  # it may have been no more than a corrupt id
            else:
                held = health.repeats >= _FROZEN_REPEATS and self._last - health.changed >= _FROZEN
                held &= self._corrector is None or self._corrector.is_held(index)
                health.state = "frozen" if held else "ok"
            if self._corrector and self._corrector.received[index]:
                health.rejected = self._corrector.rejected[index] / self._corrector.received[index]

    def _frozen(self) -> Problem | None:
        frozen = sorted(link for link, health in self.links.items() if health.state == "frozen")
        if not frozen:
            return None
        cause = f"frozen ranges {name_links(frozen)}: a lost link repeats its last value"
        return Problem("frozen_link", cause, "check their power and the line of sight")

    def _wrong_units(self) -> Problem | None:
        """The estimator checks the layout too, but wrong units may leave it no range to check."""
        layout, check, corrector = self._layout, self._layout_check, self._corrector
        if layout is None or check is None:
            return None
        if corrector and corrector.problem is None:
            return None
        latest = [h.range if h.state == "ok" else math.nan for h in self.links.values()]
        check.observe(Ranges(self._last, layout.link_tag, layout.link_anchor, np.array(latest)))
        if check.problem and check.problem.code == "wrong_units":
            return check.problem  # it names the unit
        return corrector.problem if corrector else None

    def _silent(self) -> list[Problem]:
        live = [link for link, health in self.links.items() if health.state != "silent"]
        anchors = {anchor for _, anchor in self.links}
        silent_tags = {tag for tag, _ in self.links} - {tag for tag, _ in live}
        silent_anchors = anchors - {anchor for _, anchor in live}
        problems = []
        cure = "check the power, the ids and the line of sight"
        if silent_tags:
            cause = f"no ranges from {name_devices(silent_tags, ())}"
            problems.append(Problem("silent_tag", cause, f"{cure}, and name each tag's port"))
        counts = (n for batch in self._recent for n in Counter(batch.tag.tolist()).values())
        if len(anchors) > _NEAREST == max(counts, default=0) and self._four_at_most(live):
            cause = f"only four of the {len(anchors)} anchors are reported at a time"
            cure = "some firmware reports the nearest four only: update it"
            if silent_anchors:
                cure += f", or check the power of {name_devices((), silent_anchors)}"
            problems.append(Problem("nearest_four", cause, cure))
        elif silent_anchors:
            cause = f"no ranges from {name_devices((), silent_anchors)}"
            problems.append(Problem("silent_anchor", cause, cure))
        return problems

    def _four_at_most(self, live: list[Link]) -> bool:
        """Tell the nearest four from a radio that merely sends its ranges four at a time."""
        total = sum(self.links[link].rate for link in live)
        tags = len({tag for tag, _ in live})
        return total <= 1.5 * _NEAREST * tags * max((self.links[k].rate for k in live), default=0)
