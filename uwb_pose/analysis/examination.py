"""Run the whole pipeline on live ports, to see where it fails."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.health import Health
from uwb_pose.diagnosis.report import link_table, note_lines, port_lines
from uwb_pose.errors import Problem
from uwb_pose.linktrack.receiver import Receiver
from uwb_pose.linktrack.wiring import name_links
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import Estimator

_ENOUGH_BATCHES = 3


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
        self._pose: Pose | None = None
        self._refusal: Problem | None = None
        self._misfit: Problem | None = None

    def observe(self, ranges: Ranges) -> None:
        self._health.observe(ranges)
        if self._tracker is None:
            return
        estimator = self._tracker.estimator
        estimates = estimator.push(self._tracker.corrector.correct(ranges))
        for pose in (estimate for estimate in estimates if isinstance(estimate, Pose)):
            self._pose = pose
        if refusal := estimator.last_refusal:
            self._refusal = refusal.as_problem()

    def check(self) -> list[Problem]:
        """Return what is wrong now, the earliest stage first."""
        problems = self._health.check()
        if self._tracker is None:
            return problems
        estimator = self._tracker.estimator
        # Kept, since two exchanged anchors fit again wherever both are equally far.
        self._misfit = estimator.layout_problem or self._misfit
        if self._misfit and all(problem.code != self._misfit.code for problem in problems):
            return [*problems, self._misfit]
        if problems or estimator.batches < _ENOUGH_BATCHES:
            return problems
        if self._refusal and 2 * estimator.poses < estimator.batches:
            return [self._refusal]
        return _distrusted(estimator)

    def lines(self, width: int) -> list[str]:
        """Describe the ports, the links and the pose, as of the last check."""
        lines = port_lines(self._health.driver.ports)
        if table := link_table(self._health.links.links, width):
            lines += ["", *table]
        if self._tracker and (pose := self._pose):
            estimator = self._tracker.estimator
            place = f"x {pose.x:.2f} m, y {pose.y:.2f} m, yaw {math.degrees(pose.yaw):.0f}°"
            lines += ["", f"pose: {place} ({estimator.poses} of {estimator.batches} batches)"]
        if notes := note_lines(self._health.links.notes, width):
            lines += ["", *notes]
        return lines


def _distrusted(estimator: Estimator) -> list[Problem]:
    """Name the links that most poses had to do without."""
    links = [link for link, count in estimator.distrusted.items() if 2 * count > estimator.poses]
    if not links:
        return []
    cause = f"the ranges {name_links(links)} contradict the rest"
    cure = "clear the line of sight, and check these ids and positions in the layout"
    return [Problem("distrusted_link", cause, cure)]
