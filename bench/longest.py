"""The most CPU that one message takes, from a cold start and through a kidnapping."""

import gc
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.dataset import Recording
from bench.row import Row
from bench.simulated import simulated_odometry
from uwb_pose.api import Ranges, Tracker, load_calibration, load_layout, read_ranges
from uwb_pose.motion import Motion
from uwb_pose.timeline.merging import merged

BATCHES = 4000
_REPLAYS = 3  # the work is the same in each, so the least time is free of the machine's noise


def rows(recording: Recording) -> Iterator[Row]:
    layout = load_layout(recording.layout)
    calibration = load_calibration(recording.calibration) if recording.calibration else None
    ranges = list(itertools.islice(read_ranges(recording.ranges, layout), BATCHES))
    odometry = simulated_odometry(recording, np.array([it.time for it in ranges[::2]]))
    # The last quarter repeats the first, so the robot is suddenly back at its start.
    kept = 3 * len(ranges) // 4
    ranges[kept:] = [replace(a, time=b.time) for a, b in zip(ranges, ranges[kept:], strict=False)]
    for name, wheels in (
        ("Longest single batch, in CPU", []),
        ("The same with odometry", odometry),
    ):
        sent = list(merged(ranges, wheels))
        trackers = (Tracker(layout, calibration, odometry=bool(wheels)) for _ in range(_REPLAYS))
        spent = np.min([_milliseconds(tracker, sent) for tracker in trackers], axis=0)
        at = sent[spent.argmax()].time - sent[0].time
        detail = f"at {at:.1f} s; 99.9% take under {np.percentile(spent, 99.9):.1f} ms"
        yield Row(name, spent.max(), "ms", most=15, detail=detail)


def _milliseconds(tracker: Tracker, sent: Sequence[Ranges | Motion]) -> list[float]:
    spent = []
    gc.freeze()  # as the nodes do
    for measured in sent:
        start = time.thread_time()
        tracker.estimator.push(
            tracker.corrector.correct(measured) if isinstance(measured, Ranges) else measured
        )
        tracker.estimator.settle()
        spent.append(1000 * (time.thread_time() - start))
    gc.unfreeze()
    return spent
