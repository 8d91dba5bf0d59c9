"""Run the whole pipeline on live ports, to see where it fails."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.health import Health
from uwb_pose.diagnosis.report import link_table, note_lines, port_lines, radio_notes
from uwb_pose.errors import NoPoseError, Problem
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Position
from uwb_pose.radios.linktrack.wiring import name_links
from uwb_pose.radios.receiver import Receiver
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import Estimator

_ENOUGH_BATCHES = 3
DECIDING = 15.0  # s that the tracker may take to tell a radio's offset from blocked paths
_READS_LONG = "survey or calibrate first, as this radio's offset can pass for blocked paths"
_ONE_TAG = (
    "one tag gives a position, and a heading only with odometry: launch with `odometry:=TOPIC`, or "
    "give `--odometry FILE` to `track`"
)


class Examination:
    """Without a layout it judges only the ports and the links."""

    def __init__(
        self,
        receiver: Receiver,
        calibration: Calibration | None = None,
        settings: CorrectorSettings = CorrectorSettings(),  # noqa: B008
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        layout = receiver.layout
        self._tracker = Tracker(layout, calibration, settings) if layout else None
        corrector = self._tracker.corrector if self._tracker else None
        self._health = Health(receiver, corrector, settings, now)
        self._channels = () if calibration else receiver.channels  # whose offsets are unknown
        self._one_tag = layout is not None and len(layout.tags) == 1
        self._estimate: Pose | Position | None = None
        self._refusals: dict[str, NoPoseError] = {}  # the last of each reason
        self._start_up = 0  # batches before the tracker first chose among its hypotheses
        self._layout_problem: Problem | None = None

    def observe(self, ranges: Ranges) -> None:
        self._health.observe(ranges)
        if self._tracker is None:
            return
        estimator = self._tracker.estimator
        estimates = estimator.push(self._tracker.corrector.correct(ranges))
        self._estimate = estimates[-1] if estimates else self._estimate
        # One tag is refused a pose even when all is well.
        refusal = estimator.last_refusal
        if refusal and not (self._one_tag and (estimates or refusal.reason == "one tag")):
            self._refusals[refusal.reason] = refusal
            if refusal.reason == "ambiguous" and not self._successes(estimator):
                self._start_up = estimator.batches

    @property
    def is_deciding(self) -> bool:
        """Whether several places still fit, which more ranges may settle."""
        refusal = self._usual_refusal()
        return refusal is not None and refusal.reason == "ambiguous"

    def check(self) -> list[Problem]:
        """Return what is wrong now, the earliest stage first."""
        problems = self._health.check()
        if self._tracker is None:
            return problems
        estimator = self._tracker.estimator
        # Kept, since two exchanged anchors fit again wherever both are equally far.
        self._layout_problem = estimator.layout_problem or self._layout_problem
        codes = {problem.code for problem in problems}
        if self._layout_problem and self._layout_problem.code not in codes:
            return [*problems, self._layout_problem]
        if problems or estimator.batches < _ENOUGH_BATCHES:
            return problems
        refusal = self._usual_refusal()
        problems = [refusal.as_problem()] if refusal else self._distrusted(estimator)
        if any(channel.radio and any(channel.radio.offset) for channel in self._channels):
            return [replace(it, fix=f"{_READS_LONG}; if it stays: {it.fix}") for it in problems]
        return problems

    def lines(self, width: int) -> list[str]:
        """Describe the ports, the links and the pose, as of the last check."""
        lines = port_lines(self._health.driver.ports)
        if table := link_table(self._health.links.links, width):
            lines += ["", *table]
        if self._tracker and (last := self._estimate):
            estimator = self._tracker.estimator
            place = f"x {last.x:.2f} m, y {last.y:.2f} m"
            if isinstance(last, Pose):
                line = f"pose: {place}, yaw {math.degrees(last.yaw):.0f}° ({estimator.poses}"
            else:
                line = f"position: {place} ({estimator.poses + estimator.positions}"
            lines += ["", f"{line} of {estimator.batches} batches)"]
        notes = [_ONE_TAG] * self._one_tag + self._health.links.notes
        if notes := notes + radio_notes(self._health.driver.ports):
            lines += ["", *note_lines(notes, width)]
        return lines

    def _usual_refusal(self) -> NoPoseError | None:
        """Return why most batches since the start-up gave no estimate, if that is so."""
        if self._tracker is None:
            return None
        estimator = self._tracker.estimator
        needed = max((estimator.batches - self._start_up) / 2, _ENOUGH_BATCHES)
        if self._successes(estimator) >= needed or not self._refusals:
            return None
        return self._refusals[max(self._refusals, key=estimator.refused.__getitem__)]

    def _successes(self, estimator: Estimator) -> int:
        return estimator.poses + self._one_tag * estimator.positions

    def _distrusted(self, estimator: Estimator) -> list[Problem]:
        """Name the links that most poses had to do without."""
        links = [link for link, n in estimator.distrusted.items() if 2 * n > estimator.poses]
        if not links:
            return []
        cause = f"the ranges {name_links(links)} contradict the rest"
        fix = "clear the line of sight, and check these ids and positions in the layout"
        return [Problem("distrusted_link", cause, fix)]
