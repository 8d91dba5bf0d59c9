"""Finding the paper's recordings, which are not ours to ship.

They come as the authors' download, with `Planar_Dataset/` in it, or as a prepared folder with
`room/` in it, which the tests use too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.poses.table import read_parked
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.formats.text.lines import TextFile
from uwb_pose.pose import Trajectory

# What the authors add to each run's motion-capture times, in seconds.
DELAYS = {"fast": -0.010, "mid": 0.070}
_RANGE_LOG = re.compile(r"\W*\d{4}\W\d+\W\d+.\d+:\d\d")  # no header, and a date first
_MOTION_CAPTURE = re.compile(r"\W*time\W+x\W+y\W+z\W+rotation", re.IGNORECASE)
_CLOCK_SLACK = 30.0  # s; a range log may start this long before its motion capture

XYYaw = tuple[float, float, float]


@dataclass(frozen=True)
class Recording:
    """The files of one drive."""

    name: str
    layout: Path
    calibration: Path | None
    ranges: Path
    truth: Path
    delay: float = 0.0  # s, to add to the truth's times


@dataclass(frozen=True)
class Dataset:
    folder: Path
    layout: Path
    calibration: Path

    @classmethod
    def open(cls, folder: Path | None, layout: Path | None, calibration: Path | None) -> Dataset:
        if folder is None:
            raise UwbPoseError(
                "this needs the paper's recordings; name their folder with --data "
                "(docs/paper.md says where to get them)"
            )
        if not folder.is_dir():
            raise UwbPoseError(f"there is no folder {folder}; check --data or UWB_POSE_DATA")
        folder = next(
            (folder / n for n in ("room", "Planar_Dataset") if (folder / n).is_dir()), folder
        )
        layout = layout or folder / "layout.yaml"
        calibration = calibration or folder / "published_calibration.yaml"
        for file, flag in ((layout, "--layout"), (calibration, "--calibration")):
            if not file.is_file():
                raise UwbPoseError(f"there is no {file}; name the room's own with {flag}")
        return cls(folder, layout, calibration)

    def drive(self, name: str) -> Recording:
        """Return the run "fast" or "mid"."""
        ranges, truth = self.folder / f"{name}.csv", self.folder / f"{name}_truth.tum"
        if ranges.is_file() and truth.is_file():
            return Recording(name, self.layout, self.calibration, ranges, truth)
        ranges = self._only(self._files(_RANGE_LOG, name), f'range log with "{name}" in its path')
        start = self._start(ranges)
        captures = self._files(_MOTION_CAPTURE, name) or self._files(_MOTION_CAPTURE, "")
        truth = self._only(
            [file for file in captures if _covers(read_trajectory(file), start)],
            f"motion-capture file from the time of {ranges.name}",
        )
        return Recording(name, self.layout, self.calibration, ranges, truth, DELAYS[name])

    def cleaned(self, name: str) -> Path:
        """Return where a prepared folder may hold the authors' own cleaned table of a run."""
        return self.folder / "aligned" / f"{name}.csv.gz"

    def standstills(self) -> dict[Path, XYYaw | None]:
        """Return the logs of the parked robot, each with its true pose where that is known."""
        table = self.folder / "static" / "poses.csv"
        if table.is_file():
            return {row.file: (row.x, row.y, row.yaw) for row in read_parked(table)}
        if logs := self._files(_RANGE_LOG, "static"):
            captures = [read_trajectory(file) for file in self._files(_MOTION_CAPTURE, "static")]
            return {log: _parked_pose(captures, self._start(log)) for log in logs}
        raise UwbPoseError(
            f'{self.folder} has no range log with "static" in its path; '
            "put the standstill logs in a folder of that name"
        )

    def _start(self, log: Path) -> float:
        return next(read_ranges(log, load_layout(self.layout))).time

    def _files(self, first_line: re.Pattern[str], word: str) -> list[Path]:
        """Tell files by their content, and by a word anywhere in their path below the folder."""
        named = re.compile(rf"(?<![a-z]){word}", re.IGNORECASE)
        return [
            file
            for file in sorted(self.folder.rglob("*.[cC][sS][vV]"))
            if named.search(str(file.relative_to(self.folder)))
            and file.is_file()
            and first_line.match(_first_line(file))
        ]

    def _only(self, files: list[Path], what: str) -> Path:
        if not files:
            raise UwbPoseError(f"{self.folder} has no {what}; check --data, or rename the file")
        if len(files) > 1:
            names = ", ".join(str(file.relative_to(self.folder)) for file in files)
            raise UwbPoseError(f"{self.folder} has more than one {what} ({names}); keep one there")
        return files[0]


def _first_line(path: Path) -> str:
    with TextFile(path) as file:
        return next(iter(file.lines()), "")


def _covers(truth: Trajectory, time: float) -> bool:
    return bool(truth.time[0] - _CLOCK_SLACK <= time <= truth.time[-1])


def _parked_pose(captures: list[Trajectory], start: float) -> XYYaw | None:
    covering = [truth for truth in captures if _covers(truth, start)]
    if not covering:
        return None
    truth = min(covering, key=lambda truth: abs(truth.time[0] - start))
    x, y, yaw = np.median([truth.x, truth.y, np.unwrap(truth.yaw)], axis=1).tolist()
    return x, y, yaw
