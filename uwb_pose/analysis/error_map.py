"""The Cramér-Rao bound over the floor of a room, at the worst heading of each spot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.models.range import Links, linearize
from uwb_pose.radios.linktrack.protocol import NEAREST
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


@dataclass(frozen=True)
class Kit:
    """What the robot has to go by, besides the geometry."""

    nearest_four: bool = False  # each tag reports only its nearest four anchors
    drift: float | None = None  # rad of error in the odometry's heading after one metre


def error_map(links: Links, sigma: float, spots: Complexes, kit: Kit = Kit()) -> ErrorMap:
    """Return the bound at each spot when every link works. Links are in a layout's order."""
    parts = [
        _errors(whole[:, :, None], links, kit)[..., 0]
        for whole, _ in _information(links, sigma, spots, kit, each=False)
    ]
    return ErrorMap(*np.concatenate(parts, axis=1).reshape(2, *spots.shape))


def error_maps_without_each(
    links: Links, sigma: float, spots: Complexes, kit: Kit
) -> list[ErrorMap]:
    """Return one map for each anchor, with that anchor lost."""
    parts = [
        _errors(whole[:, :, None] - loss, links, kit)
        for whole, loss in _information(links, sigma, spots, kit, each=True)
    ]
    by_anchor = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
    return [ErrorMap(*errors.reshape(2, *spots.shape)) for errors in by_anchor]


def _information(
    links: Links, sigma: float, spots: Complexes, kit: Kit, *, each: bool
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the Fisher information, (spots, headings, 3, 3), and what each anchor's loss costs.

    That is (spots, headings, anchors, 3, 3), and empty unless `each`.
    """
    size, tags = max(1, _CHUNK // len(links)), int(links.tag_row.max()) + 1
    if _is_one_tag(links):
        links = replace(links, tag=0 * links.tag)  # the position is then the tag's own
    for start in range(0, spots.size, size):
        chunk = spots.ravel()[start : start + size]
        distance, jacobian = linearize(links, chunk[:, None, None], _HEADINGS)
        shape = (len(chunk), len(_HEADINGS), -1, tags)
        used = jacobian.reshape(*shape, 3) / sigma
        spare = None
        if kit.nearest_four:
            rank = distance.reshape(*shape, 1).argsort(axis=2).argsort(axis=2)
            fifth = (used * (rank == NEAREST)).sum(axis=2, keepdims=True)
            used, spare = used * (rank < NEAREST), fifth * (rank < NEAREST)
        loss = _squared(used) if each else np.empty(0)
        if each and spare is not None:
            loss -= _squared(spare)  # the fifth nearest takes a lost anchor's place
        yield _squared(used.reshape(jacobian.shape)), loss


def _squared(jacobian: Floats) -> Floats:
    return jacobian.swapaxes(-1, -2) @ jacobian


def _is_one_tag(links: Links) -> bool:
    return not links.tag_row.any()


def _errors(information: Floats, links: Links, kit: Kit) -> Floats:
    """Turn (spots, headings, cases, 3, 3) into position and yaw errors, (2, spots, cases)."""
    one_tag = _is_one_tag(links)
    if one_tag:
        information[..., 2, 2] = 1.0  # keeps it regular, and leaves the position alone
    covariance = invert_information(information)
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    yaw = np.full_like(xx, np.inf) if one_tag else covariance[..., 2, 2]
    if kit.drift is not None:
        cos, sin = _HEADINGS.real, _HEADINGS.imag
        with np.errstate(invalid="ignore"):
            sideways = sin * sin * xx - 2 * sin * cos * xy + cos * cos * yy
            yaw = np.where(np.isfinite(xx), heading_variance(sideways, yaw, kit.drift), np.inf)
    errors: Floats = np.sqrt(np.array([xx + yy, yaw]).max(axis=2))
    return errors


def heading_variance(sideways: Floats, yaw: Floats, drift: float) -> Floats:
    """Return the variance that a Kalman filter's heading settles at, on a straight drive.

    The heading takes a random walk of `drift` in each metre, and its error moves the robot
    sideways. Each metre brings one independent batch, with the variances `sideways` and `yaw`:
    range errors last over distance, so a higher rate adds little. This solves the Riccati equation.
    """
    by_track, by_yaw = drift / np.sqrt(sideways), drift**2 / yaw
    variance: Floats = drift**2 * np.sqrt(by_yaw + 2 * by_track) / (by_track + by_yaw)
    return variance
