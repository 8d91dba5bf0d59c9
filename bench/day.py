"""Whether the stages' memory, and their accuracy, last through a simulated day."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.dataset import Recording
from bench.row import Row
from uwb_pose.layout import Layout
from uwb_pose.pipeline import Tracker
from uwb_pose.simulation.drive import Drive, DriveSettings

SECONDS = 86_400.0
_HOURS = 24
_KIT = Layout(
    {0: [0, 0, 2], 1: [8, 0, 1.6], 2: [8, 6, 2], 3: [0, 6, 1.6]},
    {0: [0.25, 0, 0.4], 1: [-0.25, 0, 0.4]},
)
_DRIVE = DriveSettings(rate=10.0, blocked=0.05)


def rows(_: Recording) -> Iterator[Row]:
    drive, hour = Drive(_KIT, _DRIVE), SECONDS / _HOURS
    tracker = Tracker(_KIT, odometry=True)
    first_hour, errors, count = math.nan, 0.0, 0
    for pose in tracker.track(drive.ranges(SECONDS), odometry=drive.odometry(SECONDS)):
        if pose.time > hour and math.isnan(first_hour):
            first_hour = _megabytes()
        if pose.time > SECONDS - hour:
            truth = drive.truth(np.array([pose.time]))
            errors += math.hypot(pose.x - truth.x.item(), pose.y - truth.y.item())
            count += 1
    last_hour = _megabytes()
    detail = f"{first_hour:.1f} MB, then {last_hour:.1f} MB"
    measure = "Growth in memory from the first hour to the end of a simulated day"
    yield Row(measure, last_hour - first_hour, "MB", most=1, detail=detail)
    error = 100 * errors / count if count else math.nan
    yield Row("Mean error in its last hour", error, "cm", detail=f"{count} poses")


def _megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
