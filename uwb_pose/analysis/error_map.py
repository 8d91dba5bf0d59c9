"""The Cramér-Rao bound over the floor of a room, at the worst heading of each spot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.models.range import Links, linearize
from uwb_pose.snapshot.crlb import invert_information

_HEADINGS = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
_MOST_SPOTS, _FEWEST_SPOTS = 2500, 25
_WORK = 400_000  # spots times links; a layout of very many links gets a coarser map
_CHUNK = 10_000  # spots times links that are in memory at once
_LARGEST_COORDINATE = 1e9  # m


@dataclass(frozen=True)
class Area:
    """A rectangle of the floor, in the layout's frame, in metres."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float

    def __post_init__(self) -> None:
        sides = ((self.x_min, self.x_max), (self.y_min, self.y_max))
        if not all(-_LARGEST_COORDINATE < low < high < _LARGEST_COORDINATE for low, high in sides):
            raise UwbPoseError(
                "the area is no rectangle of a room; give the least x and y, then the greatest"
            )

    @classmethod
    def around(cls, points: Complexes) -> Area:
        """Return the bounding box, widened to a metre where it is narrower."""
        corners = np.column_stack([points.real, points.imag])
        margin = np.maximum(1 - np.ptp(corners, axis=0), 0) / 2
        return cls(
            *(corners.min(axis=0) - margin).tolist(), *(corners.max(axis=0) + margin).tolist()
        )

    @property
    def size(self) -> complex:
        return complex(self.x_max - self.x_min, self.y_max - self.y_min)

    def spots(self, link_count: int) -> Complexes:
        """Return the centres of a grid of nearly square cells, of shape (rows, columns)."""
        count = min(max(_WORK // link_count, _FEWEST_SPOTS), _MOST_SPOTS)
        columns = round(min(max(math.sqrt(count * self.size.real / self.size.imag), 5), count / 5))
        x, y = ((np.arange(cells) + 0.5) / cells for cells in (columns, count // columns))
        grid = self.x_min + self.size.real * x + 1j * (self.y_min + self.size.imag * y[:, None])
        return np.asarray(grid, dtype=complex)


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The least RMS errors, with one value for each spot; inf where the pose is not fixed."""

    position: Floats  # m
    yaw: Floats  # rad


def error_map(links: Links, sigma: float, spots: Complexes) -> ErrorMap:
    """Return the bound at each spot when every link works."""
    parts = [_errors(part.sum(axis=2)) for part in _information(links, sigma, spots, 1)]
    return ErrorMap(*np.concatenate(parts, axis=1).reshape(2, *spots.shape))


def error_maps_without_each(
    links: Links, sigma: float, spots: Complexes, anchor_count: int
) -> list[ErrorMap]:
    """Return one map for each anchor, with that anchor lost. Links are in a layout's order."""
    parts = [
        _errors(part.sum(axis=2, keepdims=True) - part)
        for part in _information(links, sigma, spots, anchor_count)
    ]
    by_anchor = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
    return [ErrorMap(*errors.reshape(2, *spots.shape)) for errors in by_anchor]


def _information(links: Links, sigma: float, spots: Complexes, groups: int) -> Iterator[Floats]:
    """Yield the Fisher information of equal runs of links: (spots, headings, groups, 3, 3)."""
    size = max(1, _CHUNK // len(links))
    for start in range(0, spots.size, size):
        chunk = spots.ravel()[start : start + size]
        jacobian = linearize(links, chunk[:, None, None], _HEADINGS)[1] / sigma
        grouped = jacobian.reshape(len(chunk), len(_HEADINGS), groups, -1, 3)
        yield grouped.swapaxes(-1, -2) @ grouped


def _errors(information: Floats) -> Floats:
    """Turn (spots, headings, ..., 3, 3) into position and yaw errors, (2, spots, ...)."""
    covariance = invert_information(information)
    variances = np.array([covariance[..., 0, 0] + covariance[..., 1, 1], covariance[..., 2, 2]])
    errors: Floats = np.sqrt(variances.max(axis=2))
    return errors
