"""A drive as loose points: where each tag was at each moment, known only by its ranges."""

import numpy as np
from scipy import ndimage

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.noise import heavy_tail
from uwb_pose.offline.recording import BRIDGED_PERIODS, MAD_TO_SIGMA, Readings, Recording, medians
from uwb_pose.offline.unknowns import STEADY
from uwb_pose.pose import Trajectory

ALIGNED_OVER = 41  # moments in which odometry's heading drifts little
CHORD = 4  # moments; the direction of a shorter move is mostly noise
_FLAT = 0.1  # places whose width is less of their length are in a line


class Points:
    """Point number `moment * tags + tag` has the ranges of the rows that name it."""

    def __init__(self, layout: Layout, readings: Readings, nlos: Floats | float = 0.0) -> None:
        """`nlos` is how many metres each reading is taken to be too long."""
        self._mounts, self._anchors = layout.tag_positions, len(layout.anchor_ids)
        self.moments = readings.time[np.unique(readings.time // STEADY, return_index=True)[1]]
        self.tags, self.noise = len(layout.tag_ids), readings.noise
        cleared, parts = readings.range - nlos, []
        for rows in readings.by_link:
            time = readings.time[rows]
            gaps = np.diff(time, prepend=-np.inf, append=np.inf)
            bridged = gaps < BRIDGED_PERIODS * np.median(gaps)
            at = np.flatnonzero(bridged[np.searchsorted(time, self.moments)])
            measured = np.interp(self.moments[at], time, cleared[rows])
            parts.append((at, np.full(len(at), readings.link[rows[0]]), measured))
        moment, self.link, self.range = map(np.concatenate, zip(*parts, strict=True))
        self.point: Ints = moment * self.tags + layout.links.tag_row[self.link]
        self.anchor: Ints = layout.anchor_row[self.link]
        self.planar: Floats = np.sqrt((self.range**2 - layout.links.height2[self.link]).clip(0))

    def __len__(self) -> int:
        return len(self.moments) * self.tags

    def table(self) -> Floats:
        """Return the planar ranges by point and anchor; NaN where there is none."""
        table = np.full((len(self), self._anchors), np.nan)
        table[self.point, self.anchor] = self.planar
        return table

    def locate(self, anchors: Complexes, *, sure: bool = True) -> Complexes:
        """Return each point's spot; if `sure`, NaN where its anchors stand too nearly in a line."""
        rows = np.isfinite(anchors[self.anchor])
        if not rows.any():
            return np.full(len(self), np.nan, dtype=complex)
        heard = Groups(anchors[self.anchor[rows]], self.point[rows], len(self))
        spots = heard.trilaterate(self.planar[rows], self.noise)
        return np.where(heard.is_wide(self.noise) | (not sure), spots, np.nan)

    def by_tag(self, spots: Complexes) -> tuple[Complexes, Complexes]:
        """Return the spots (moments, tags) of the tags that were located, and their mounts."""
        table = spots.reshape(-1, self.tags).T
        found = np.isfinite(table)
        tags = np.flatnonzero(found.sum(axis=1) > found.sum(axis=1).max() / 2)
        filled = [np.interp(self.moments, self.moments[found[i]], table[i, found[i]]) for i in tags]
        return np.stack(filled, axis=1), self._mounts[tags, 0] + 1j * self._mounts[tags, 1]

    def path(self, spots: Complexes, recording: Recording) -> Trajectory:
        """Return the base's pose at each moment. The yaw is NaN if nothing shows it."""
        tags, mounts = self.by_tag(spots)
        middle = tags.mean(axis=1)
        if np.any(mounts != mounts[0]):
            heading = averaged(rotation_of(tags, mounts), 3)
        elif len(recording.odometry):
            place, yaw = recording.dead_reckoned(self.moments)
            turned = chords(middle) * chords(place).conj()
            # The wider window carries the heading through a stop.
            heading = averaged(turned, ALIGNED_OVER) + 0.01 * averaged(turned, 10 * ALIGNED_OVER)
            heading = heading * np.exp(1j * yaw)
        else:
            return Trajectory(self.moments, middle.real, middle.imag, np.nan * self.moments)
        base = middle - np.exp(1j * np.angle(heading)) * mounts.mean()
        return Trajectory(self.moments, base.real, base.imag, np.angle(heading))


def rotation_of(tags: Complexes, mounts: Complexes) -> Complexes:
    """Return the best rotation at each moment, times how well it fits."""
    rotation: Complexes = tags @ (mounts - mounts.mean()).conj()
    return rotation


def chords(path: Complexes) -> Complexes:
    """Return the move over the `CHORD` moments around each."""
    padded = np.pad(path, CHORD // 2, mode="edge")
    return padded[CHORD:] - padded[:-CHORD]


def averaged(values: Complexes, moments: int) -> Complexes:
    return np.asarray(ndimage.uniform_filter1d(values, moments))


class Groups:
    """Places in `count` numbered groups, and the shape of each. By default they are one."""

    def __init__(self, places: Complexes, group: Ints | int = 0, count: int = 1) -> None:
        self._group = group = np.broadcast_to(group, len(places))
        self.size = np.bincount(group, minlength=count)
        self._centre = self._means(places)
        offset = places - self._centre[group]
        square, total = self._means(offset**2), self._means(np.abs(offset) ** 2).real
        self._axis = np.exp(0.5j * np.angle(square))  # the long one
        self._local = offset / self._axis[group]
        self._along = np.sqrt((total + np.abs(square)) / 2)  # m, standard deviations
        self.across: Floats = np.sqrt((total - np.abs(square)).clip(0) / 2)

    def is_wide(self, noise: float = 0.0) -> Mask:
        """From places in a line, a spot and its reflection in that line have the same ranges."""
        return self.across > np.maximum(parameters.SHORT_TAIL * noise, _FLAT * self._along)

    def trilaterate(self, ranges: Floats, noise: float) -> Complexes:
        """Return for each group the spot that has these planar ranges to its places.

        Both sides of the places' long axis are tried, because either is a local minimum.
        """
        square = ranges**2 - np.abs(self._local) ** 2  # |spot|² - 2 spot . local
        forward = -self._means(square * self._local).real / np.maximum(2 * self._along**2, 1e-9)
        aside = np.sqrt(np.maximum(self._means(square).real - forward**2, noise**2))
        left, left_cost = self._refine(forward + 1j * aside, ranges, noise)
        right, right_cost = self._refine(forward - 1j * aside, ranges, noise)
        spots: Complexes = self._centre + self._axis * np.where(left_cost < right_cost, left, right)
        return spots

    def _refine(self, spot: Complexes, ranges: Floats, noise: float) -> tuple[Complexes, Floats]:
        """Take Gauss-Newton steps with the heavy tail. Return the spots and their costs."""
        for _ in range(10):
            line = spot[self._group] - self._local
            residual, away = ranges - np.abs(line), np.exp(1j * np.angle(line))
            scale = MAD_TO_SIGMA * medians(self._group, np.abs(residual))[self._group]
            weight = 1 / heavy_tail(residual, np.maximum(scale, noise) ** 2)[0]
            total, skew = self._means(weight).real + 2e-3, self._means(weight * away**2)
            pull = self._means(weight * away * residual)
            spot = spot + 2 * (total * pull - skew * pull.conj()) / (total**2 - np.abs(skew) ** 2)
        return spot, self._means(np.log1p((residual / noise) ** 2)).real

    def _means(self, values: Complexes | Floats) -> Complexes:
        x, y = (np.bincount(self._group, it, len(self.size)) for it in (values.real, values.imag))
        return np.asarray((x + 1j * y) / np.maximum(self.size, 1), dtype=complex)
