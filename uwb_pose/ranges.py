"""The one type that carries ranges from the serial port to the solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.errors import UwbPoseError

Link = tuple[int, int]  # tag id, anchor id

UNCALIBRATED_SIGMA = 0.1  # m; noise and unknown bias together


@dataclass(eq=False, slots=True)
class Ranges:
    """Ranges measured at one time, as parallel arrays of shape (n,).

    Stages share these arrays, so none may change them in place.
    """

    time: float  # s
    tag: Ints  # device ids
    anchor: Ints
    range: Floats  # m
    sigma: Floats | None = None  # m
    first_path_db: Floats | None = None
    received_db: Floats | None = None

    def __post_init__(self) -> None:
        self.tag, self.anchor = np.asarray(self.tag, np.int64), np.asarray(self.anchor, np.int64)
        self.range = np.asarray(self.range, np.float64)
        alike = self.range.ndim == 1 and self.tag.shape == self.anchor.shape == self.range.shape
        for name in ("sigma", "first_path_db", "received_db"):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column := np.asarray(column, np.float64))
                alike = alike and column.shape == self.range.shape
        if not alike:
            raise UwbPoseError("the columns of Ranges must be flat, and all of one length")

    def __len__(self) -> int:
        return len(self.range)

    def select(self, rows: Mask | Ints) -> Ranges:
        """Return the given rows alone."""
        optional = (self.sigma, self.first_path_db, self.received_db)
        return Ranges(
            self.time,
            self.tag[rows],
            self.anchor[rows],
            self.range[rows],
            *(None if column is None else column[rows] for column in optional),
        )


class HoldingRanges(Ranges):
    """Ranges from a device that repeats a lost link's last value, as some LinkTrack frames do."""
