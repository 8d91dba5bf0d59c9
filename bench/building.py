"""Whether anchors that are out of reach cost anything."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.dataset import Recording
from bench.row import Row, ratio
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.pipeline import Tracker
from uwb_pose.simulation.drive import Drive, DriveSettings

SECONDS = 60.0
_SPACING, _REACH = 6.0, 10.0  # m
_TAGS = {0: [0.25, 0.0, 0.4], 1: [-0.25, 0.0, 0.4]}
_LEAST_POSES = 0.9  # for each batch


def rows(_: Recording) -> Iterator[Row]:
    """One drive through a hall is tracked twice: once with the rest of a building in the layout."""
    hall, building = _grid(10, 6), _grid(40, 25)
    drive = Drive(hall, DriveSettings(speed=1.5))
    batches = [ranges.select(ranges.range < _REACH) for ranges in drive.ranges(SECONDS)]
    trackers, spent, poses = [Tracker(building), Tracker(hall)], [0.0, 0.0], [0, 0]
    # They take turns, and turns to go first, so that both see the same machine.
    for cycle, ranges in enumerate(batches):
        for side in (cycle % 2, 1 - cycle % 2):
            tracker, start = trackers[side], time.thread_time()
            poses[side] += len(tracker.estimator.push(tracker.corrector.correct(ranges)))
            tracker.estimator.settle()
            spent[side] += time.thread_time() - start
    if min(poses) < _LEAST_POSES * len(batches):
        raise UwbPoseError(f"{len(batches)} batches gave {poses} poses, so no timing is fair")
    large, small = (1e6 * seconds / len(batches) for seconds in spent)
    row = ratio("CPU for each batch with 1,000 anchors, against 60", large, small, "µs", 1.3)
    heard = np.mean([len(set(ranges.anchor)) for ranges in batches])
    yield replace(row, detail=f"{row.detail}, with {heard:.0f} in reach")


def _grid(columns: int, lines: int) -> Layout:
    places = itertools.product(range(columns), range(lines))
    return Layout({100 * i + j: [_SPACING * i, _SPACING * j, 2.5] for i, j in places}, _TAGS)
