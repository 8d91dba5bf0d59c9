"""A drive as loose points: where each tag was at each moment, known only by its ranges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.models.noise import heavy_tail
from uwb_pose.models.range import MIN_HEIGHT2, Links, sight
from uwb_pose.offline.link_errors import nlos_bias
from uwb_pose.offline.recording import BRIDGED_PERIODS, MAD_TO_SIGMA, Readings, medians

ALIGNED_OVER = 41  # moments in which odometry's heading drifts little
CHORD = 4  # moments; the direction of a shorter move is mostly noise
_MOMENT = 0.5  # s
_STEPS = 10
_WIDE_NOISES = 3.0  # the least spread across a line, in noises
_WIDE_SHARE = 0.1  # and as a share of the spread along it


@dataclass(frozen=True, eq=False)
class Points:
    """Point number `moment * tags + tag` has the ranges of the rows that name it."""

    moments: Floats  # s
    tags: int
    point: Ints
    link: Ints
    anchor: Ints  # the link's anchor, from 0
    range: Floats  # m
    planar: Floats  # m, less the height between the two
    noise: float  # m

    def __len__(self) -> int:
        return len(self.moments) * self.tags

    @classmethod
    def of(cls, layout: Layout, readings: Readings) -> Points:
        cleared = readings.range - nlos_bias(readings)
        moments = readings.time[np.unique(readings.time // _MOMENT, return_index=True)[1]]
        tags, parts = len(layout.tag_ids), []
        for rows in readings.by_link():
            time, measured, link = readings.time[rows], cleared[rows], readings.link[rows[0]]
            gaps = np.diff(time, prepend=-np.inf, append=np.inf)
            bridged = gaps < BRIDGED_PERIODS * np.median(gaps)
            at = np.flatnonzero(bridged[np.searchsorted(time, moments)])
            point = at * tags + layout.links.tag_row[link]
            parts.append((point, np.full(len(at), link), np.interp(moments[at], time, measured)))
        point, link, measured = map(np.concatenate, zip(*parts, strict=True))
        planar = np.sqrt(np.maximum(measured**2 - layout.links.height2[link], 0))
        anchor = layout.anchor_row[link]
        return cls(moments, tags, point, link, anchor, measured, planar, readings.noise())

    def table(self, layout: Layout) -> Floats:
        """Return the planar ranges by point and anchor; NaN where there is none."""
        table = np.full((len(self), len(layout.anchor_ids)), np.nan)
        table[self.point, self.anchor] = self.planar
        return table

    def locate(self, anchors: Complexes, *, sure: bool = True) -> Complexes:
        """Return each point's spot; if `sure`, NaN where its anchors stand too nearly in a line."""
        rows = np.isfinite(anchors[self.anchor])
        if not rows.any():
            return np.full(len(self), np.nan, dtype=complex)
        group, places = self.point[rows], anchors[self.anchor[rows]]
        spots = trilaterate(group, places, self.planar[rows], len(self), self.noise)
        return np.where(
            (width(group, places, len(self), self.noise) > 0) | (not sure), spots, np.nan
        )

    def by_tag(self, layout: Layout, spots: Complexes) -> tuple[Complexes, Complexes]:
        """Return the spots (moments, tags) of the tags that were located, and their mounts."""
        table = spots.reshape(-1, self.tags).T
        found = np.isfinite(table)
        tags = np.flatnonzero(found.sum(axis=1) > found.sum(axis=1).max() / 2)
        filled = [np.interp(self.moments, self.moments[found[i]], table[i, found[i]]) for i in tags]
        return np.stack(filled, axis=1), layout.links.tag[tags]


def rotation_of(tags: Complexes, mounts: Complexes) -> Complexes:
    """Return the best rotation at each moment, times how well it fits."""
    rotation: Complexes = tags @ (mounts - mounts.mean()).conj()
    return rotation


def chords(path: Complexes) -> Complexes:
    """Return the move over the `CHORD` moments around each."""
    padded = np.pad(path, CHORD // 2, mode="edge")
    return padded[CHORD:] - padded[:-CHORD]


def averaged(values: Complexes, moments: int) -> Complexes:
    real, imaginary = (ndimage.uniform_filter1d(it, moments) for it in (values.real, values.imag))
    return np.asarray(real + 1j * imaginary, dtype=complex)


def spreads(
    group: Ints, places: Complexes, count: int
) -> tuple[Complexes, Complexes, Floats, Floats]:
    """Return each group's centre, its long axis, and its standard deviations along and across."""
    centre = _means(group, places.real, count) + 1j * _means(group, places.imag, count)
    offset = places - centre[group]
    square = _means(group, (offset**2).real, count) + 1j * _means(group, (offset**2).imag, count)
    total = _means(group, np.abs(offset) ** 2, count)
    along, across = (np.sqrt(np.maximum(total + sign * np.abs(square), 0) / 2) for sign in (1, -1))
    return centre, np.exp(0.5j * np.angle(square)), along, across


def width(group: Ints, places: Complexes, count: int, noise: float) -> Floats:
    """Return each group's spread across its long axis, or 0 where it may as well be a line.

    From places in a line, a spot and its reflection in that line have the same ranges.
    """
    _, _, along, across = spreads(group, places, count)
    return np.where(across > np.maximum(_WIDE_NOISES * noise, _WIDE_SHARE * along), across, 0.0)


def trilaterate(
    group: Ints, places: Complexes, ranges: Floats, count: int, noise: float
) -> Complexes:
    """Return for each group the spot that has these planar ranges to its places.

    Both sides of the places' long axis are tried, because either is a local minimum.
    """
    centre, axis, along, _ = spreads(group, places, count)
    local = (places - centre[group]) / axis[group]
    square = ranges**2 - np.abs(local) ** 2  # |spot|² - 2 spot . local
    forward = -_means(group, square * local.real, count) / np.maximum(2 * along**2, 1e-9)
    aside = np.sqrt(np.maximum(_means(group, square, count) - forward**2, noise**2))
    links = Links(local, 0 * local, np.full(len(local), MIN_HEIGHT2), 0 * group)
    sides = [_refine(group, links, ranges, forward + sign * aside, noise) for sign in (1j, -1j)]
    (left, left_cost), (right, right_cost) = sides
    spots: Complexes = centre + axis * np.where(left_cost < right_cost, left, right)
    return spots


def _refine(
    group: Ints, links: Links, ranges: Floats, spot: Complexes, noise: float
) -> tuple[Complexes, Floats]:
    count = len(spot)
    for _ in range(_STEPS):
        distance, direction = sight(links, spot[group], 1.0)
        residual = ranges - distance
        scale = np.maximum(MAD_TO_SIGMA * medians(group, np.abs(residual))[group], noise)
        weight = 1 / heavy_tail(residual, scale**2)[0]
        x, y = direction.real, direction.imag
        xx, xy, yy, on_x, on_y = (
            _means(group, weight * it, count)
            for it in (x * x, x * y, y * y, x * residual, y * residual)
        )
        xx, yy = xx + 1e-3, yy + 1e-3
        spot = spot - (yy * on_x - xy * on_y + 1j * (xx * on_y - xy * on_x)) / (xx * yy - xy**2)
    return spot, _means(group, np.log1p((residual / noise) ** 2), count)


def _means(group: Ints, values: Floats | Mask, count: int) -> Floats:
    return np.bincount(group, values, count) / np.maximum(np.bincount(group, minlength=count), 1)
