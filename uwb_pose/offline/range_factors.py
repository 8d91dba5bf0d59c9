"""The ranges of a problem, and how they err: a white part, and a part that lasts with the place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.loss import range_trust
from uwb_pose.models.range import Links, linearize
from uwb_pose.offline.recording import Readings
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import FIRST_ANCHOR, Between, Factors, Unknowns

RANGES = "ranges"
# The correlated error is constant within cells of place and heading, of two sizes:
# m, rad, and the share of its variance.
CELL, CELL_YAW = 0.25, np.radians(20)
_CELLS = (CELL, CELL_YAW, 0.7), (2.0, np.radians(120), 0.3)
_ARM = CELL / CELL_YAW  # m of travel that change the error as much as a radian of turn does
_MOST_ALIKE = 25  # readings; with less weight, those of a standing robot would not hold it still
_PACE_TIME = 1.0  # s either way, over which the noise of a path is small beside its travel
_USUAL_CORRELATED = 0.04  # m
_USUAL_PLACES = 3  # how many places' worth of evidence that figure is
_LEAST_SIGMA = 0.002  # m
_NARROWING = 0.75  # at each step; any faster, and good ranges are lost before the fit reaches them
_CHUNK = 16384  # readings linearized at once, which bounds the harmonics' memory


class RangeFactors:
    """Each reading is compared with the pose at its own time."""

    def __init__(
        self,
        layout: Layout,
        readings: Readings,
        knots: Floats,
        terms: Terms,
        sigma: Floats | float,
        known: BearingBias | None = None,
    ) -> None:
        """`sigma` is each reading's noise at first, and `known` a calibration's bearing bias."""
        self._layout, self.readings, self.terms, self._known = layout, readings, terms, known
        self._knots, self.between = knots, Between.of(knots, readings.time)
        self.sigma: Floats = np.zeros(len(readings)) + sigma
        self.weight: Floats | float = 1.0
        self.revisits_count = True  # they tell of a free path, but nothing new of a bias
        # Wide sigmas let blocked ranges bend the fit, whose residuals then keep the sigmas wide.
        self.narrow_to: float | None = None  # m, whatever the residuals say
        self._correlated = 0.0  # the share of the variance; all is white until `weigh` is called
        self._floor = (
            _LEAST_SIGMA  # m; more where too few places could not show the correlated error
        )
        self._cells: list[Ints] = []
        order = np.argsort(readings.link, kind="stable")
        same = np.diff(readings.link[order]) == 0
        self._earlier, self._later = order[:-1][same], order[1:][same]

    def geometry(
        self, at: Unknowns, rows: slice = slice(None)
    ) -> tuple[Links, Complexes, Complexes]:
        """Return the readings' links, and the robot's position and rotation for each."""
        link = self.readings.link[rows]
        x, y, yaw = Between(self.between.knot[rows], self.between.share[rows]).poses(at.path).T
        links = self._layout.links.select(link)
        links = replace(links, anchor=at.anchors[self._layout.anchor_row[link]])
        return links, x + 1j * y, np.exp(1j * yaw)

    def factors(self, unknowns: Unknowns) -> list[Factors]:
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(self.readings), _CHUNK))
        parts = zip(*(self._linearize(unknowns, chunk) for chunk in chunks), strict=True)
        residual, by_path, columns, by_shared = map(np.concatenate, parts)
        knot, sigma = self.between.knot, self.sigma
        return [
            Factors(
                RANGES, residual, sigma, knot, by_path, columns, by_shared, range_trust, self.weight
            )
        ]

    def noise(self, factors: Factors, rng: np.random.Generator, draws: int) -> Floats:
        noise: Floats = np.sqrt(1 - self._correlated) * rng.standard_normal(
            (len(factors.residual), draws)
        )
        for cell, (_, _, share) in zip(self._cells, _CELLS, strict=False):
            noise += (
                np.sqrt(share * self._correlated)
                * rng.standard_normal((cell.max() + 1, draws))[cell]
            )
        return noise

    def learn(self, factors: Factors, ratio: float, unknowns: Unknowns) -> Factors:
        if self.narrow_to:
            ratio = min(ratio, max(_NARROWING, self.narrow_to / self.sigma.mean()))
        self.sigma = self.sigma * max(ratio, self._floor / self.sigma.mean())
        if self._cells:
            self.weigh(unknowns, factors.residual / factors.sigma)
        return factors._replace(sigma=self.sigma, weight=self.weight)

    def start(self, at: Unknowns, least_sigma: float) -> None:
        """Begin with sigmas so wide that no bias, yet to be fitted, passes for NLOS."""
        residual = np.abs(self.factors(at)[0].residual)
        widest = max(float(np.percentile(residual, 75)), least_sigma)
        self.sigma *= widest / self.sigma.mean()
        self.weigh(at)

    def weigh(self, at: Unknowns, score: Floats | None = None) -> None:
        """Find which readings err alike along this path and, from their residuals, how much."""
        poses, time = self.between.poses(at.path), self.readings.time
        self._cells = [cells(poses, self.readings.link, size, arc) for size, arc, _ in _CELLS]
        ahead, behind = (
            Between.of(self._knots, self._knots + lag).poses(at.path)
            for lag in (_PACE_TIME, -_PACE_TIME)
        )
        swing = _ARM * np.abs(np.exp(1j * ahead[:, 2]) - np.exp(1j * behind[:, 2]))
        pace = np.hypot(np.hypot(*(ahead - behind)[:, :2].T), swing) / (2 * _PACE_TIME)
        travel = np.full(len(time), CELL)  # since the link's reading before
        travel[self._later] = time[self._later] - time[self._earlier]
        travel[self._later] *= pace[self.between.knot[self._later]]
        places = (self._cells[0].max() + 1) / len(self.terms.heard)
        self._floor = _USUAL_CORRELATED * np.sqrt(_USUAL_PLACES / (_USUAL_PLACES + places))
        self._correlated = 0.5
        if score is not None and len(self._later):
            trusted = score * range_trust(score)
            seen = np.mean(trusted[self._later] * trusted[self._earlier]) / np.mean(
                trusted**2 + 1e-12
            )
            due = sum(share * np.mean(np.exp(-travel / size)) for size, _, share in _CELLS)
            least = (self._floor / self.sigma.mean()) ** 2
            self._correlated = float(min(max(seen / max(due, 0.1), least), 0.95))
        alike = np.clip(2 * CELL / np.maximum(travel, 1e-9), 1, _MOST_ALIKE)
        if not self.revisits_count:
            alike = np.bincount(self._cells[0])[self._cells[0]].astype(float)
        self.weight = 1 / (1 + self._correlated * (alike - 1))

    def overcount(self) -> float:
        """Return how many times over the weights count what the ranges tell of a bias.

        A free path needs each pass through a place in full, but the correlated error is the same.
        """
        independent = (self._cells[-1].max() + 1) / _CELLS[-1][2]
        return max(float(np.sum(self.weight)) / independent, 1.0)

    def _linearize(self, at: Unknowns, rows: slice) -> tuple[Floats, Floats, Ints, Floats]:
        link, share = self.readings.link[rows], self.between.share[rows, None]
        links, position, rotation = self.geometry(at, rows)
        distance, by_pose = linearize(links, position, rotation)
        by_anchor = -by_pose[:, :2]
        direction = by_anchor[:, 0] + 1j * by_anchor[:, 1]
        terms, by_bias = self.terms.design(link, distance, direction, rotation)
        if self._known:
            distance, by_pose = self._known.select(link).added_to(distance, by_pose, rotation)
        residual = self.readings.range[rows] - distance - np.sum(by_bias * at.bias[terms], axis=1)
        anchor = FIRST_ANCHOR + 2 * self._layout.anchor_row[link, None] + np.arange(2)
        return (
            residual,
            np.hstack([(1 - share) * by_pose, share * by_pose]),
            np.hstack([anchor, at.first_bias + terms]).astype(np.int32),
            np.hstack([by_anchor, by_bias]),
        )


def cells(poses: Floats, link: Ints, size: float = CELL, arc: float = CELL_YAW) -> Ints:
    """Number the readings from 0 by their link, place and heading."""
    x, y = np.round((poses[:, :2] - poses[0, :2]) / size).astype(np.int64).T
    heading = np.round((poses[:, 2] - poses[0, 2]) / arc).astype(np.int64) % round(2 * np.pi / arc)
    key = link
    for part in (x - x.min(), y - y.min(), heading):
        key = key * (part.max() + 1) + part
    return np.unique(key, return_inverse=True)[1].astype(np.int64)
