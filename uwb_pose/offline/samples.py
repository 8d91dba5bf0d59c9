"""The ranges that a fit works on: screened, grouped into batches, and bounded in number."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.batch import Batch
from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.batching import Synchronizer
from uwb_pose.timeline.timeline import Item, Timeline
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings

_log = logging.getLogger(__name__)
MAX_RANGES = 100_000  # successive ranges err alike, so more of them add next to nothing

# Errors change with the pose, not with time: one cell of this size is one independent sample.
_CELL = 0.25  # m
_CELL_YAW = np.radians(20)


def collect(layout: Layout, source: Iterable[Ranges], most: int = MAX_RANGES) -> list[Batch]:
    """Return evenly spaced batches with at most `most` uncorrected ranges, in flat memory."""
    kept: list[Batch] = []
    stride, size = 1, 0
    for number, batch in enumerate(_batches(layout, source)):
        if number % stride == 0:
            kept.append(batch)
            size += len(batch.link)
            if size > most and len(kept) > 1:
                kept, stride = kept[::2], 2 * stride
                size = sum(len(batch.link) for batch in kept)
    return kept


def _batches(layout: Layout, source: Iterable[Ranges]) -> Iterator[Batch]:
    for _, parts in groupby(_in_order(layout, source), type):  # a Restart parts two runs
        synchronizer = Synchronizer(layout, EstimatorSettings().deadline)
        for part in parts:
            if isinstance(part, Batch):
                yield from synchronizer.push(part)
        yield from synchronizer.flush()


def _in_order(layout: Layout, source: Iterable[Ranges]) -> Iterator[Item]:
    corrector, timeline = RangeCorrector(layout), Timeline(layout)
    for ranges in source:
        yield from timeline.push(Batch.of(layout, corrector.correct(ranges)))
    yield from timeline.flush()
    for problem in timeline.problems:
        _log.warning("%s", problem)
    if corrector.problem:
        raise UwbPoseError(str(corrector.problem))


@dataclass(frozen=True, eq=False)
class Samples:
    """Batches, each with a pose and the part of the data that it is held out with."""

    batches: Sequence[Batch]
    poses: Trajectory
    fold: Ints

    @cached_property
    def row(self) -> Ints:
        """The batch of each range."""
        return np.repeat(np.arange(len(self.batches)), [len(batch.link) for batch in self.batches])

    @cached_property
    def link(self) -> Ints:
        return np.concatenate([batch.link for batch in self.batches])

    @cached_property
    def range(self) -> Floats:
        return np.concatenate([batch.range for batch in self.batches])

    @cached_property
    def cell(self) -> Ints:
        """The cell of each range: its link and its batch's pose, numbered from 0."""
        poses = self.poses
        grid = np.round([poses.x / _CELL, poses.y / _CELL, poses.yaw / _CELL_YAW]).astype(np.int64)
        of_batch = np.unique(grid, axis=1, return_inverse=True)[1].ravel()
        key = of_batch[self.row] * (self.link.max() + 1) + self.link
        return np.unique(key, return_inverse=True)[1].astype(np.int64)

    def select(self, rows: Mask) -> Samples:
        """Return the given batches alone."""
        batches = [batch for batch, kept in zip(self.batches, rows.tolist(), strict=True) if kept]
        poses = self.poses
        kept = Trajectory(poses.time[rows], poses.x[rows], poses.y[rows], poses.yaw[rows])
        return Samples(batches, kept, self.fold[rows])

    def turned(self, angle: float) -> Samples:
        """Return these samples with `angle` added to every yaw."""
        return replace(self, poses=replace(self.poses, yaw=self.poses.yaw + angle))


def estimate(
    layout: Layout, calibration: Calibration | None, batches: Sequence[Batch]
) -> tuple[Trajectory, Ints]:
    """Return the poses that a calibration gives, and the numbers of their batches."""
    corrector = RangeCorrector(layout, calibration, CorrectorSettings(window=0, hold_time=0))
    estimator = Estimator(layout, calibration)
    poses, numbers = [], []
    for number, batch in enumerate(batches):
        # Stamped by number: the batches may come from several logs, in any order.
        ids = layout.link_tag[batch.link], layout.link_anchor[batch.link]
        ranges = corrector.correct(Ranges(0.05 * number, *ids, batch.range))
        estimates = estimator.push(ranges) + estimator.flush()
        for pose in (estimate for estimate in estimates if isinstance(estimate, Pose)):
            poses.append(replace(pose, time=batch.time))
            numbers.append(number)
    return Trajectory.from_poses(poses), np.array(numbers, dtype=np.int64)
