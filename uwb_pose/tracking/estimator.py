"""The estimator stage: put the measurements in order, and choose which pose to give."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.layout_check import LayoutCheck
from uwb_pose.errors import NoPoseError, Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Link, Ranges
from uwb_pose.timeline.batching import Synchronizer
from uwb_pose.timeline.period import JITTER, JUMP_BACK
from uwb_pose.timeline.timeline import Item, Restart, Timeline
from uwb_pose.tracking.filter import Filter
from uwb_pose.tracking.initialization import GivenPose
from uwb_pose.tracking.output import Poses, Withheld
from uwb_pose.tracking.range_buffer import MOST_TAGS
from uwb_pose.tracking.settings import EstimatorSettings

__all__ = ["Estimator", "EstimatorSettings"]

# Seconds between the tracker's updates: when its pose rests on the ranges alone, or none is given;
# and when odometry carries that pose, or it only judges ranges. Errors last longer than this, so
# more updates would add little. A jump gets one at once.
_PERIOD, _LONG_PERIOD = 0.08, 0.23
_STEP = 0.035  # s between the poses that single ranges ask for
_SLOW = 0.08  # s between single ranges; the robot moves too far in a cycle of those
_TICK = 1e-5  # s between the poses of cycles that share a stamp; files keep six decimals


class Estimator:
    """Takes corrected ranges and motion as they arrive, and gives estimates with rising stamps."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        settings: EstimatorSettings | None = None,
        *,
        odometry: bool = False,
        gyro: bool = False,
    ) -> None:
        """`odometry` and `gyro` say that the sensor is expected, so that its absence is named."""
        settings = settings or EstimatorSettings()
        self._layout, self._calibration, self._settings = layout, calibration, settings
        self._expected = {"odometry": odometry, "gyro": gyro}
        self._tracking = settings.robust or settings.filter
        if self._tracking and len(layout.tag_ids) > MOST_TAGS:
            raise UwbPoseError(
                f"the layout has {len(layout.tag_ids)} tags, and the tracker takes {MOST_TAGS}; "
                "list only those of one robot, or turn off robust and filter"
            )
        self._filtered = settings.filter or (settings.robust and (odometry or gyro))
        self.timeline = Timeline(layout)
        self.batches = 0
        self.steps = 0  # odometry steps and single ranges that asked for a pose
        self.poses = 0
        self.positions = 0  # given in place of a pose
        self.refused: Counter[str] = Counter()  # batches, by reason
        self.distrusted: Counter[Link] = Counter()  # poses made without each link
        self.last_refusal: NoPoseError | None = None
        self._slow_ranges, self._last_link = 0, -1
        self._restart()

    def _restart(self) -> None:
        """Forget the past, but not the counts."""
        layout, calibration = self._layout, self._calibration
        self._synchronizer = Synchronizer(layout, self._settings.deadline)
        self._filter = Filter(layout, calibration, **self._expected)
        self._layout_check = LayoutCheck(layout, self._filter.witness)
        self._unchecked: Batch | None = None
        self._poses = Poses(layout, calibration, self._settings, self._filter)
        self._now = self._solved_until = self._given_until = -math.inf

    @property
    def patience(self) -> float | None:
        """Seconds to wait for the rest of an open batch before `flush`; None if none is open."""
        waits = (self.timeline.patience, self._synchronizer.patience)
        return max((wait for wait in waits if wait is not None), default=None)

    @property
    def settings(self) -> EstimatorSettings:
        return self._settings

    @property
    def relocalizations(self) -> int:
        """How often in this run the tracker has found the robot somewhere else."""
        return self._filter.relocalizer.count

    @property
    def layout_problem(self) -> Problem | None:
        """An error in the layout that the ranges point to."""
        return self._layout_check.problem

    @property
    def problems(self) -> list[Problem]:
        """What is wrong with the clocks, the odometry and the gyro."""
        return (
            self.timeline.problems
            + self._filter.sensors.problems
            + self._filter.relocalizer.problems(self._now)
        )

    def push(self, measured: Ranges | Motion) -> list[Pose | Position]:
        """Take a measurement, and return the estimates that are now complete."""
        if not isinstance(measured, Ranges):
            usable = self._tracking and measured.is_finite
            self._filtered |= usable
            return self._take(self.timeline.push(measured)) if usable else []
        batch = Batch.of(self._layout, measured)
        if len(batch.link):
            return self._take(self.timeline.push(batch))
        # While other tags still give poses, one empty frame is no batch of its own.
        if abs(measured.time - self._solved_until) > JUMP_BACK and self.patience is None:
            self.batches += 1
            self._refuse(NoPoseError("no ranges", "frames arrive, but none holds a usable range"))
        return []

    def flush(self) -> list[Pose | Position]:
        """Stop waiting, and return the estimates of all that is held."""
        return self._take(self.timeline.flush()) + self._close(self._synchronizer.flush())

    def settle(self) -> None:
        """Do the work that the last pose did not wait for. `push` does it otherwise."""
        self._check_layout()
        if self._tracking and self._is_due(self._solved_until):
            self._filter.update(self._now)

    def tracked(self) -> Pose | None:
        """Return the tracker's own pose and velocity, whichever pose `push` gives."""
        try:
            return self._poses.tracked(self._given_until)
        except NoPoseError:
            return None

    def set_pose(
        self,
        x: float,
        y: float,
        yaw: float,
        covariance: ArrayLike | None = None,
        *,
        doubt: float = 0.0,
    ) -> None:
        """Replace what the tracker remembers of the pose. The next ranges can overrule it."""
        self._filter.relocalizer.given = GivenPose.of(x, y, yaw, covariance)._replace(doubt=doubt)

    def set_limits(self, max_position_sigma: float, max_yaw_sigma: float) -> None:
        """Change those two settings while running."""
        limits: dict[str, Any] = {
            "max_position_sigma": max_position_sigma,
            "max_yaw_sigma": max_yaw_sigma,
        }
        self._settings = self._poses.settings = replace(self._settings, **limits)

    @property
    def misplaced(self) -> dict[int, tuple[float, float]]:
        """Where each anchor that is not at its place in the layout seems to be."""
        return self._layout_check.misplaced

    def _is_due(self, time: float) -> bool:
        waited = time - self._filter.time
        needed = self._filtered or self.last_refusal is not None
        return waited >= _LONG_PERIOD or (
            waited >= _PERIOD and needed and self._filter.leans_on_ranges
        )

    def _take(self, items: list[Item]) -> list[Pose | Position]:
        estimates = []
        for item in items:
            if isinstance(item, Restart):
                estimates += self._close(self._synchronizer.flush())
                self._restart()
                continue
            self.settle()
            if isinstance(item, Batch):
                self._note_pace(item)
                self._unchecked = item
                if not self._filter.estimate:  # the first pose does wait for it
                    self._check_layout()
            if self._tracking:
                self._filter.take(item)
            self._now = max(self._now, item.time)
            if isinstance(item, Batch):
                estimates += self._close(self._synchronizer.push(item))
            if self._filtered and self._filter.estimate and self._asks_for_a_pose(item):
                self.steps += 1
                estimates += self._estimate(None)
        return estimates

    def _check_layout(self) -> None:
        if self._unchecked is None:
            return
        self._layout_check.observe(self._unchecked)
        self._unchecked = None
        if self._settings.robust:
            self._filter.leave_out(self._layout_check.fault.rows)
            self._poses.doubt = self._layout_check.doubt

    def _note_pace(self, part: Batch) -> None:
        """Slow single ranges make no batch, and then the tracker gives the pose."""
        link, before = part.link.item(0), self._last_link
        slow = len(part.link) == 1 and link != before and part.time - self._now > _SLOW
        self._slow_ranges, self._last_link = (self._slow_ranges + 1) * slow, link
        self._filtered |= self._settings.robust and self._slow_ranges >= self._layout.link_count

    def _asks_for_a_pose(self, item: Item) -> bool:
        """One range at a time makes a slow cycle, and the tracker need not wait for its end."""
        if isinstance(item, Batch):
            return len(item.link) == 1 and self._now > self._given_until + _STEP
        return isinstance(item, Odometry) and self._now > self._given_until

    def _close(self, batches: list[Batch]) -> list[Pose | Position]:
        self.batches += len(batches)
        return [estimate for batch in batches for estimate in self._estimate(batch)]

    def _estimate(self, batch: Batch | None) -> list[Pose | Position]:
        try:
            pose = self._pose(batch)
        except NoPoseError as refusal:
            self._refuse(refusal, counted=batch is not None)
            if not (isinstance(refusal, Withheld) and refusal.position):
                return []
            self.positions += 1
            return [refusal.position]
        self.poses += 1
        self.last_refusal = None
        if batch is not None and pose.distrusted:
            self.distrusted.update(pose.distrusted)
        return [pose]

    def _refuse(self, refusal: NoPoseError, *, counted: bool = True) -> None:
        if counted:
            self.refused[refusal.reason] += 1
        self.last_refusal = refusal.with_traceback(None)

    def _pose(self, batch: Batch | None) -> Pose:
        if batch is not None:
            if batch.time < self._solved_until - JITTER and not self._filtered:
                raise NoPoseError("late", "its stamp is well before that of the batch before it")
            self._solved_until = max(batch.time, self._solved_until)
        time = self._now if self._filtered or batch is None else batch.time
        self._given_until = time = max(time, self._given_until + _TICK)
        # The default pose only asks the tracker what to trust, and that seldom changes.
        patience = 0.0 if self._filtered else _LONG_PERIOD
        if self._tracking and (self._filter.jumped or self._is_due(self._now - patience)):
            self._filter.update(self._now)
        too_few = self._filter.left_out and not self._filter.estimate
        objection = self.layout_problem if too_few else self._layout_check.objection
        if self._settings.robust and objection:
            raise NoPoseError("wrong layout", str(objection))
        if self._filtered or batch is None:
            return self._poses.tracked(time)
        return self._poses.solved(Batch(time, batch.link, batch.range, batch.sigma))
