"""The estimator stage: synchronize, pool, solve, check and filter."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.layout_check import LayoutCheck
from uwb_pose.errors import NoPoseError, Problem
from uwb_pose.layout import Layout
from uwb_pose.models.range import sight
from uwb_pose.pose import Pose
from uwb_pose.ranges import Link, Ranges
from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.gauss_newton import Step
from uwb_pose.snapshot.methods import METHODS, Method
from uwb_pose.snapshot.uls import SquaredModels
from uwb_pose.timeline.batching import Synchronizer
from uwb_pose.timeline.period import JITTER, JUMP_BACK
from uwb_pose.timeline.timeline import Item, Restart, Timeline
from uwb_pose.tracking.motion_filter import MotionFilter
from uwb_pose.tracking.noise_level import NoiseLevel
from uwb_pose.tracking.pooling import Pool
from uwb_pose.tracking.robust import RobustSolver

# Uncalibrated, part of the bias looks just like a shift of the robot and leaves no residual.
_NO_CALIBRATION = Calibration({}, position_error_scale=1.7)
_TICK = 1e-5  # s between the poses of cycles that share a stamp; files keep six decimals


@dataclass(frozen=True)
class EstimatorSettings:
    """How ranges become poses."""

    method: str = setting("gn-uls", "the estimator", choices=METHODS)
    robust: bool = setting(
        True, "reweight or drop links that contradict the rest; off is the plain method"
    )
    filter: bool = setting(
        False, "smooth the poses over time; leave it off when they feed a fusion filter"
    )
    pool: int = setting(
        1,
        "T, the batches pooled into each pose of a robot that stands still",
        least=1,
        most=100_000,
    )
    deadline: float = setting(0.02, "seconds to wait for a tag after it was due", least=0, most=10)
    max_position_sigma: float = setting(
        0.5, "withhold a pose whose position is less certain than this, in m", least=0
    )
    max_yaw_sigma: float = setting(
        0.8, "withhold a pose whose yaw is less certain than this, in rad", least=0
    )

    def __post_init__(self) -> None:
        validate(self)


class Estimator:
    """Takes corrected ranges as they arrive, and gives poses with rising stamps."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        settings: EstimatorSettings = EstimatorSettings(),
    ) -> None:
        self._layout = layout
        self._settings = settings
        self._calibrated = calibration is not None
        calibration = calibration or _NO_CALIBRATION
        self._models, self._bias = SquaredModels(layout.links), calibration.bearing_bias(layout)
        self._method = Method(settings.method)
        scale = np.array([calibration.position_error_scale] * 2 + [calibration.yaw_error_scale])
        self._covariance_scale = np.outer(scale, scale)

        self.timeline = Timeline(layout)
        self.batches = 0
        self.poses = 0
        self.refused: Counter[str] = Counter()  # batches, by reason
        self.distrusted: Counter[Link] = Counter()  # poses made without each link
        self.last_refusal: NoPoseError | None = None
        self._restart()

    def _restart(self) -> None:
        """Forget the past, but not the counts."""
        layout, settings = self._layout, self._settings
        self._synchronizer = Synchronizer(layout, settings.deadline)
        self._pool = Pool(layout.link_count, settings.pool) if settings.pool > 1 else None
        self._noise = NoiseLevel(layout.link_count, learn_offset=not self._calibrated)
        self._robust = RobustSolver(layout.links, self._bias, self._noise)
        self._layout_check = LayoutCheck(layout)
        self._filter = MotionFilter() if settings.filter else None
        self._solved_until = -math.inf

    @property
    def patience(self) -> float | None:
        """Seconds to wait for the rest of an open batch before `flush`; None if none is open."""
        waits = (self.timeline.patience, self._synchronizer.patience)
        return max((wait for wait in waits if wait is not None), default=None)

    @property
    def layout_problem(self) -> Problem | None:
        """A slip in the layout that the ranges point to."""
        return self._layout_check.problem

    def push(self, ranges: Ranges) -> list[Pose]:
        """Take ranges, and return the poses of the batches that they close."""
        batch = Batch.of(self._layout, ranges)
        if len(batch.link):
            return self._take(self.timeline.push(batch))
        # While other tags still give poses, one empty frame is no batch of its own.
        if abs(ranges.time - self._solved_until) > JUMP_BACK and self.patience is None:
            self.batches += 1
            self._refuse(NoPoseError("no ranges", "frames arrive, but none holds a usable range"))
        return []

    def flush(self) -> list[Pose]:
        """Stop waiting, and return the poses of the open batches."""
        return self._take(self.timeline.flush()) + self._estimate_all(self._synchronizer.flush())

    def _take(self, items: list[Item]) -> list[Pose]:
        poses = []
        for item in items:
            if isinstance(item, Batch):
                poses += self._estimate_all(self._synchronizer.push(item))
            elif isinstance(item, Restart):
                poses += self._estimate_all(self._synchronizer.flush())
                self._restart()
        return poses

    def _estimate_all(self, batches: list[Batch]) -> list[Pose]:
        poses = []
        for batch in batches:
            self.batches += 1
            try:
                poses.append(self._estimate(batch))
            except NoPoseError as refusal:
                self._refuse(refusal)
            else:
                self.poses += 1
                self.last_refusal = None
        return poses

    def _refuse(self, refusal: NoPoseError) -> None:
        self.refused[refusal.reason] += 1
        self.last_refusal = refusal.with_traceback(None)

    def _estimate(self, batch: Batch) -> Pose:
        if batch.time < self._solved_until - JITTER:
            raise NoPoseError("late", "its stamp is well before that of the batch before it")
        if batch.time <= self._solved_until:
            batch = Batch(self._solved_until + _TICK, batch.link, batch.range, batch.sigma)
        self._solved_until = batch.time
        self._layout_check.observe_batch(batch)
        if self._pool:
            batch = self._pool.add(batch)

        distrusted: tuple[Link, ...] = ()
        if self._settings.robust:
            if objection := self._layout_check.objection:
                raise NoPoseError("wrong layout", str(objection))
            fit = self._robust.solve(batch)
            step, trusted = fit.step, fit.trusted
            if trusted is not None:
                distrusted = tuple(map(self._layout.link, batch.link[~trusted].tolist()))
                self.distrusted.update(distrusted)
                batch = batch.select(trusted)
            if self._settings.method != "gn-uls":
                ranges, sigma = batch.range - self._noise.offset, self._noise.widen(batch.sigma)
                step = self._solve_plainly(Batch(batch.time, batch.link, ranges, sigma), step)
        else:
            step = self._solve_plainly(batch, None)

        covariance = step.covariance * (self._covariance_scale * self._noise.covariance_factor)
        self._require_certain(
            covariance.item(0), covariance.item(4), covariance.item(1), covariance.item(8)
        )
        count = self._pool.count(batch) if self._pool else len(batch.link)
        x, y, yaw = step.position.real, step.position.imag, cmath.phase(step.rotation)
        pose = Pose(batch.time, x, y, yaw, covariance, count, distrusted)
        return self._filter.update(pose, self._noise.steady_share) if self._filter else pose

    def _solve_plainly(self, batch: Batch, known: Step | None) -> Step:
        """Run the method as published. The bearing bias needs a pose, so that may take passes."""
        model = self._models[batch.link]
        if self._bias is None:
            return self._method.solve(model, batch.range, batch.sigma)
        step = known or self._method.solve(model, batch.range, batch.sigma)
        for _ in range(1 if known else 2):
            direction = sight(model.links, step.position, step.rotation)[1]
            bias, _ = self._bias.select(batch.link).at(direction, step.rotation)
            step = self._method.solve(model, batch.range - bias, batch.sigma)
        return step

    def _require_certain(self, xx: float, yy: float, xy: float, yaw_variance: float) -> None:
        worst = math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))
        if not worst <= self._settings.max_position_sigma:
            raise NoPoseError(
                "uncertain position",
                f"it is only known to {worst:.2f} m; place anchors on more sides of the robot",
            )
        if not yaw_variance <= self._settings.max_yaw_sigma**2:
            raise NoPoseError(
                "uncertain yaw",
                f"it is only known to {math.degrees(math.sqrt(yaw_variance)):.0f}°; "
                "mount the tags farther apart, or calibrate",
            )
