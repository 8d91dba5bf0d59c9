"""Run the whole pipeline on live ports, to see where it fails."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from uwb_pose.batch import Batch
from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.health import Health
from uwb_pose.diagnosis.layout_fit import short_anchor
from uwb_pose.diagnosis.report import link_table, note_lines, port_lines, radio_notes
from uwb_pose.errors import Problem
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Position
from uwb_pose.radios.linktrack.wiring import name_links
from uwb_pose.radios.receiver import Receiver
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import Estimator

_ENOUGH_BATCHES = 3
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
        self._layout = layout = receiver.layout
        self._tracker = Tracker(layout, calibration, settings) if layout else None
        corrector = self._tracker.corrector if self._tracker else None
        self._health = Health(receiver, corrector, settings, now)
        self._one_tag = layout is not None and len(layout.tags) == 1
        self._estimate: Pose | Position | None = None
        self._refusal: Problem | None = None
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
            self._refusal = refusal.as_problem()

    def check(self) -> list[Problem]:
        """Return what is wrong now, the earliest stage first."""
        problems = self._health.check()
        if self._tracker is None:
            return problems
        estimator = self._tracker.estimator
        # Kept, since two exchanged anchors fit again wherever both are equally far.
        self._layout_problem = estimator.layout_problem or self._layout_problem
        if self._layout_problem and all(
            problem.code != self._layout_problem.code for problem in problems
        ):
            return [*problems, self._layout_problem]
        if problems or estimator.batches < _ENOUGH_BATCHES:
            return problems
        if self._refusal and 2 * self._successes(estimator) < estimator.batches:
            return [self._refusal]
        return self._distrusted(estimator)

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

    def _successes(self, estimator: Estimator) -> int:
        return estimator.poses + self._one_tag * estimator.positions

    def _distrusted(self, estimator: Estimator) -> list[Problem]:
        """Name the links that most poses had to do without."""
        links = [link for link, n in estimator.distrusted.items() if 2 * n > estimator.poses]
        if not links or self._layout is None:
            return []
        cause = f"the ranges {name_links(links)} contradict the rest"
        latest = Batch.of(self._layout, self._health.links.latest(self._layout))
        if (anchor := short_anchor(self._layout, latest)) is not None:
            cause += f", or anchor {anchor} is nearer than the layout says"
        fix = "clear the line of sight, and check these ids and positions in the layout"
        return [Problem("distrusted_link", cause, fix)]
