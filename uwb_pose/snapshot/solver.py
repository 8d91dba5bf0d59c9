"""One batch of ranges to one pose, by the paper's method or a baseline, with no memory."""

from __future__ import annotations

import cmath
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.batch import LARGEST_RANGE, Batch
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose, Trajectory, wrap_angle
from uwb_pose.ranges import Ranges
from uwb_pose.snapshot.crlb import invert_information
from uwb_pose.snapshot.link_sets import LinkSet, LinkSets
from uwb_pose.snapshot.methods import Method

_CHUNK_RANGES = 1 << 15  # keeps the temporaries of `solve_many` in the processor's cache


class Solver:
    """Solves ranges as they are given: no calibration, outlier rejection or robust step."""

    def __init__(self, layout: Layout, method: str = "gn-uls") -> None:
        self._layout = layout
        self._method_name = method
        self._method = Method(method)
        self._sets = LinkSets(layout)

    def solve(self, ranges: Ranges) -> Pose:
        """Return the pose and its CRLB, or raise `NoPoseError`. Links may be missing or repeat."""
        batch = Batch.of(self._layout, ranges)
        step = self._method.solve(self._sets[batch.link], batch.range, batch.sigma)
        x, y, yaw = step.position.real, step.position.imag, cmath.phase(step.rotation)
        return Pose(batch.time, x, y, yaw, step.covariance, len(batch.link))

    def solve_many(self, time: ArrayLike, ranges: ArrayLike, sigma: ArrayLike) -> Trajectory:
        """Run GN-ULS on k batches at once, and leave out those that give no pose.

        `ranges` is (k, links), anchor by anchor and tag by tag in id order, with NaN for a missing
        range. `sigma` is one value, or one for each link.
        """
        if self._method_name != "gn-uls":
            raise UwbPoseError(f"solve_many runs gn-uls only; call solve for {self._method_name}")
        times, table = np.asarray(time, dtype=float), np.asarray(ranges, dtype=float)
        shape = (times.size, self._layout.link_count)
        if times.ndim != 1 or table.shape != shape:
            raise UwbPoseError(f"ranges has the shape {table.shape}; the layout asks for {shape}")
        noise = np.asarray(sigma, dtype=float)
        if noise.shape not in ((), shape[1:]) or not (noise > 0).all():
            raise UwbPoseError(f"sigma must be one positive number, or {shape[1]} of them")
        noise = np.broadcast_to(noise, shape[1])

        pose, covariance = np.full((len(times), 3), np.nan), np.empty((len(times), 3, 3))
        for rows, link in _chunks_by_link_set((table > 0) & (table < LARGEST_RANGE)):
            try:
                with np.errstate(invalid="ignore"):
                    solved = _gn_uls(
                        self._sets[link], table.take(rows, axis=0).take(link, axis=1), noise[link]
                    )
            except NoPoseError:
                continue
            pose[rows], covariance[rows] = solved
        found = np.isfinite(pose.sum(axis=1))
        x, y, yaw = pose[found].T
        return Trajectory(times[found], x, y, wrap_angle(yaw), covariance[found])


def _gn_uls(present: LinkSet, ranges: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Algorithm 1 for ranges of shape (k, n): poses (k, 3) and covariances (k, 3, 3)."""
    position, rotation = present.uls(ranges[0], sigma).solve_many(ranges, sigma)
    rows = present.form.at_many(position, rotation)
    distance = np.sqrt(rows[3])
    np.subtract(ranges.T * distance, rows[3], rows[3])
    rows /= distance * sigma[:, None]
    normal = np.einsum("ink,jnk->ijk", rows[:3], rows)
    covariance = invert_information(normal[:, :3].T)
    step = np.einsum("kij,jk->ki", covariance, normal[:, 3])
    return np.stack([position.real, position.imag, np.angle(rotation)], axis=1) - step, covariance


def _chunks_by_link_set(present: Mask) -> Iterator[tuple[Ints, Ints]]:
    """Yield row numbers that have the same links, and those links."""
    packed = np.packbits(present, axis=1)
    order = np.lexsort(packed.T)
    changes = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1
    size = max(1, _CHUNK_RANGES // present.shape[1])
    for rows in np.split(order, changes):
        for start in range(0, len(rows), size):
            yield rows[start : start + size], np.flatnonzero(present[rows[0]])
