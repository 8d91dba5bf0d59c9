"""The three ways to give a fit its poses: a reference path, parking spots, or none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uwb_pose.analysis.scoring import is_sampled
from uwb_pose.arrays import Ints
from uwb_pose.batch import Batch
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.samples import Samples, estimate
from uwb_pose.pose import Trajectory

_FOLDS = 6
_LEAST_BATCHES = 20


def along_path(batches: Sequence[Batch], truth: Trajectory) -> Samples:
    """Take each batch's pose from a reference path on the same clock."""
    time = np.array([batch.time for batch in batches])
    samples = Samples(batches, truth.at(time), np.zeros(len(time), dtype=np.int64))
    covered = is_sampled(truth, time)
    if np.count_nonzero(covered) < min(_LEAST_BATCHES, len(time)):
        raise UwbPoseError(
            f"the ranges ({time.min():.1f} to {time.max():.1f} s) and the reference "
            f"({truth.time[0]:.1f} to {truth.time[-1]:.1f} s) have too little time in common; "
            "if their clocks or time zones differ, give --time-offset auto"
        )
    samples = samples.select(covered)
    return replace(samples, fold=_stretches(len(samples.batches)))


def parked(logs: Sequence[tuple[Sequence[Batch], tuple[float, float, float]]]) -> Samples:
    """Take each log's batches at its x, y and yaw. Whole logs are held out."""
    batches = [batch for log, _ in logs for batch in log]
    log_of = np.repeat(np.arange(len(logs)), [len(log) for log, _ in logs])
    x, y, yaw = np.array([pose for _, pose in logs])[log_of].T
    poses = Trajectory(np.array([batch.time for batch in batches]), x, y, yaw)
    return Samples(batches, poses, log_of % (4 * _FOLDS))


def uncalibrated(layout: Layout, batches: Sequence[Batch]) -> Samples:
    """Take the poses that the ranges give as they are, and leave out the batches that give none."""
    poses, rows = estimate(layout, None, batches)
    if len(rows) < _LEAST_BATCHES:
        raise UwbPoseError(
            f"only {len(rows)} batches give a pose; record for longer, "
            "or run 'uwb-pose track' on these ranges to see why"
        )
    return Samples([batches[row] for row in rows.tolist()], poses, _stretches(len(rows)))


def _stretches(count: int) -> Ints:
    # Long stretches, because a held-out batch's neighbour in time would give its error away.
    return np.arange(count) * _FOLDS // count
