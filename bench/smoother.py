"""The smoother beside GTSAM on the Plaza drive, and how its cost grows with the recording."""

from __future__ import annotations

import math
import os
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from bench.dataset import Recording
from bench.row import Row, ratio
from uwb_pose.arrays import Floats
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_odometry, read_trajectory
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.offline.smoother import smooth
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.drive import Drive, DriveSettings

SECONDS = 60.0  # of the shorter simulated recording
_REPEATS = 3
# GTSAM's are among the best of a grid on this very drive.
_STEP_SIGMAS = 0.01, 0.01, 0.003  # m, m and rad for each step of the odometry
_RANGE_SIGMA = 0.6  # m


def rows(recording: Recording) -> Iterator[Row]:
    yield from _growth(load_layout(recording.layout))
    beside = [*recording.ranges.parents[:2], Path(os.environ.get("UWB_POSE_DATA", "."))]
    folders = [folder / "drives/plaza" for folder in beside if (folder / "drives/plaza").is_dir()]
    if folders:
        yield from _plaza(folders[0])
    else:
        yield Row("Smoothing Plaza, against GTSAM", math.nan, "x", detail="needs drives/plaza")


def _growth(layout: Layout) -> Iterator[Row]:
    drive = Drive(layout, DriveSettings(rate=100))

    def cost(seconds: float) -> tuple[float, float]:
        ranges, odometry = list(drive.ranges(seconds)), list(drive.odometry(seconds))
        start = time.process_time()
        sum(1 for _ in smooth(layout, None, ranges, odometry))
        spent = 1e3 * (time.process_time() - start)
        tracemalloc.start()  # it slows the work, so memory has a run of its own
        sum(1 for _ in smooth(layout, None, ranges, odometry))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return spent, peak

    short, long = cost(SECONDS), cost(10 * SECONDS)
    for what, unit, large, small in zip(("CPU", "Memory"), ("ms", "MB"), long, short, strict=True):
        yield ratio(f"{what} to smooth ten times the recording", large, small, unit, 12)


def _plaza(folder: Path) -> Iterator[Row]:
    layout, truth = load_layout(folder / "layout.yaml"), read_trajectory(folder / "truth.tum")
    ranges = list(read_ranges(folder / "ranges.csv", layout))
    odometry = list(read_odometry(folder / "odometry.tum"))
    ours, our_time = _timed(
        lambda: np.array([(it.time, it.x, it.y) for it in smooth(layout, None, ranges, odometry)])
    )
    theirs, their_time = _timed(lambda: _gtsam(layout, ranges, odometry, truth))
    errors = _error(ours, truth), _error(theirs, truth)
    yield ratio("Mean error of smoothing Plaza, against GTSAM", *errors, "cm", 1)
    yield ratio("CPU to smooth Plaza, against GTSAM", 1e3 * our_time, 1e3 * their_time, "ms", 1)


def _gtsam(
    layout: Layout, ranges: Sequence[Ranges], odometry: Sequence[Odometry], truth: Trajectory
) -> Floats:
    """GTSAM's own factors, with every advantage that they can take.

    It starts on the true path. It has no factor for a slope, so it gets ranges from which the
    true offset and slope are removed. It does not learn the odometry's errors or any noise level.
    Like the smoother, it gives each pose's covariance.
    """
    gtsam = import_module("gtsam")  # some platforms have no wheel of it
    stamps = np.array([step.time for step in odometry])
    times = np.concatenate([np.full(len(it), it.time) for it in ranges])
    anchor = layout.anchor_row[np.concatenate([layout.link_index(it) for it in ranges])]
    measured, there = np.concatenate([it.range for it in ranges]), truth.at(times)
    true = np.hypot(*(layout.anchor_positions[anchor, :2] - np.stack([there.x, there.y], 1)).T)
    slope, offset = np.polyfit(true, measured, 1)

    graph, values, start = gtsam.NonlinearFactorGraph(), gtsam.Values(), truth.at(stamps)
    pinned, count = gtsam.noiseModel.Isotropic.Sigma(2, 1e-6), len(stamps)
    for row, place in enumerate(layout.anchor_positions[:, :2]):
        graph.add(gtsam.PriorFactorPoint2(count + row, place, pinned))
        values.insert(count + row, place)
    for key, pose in enumerate(zip(start.x, start.y, start.yaw, strict=True)):
        values.insert(key, gtsam.Pose2(*pose))
    wheels = gtsam.noiseModel.Diagonal.Sigmas(np.array(_STEP_SIGMAS))
    for key in range(count - 1):
        chord, turn = odometry_step(odometry[key], odometry[key + 1])
        chord *= complex(math.cos(turn / 2), math.sin(turn / 2))
        step = gtsam.Pose2(chord.real, chord.imag, turn)
        graph.add(gtsam.BetweenFactorPose2(key, key + 1, step, wheels))
    radio = gtsam.noiseModel.Isotropic.Sigma(1, _RANGE_SIGMA)
    nearest = np.searchsorted((stamps[1:] + stamps[:-1]) / 2, times).tolist()
    for key, row, distance in zip(nearest, anchor, (measured - offset) / slope, strict=True):
        graph.add(gtsam.RangeFactor2D(key, count + row, distance, radio))

    result = gtsam.GaussNewtonOptimizer(graph, values).optimize()
    marginals = gtsam.Marginals(graph, result)
    for key in range(count):
        marginals.marginalCovariance(key)
    return np.column_stack([stamps, gtsam.utilities.extractPose2(result)[:, :2]])


def _timed(work: Callable[[], Floats]) -> tuple[Floats, float]:
    spent = []
    for _ in range(_REPEATS):
        start = time.process_time()
        path = work()
        spent.append(time.process_time() - start)
    return path, min(spent)


def _error(path: Floats, truth: Trajectory) -> float:
    true = truth.at(path[:, 0])
    return 100 * float(np.hypot(path[:, 1] - true.x, path[:, 2] - true.y).mean())
