"""One batch of ranges to one pose, by the paper's method or a baseline, with no memory."""

import cmath
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from uwb_pose.arrays import Ints, Mask
from uwb_pose.batch import Batch, is_usable
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.snapshot.gn_uls import gn_uls_many
from uwb_pose.snapshot.methods import Method
from uwb_pose.snapshot.uls import SquaredModels

_CHUNK_RANGES = 1 << 13  # keeps the temporaries of `solve_many` in the processor's cache


class Solver:
    """Solves ranges as they are given: no calibration, outlier rejection or tracker."""

    def __init__(self, layout: Layout, method: str = "gn-uls") -> None:
        self._layout = layout
        self._method = Method(method)
        self._models = SquaredModels(layout.links)

    def solve(self, ranges: Ranges) -> Pose:
        """Return the pose and its CRLB, or raise `NoPoseError`. Links may be missing or repeat."""
        batch = Batch.of(self._layout, ranges)
        step = self._method.solve(self._models[batch.link], batch.range, batch.sigma)
        x, y, yaw = step.position.real, step.position.imag, cmath.phase(step.rotation)
        return Pose(batch.time, x, y, yaw, step.covariance, len(batch.link))

    def solve_many(self, time: ArrayLike, ranges: ArrayLike, sigma: ArrayLike) -> Trajectory:
        """Run GN-ULS on k batches at once, and leave out those that give no pose.

        `ranges` is (k, links), anchor by anchor and tag by tag in id order, with NaN for a missing
        range. `sigma` is one value, or one for each link.
        """
        if self._method.name != "gn-uls":
            raise UwbPoseError(f"solve_many runs gn-uls only; call solve for {self._method.name}")
        times, table = np.asarray(time, dtype=float), np.asarray(ranges, dtype=float)
        shape = (times.size, self._layout.link_count)
        if times.ndim != 1 or table.shape != shape:
            raise UwbPoseError(f"ranges has the shape {table.shape}; the layout asks for {shape}")
        noise = np.asarray(sigma, dtype=float)
        if noise.shape not in ((), shape[1:]) or not (noise > 0).all():
            raise UwbPoseError(f"sigma must be one positive number, or {shape[1]} of them")
        noise = np.broadcast_to(noise, shape[1])

        position, rotation = np.full((2, len(times)), np.nan, dtype=complex)
        covariance = np.empty((len(times), 3, 3))
        for rows, link in _chunks_by_link_set(is_usable(table, noise)):
            try:
                model = self._models[link]
            except NoPoseError:
                continue
            measured = table.take(rows, axis=0).take(link, axis=1)
            position[rows], rotation[rows], covariance[rows] = gn_uls_many(
                model, measured, noise[link]
            )
            position[rows[model.is_too_narrow(measured, noise[link])]] = np.nan
        found = np.isfinite(position)
        x, y, yaw = position[found].real, position[found].imag, np.angle(rotation[found])
        return Trajectory(times[found], x, y, yaw, covariance[found])


def _chunks_by_link_set(present: Mask) -> Iterator[tuple[Ints, Ints]]:
    """Yield row numbers that have the same links, and those links."""
    packed = np.packbits(present, axis=1)
    order = np.lexsort(packed.T)
    changes = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1
    size = max(1, _CHUNK_RANGES // present.shape[1])
    for rows in np.split(order, changes):
        for start in range(0, len(rows), size):
            yield rows[start : start + size], np.flatnonzero(present[rows[0]])
