"""The one type that carries ranges from the serial port to the solver."""

from __future__ import annotations

from dataclasses import dataclass

from uwb_pose.arrays import Floats, Ints, Mask

Link = tuple[int, int]  # tag id, anchor id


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
