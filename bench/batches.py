"""A recording in memory: one row of corrected ranges for each batch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path

import numpy as np

from bench.dataset import Recording
from uwb_pose.arrays import Floats
from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import Ranges


@dataclass(frozen=True, eq=False)
class Batches:
    layout: Layout
    time: Floats  # s, (k,)
    range: Floats  # m, (k, links), with NaN for a missing range
    sigma: Floats  # m, (links,)

    @classmethod
    def read(
        cls, file: Path, layout: Layout, calibration: Calibration | None, *, fill: bool
    ) -> Batches:
        """Remove the linear bias and the outliers. `fill` replaces those, as the paper does."""
        corrector = RangeCorrector(layout, calibration, CorrectorSettings(fill=fill))
        return cls.collect(map(corrector.correct, read_ranges(file, layout)), layout, file)

    @classmethod
    def collect(cls, corrected: Iterable[Ranges], layout: Layout, file: Path) -> Batches:
        times, rows, sigma = [], [], np.full(layout.link_count, np.nan)
        for ranges in filter(len, corrected):
            link = layout.link_index(ranges)
            row = np.full(layout.link_count, np.nan)
            row[link], sigma[link] = ranges.range, ranges.sigma
            times.append(ranges.time)
            rows.append(row)
        if np.isnan(sigma).any():
            raise UwbPoseError(f"{file} lacks some of the layout's links; check the layout")
        return cls(layout, np.array(times), np.array(rows), sigma)

    def ranges(self, rows: Iterable[int]) -> list[Ranges]:
        """Return the given rows as the solver takes them."""
        tag, anchor = self.layout.link_tag, self.layout.link_anchor
        whole = (Ranges(self.time.item(i), tag, anchor, self.range[i], self.sigma) for i in rows)
        return [ranges.select(np.isfinite(ranges.range)) for ranges in whole]


def read_cleaned(file: Path, layout: Path, calibration: Path) -> tuple[Batches, Trajectory]:
    """Read rows of the true x, y and yaw, and then every link's uncalibrated range."""
    room, table = load_layout(layout), np.loadtxt(file, delimiter=",", skiprows=1)
    time, (x, y, yaw) = np.arange(float(len(table))), table[:, :3].T
    bias_only = CorrectorSettings(window=0, hold_time=0.0)
    rows = map(Ranges, time, repeat(room.link_tag), repeat(room.link_anchor), table[:, 3:])
    corrector = RangeCorrector(room, load_calibration(calibration), bias_only)
    return Batches.collect(map(corrector.correct, rows), room, file), Trajectory(time, x, y, yaw)


def read_drive(recording: Recording, *, fill: bool) -> tuple[Batches, Trajectory]:
    """Return a drive's batches, and its truth on their clock."""
    calibration = load_calibration(recording.calibration) if recording.calibration else None
    batches = Batches.read(recording.ranges, load_layout(recording.layout), calibration, fill=fill)
    truth = read_trajectory(recording.truth)
    return batches, replace(truth, time=truth.time + recording.delay)
