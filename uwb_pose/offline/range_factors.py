"""The ranges of a problem: each reading against the pose at its own time."""

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models.bias import BearingBias, range_scale
from uwb_pose.models.range import MIN_HEIGHT2, Links, linearize
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.link_errors import LinkErrors, nlos_bias
from uwb_pose.offline.recording import CHUNK, Readings
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import HEIGHT, KNOT_SIZE, Between, Factors, Unknowns, planar


class RangeFactors:
    def __init__(
        self,
        layout: Layout,
        readings: Readings,
        knots: Floats,
        terms: Terms,
        known: BearingBias | None = None,
        sigma: Floats | None = None,
    ) -> None:
        """`known` and each reading's `sigma` are a calibration's. Only the sigmas' ratios count."""
        self.layout, self.readings, self.knots, self.terms = layout, readings, knots, terms
        self.anchor, self._known = layout.anchor_row[readings.link], known
        sigma = np.ones(len(readings)) if sigma is None else sigma
        self.errors = LinkErrors(readings, knots, sigma / sigma.mean())

    def start(self, path: Floats, anchors: Floats | None = None) -> Unknowns:
        """Return a first guess with no bias, and widen the noise so that none passes for NLOS."""
        anchors = self.layout.anchor_positions if anchors is None else anchors
        at = Unknowns(path, nlos_bias(self.readings), anchors, np.zeros(len(self.terms)))
        self.errors.nlos = at.errors > 0
        usual = float(np.median(np.abs(self.factors(at)[0].residual)))
        self.errors.white.sigma = max(self.errors.white.sigma, usual)
        return at

    def between(self, at: Unknowns, rows: slice = slice(None)) -> Between:
        return Between.of(self.knots, self.readings.time[rows] - at.motion[index.DELAY])

    def geometry(
        self, at: Unknowns, rows: slice = slice(None)
    ) -> tuple[Links, Complexes, Complexes, Floats]:
        """Return the readings' links, the robot's position and rotation, and each link's rise."""
        layout, link = self.layout, self.readings.link[rows]
        poses, anchors = self.between(at, rows).poses(at.path), at.anchors[self.anchor[rows]]
        tag = layout.links.tag_row[link]
        rise = anchors[:, 2] - layout.tag_positions[tag, 2] - layout.base_height - poses[:, HEIGHT]
        links = Links(planar(anchors), layout.links.tag[link], rise**2 + MIN_HEIGHT2, tag)
        return links, planar(poses), np.exp(1j * poses[:, index.YAW]), rise

    def factors(self, unknowns: Unknowns) -> list[Factors]:
        """Return those of the readings, and those of their links' errors."""
        chunks = (slice(start, start + CHUNK) for start in range(0, len(self.readings), CHUNK))
        velocity = index.velocities(self.knots, unknowns.path)
        parts = zip(*(self._linearize(unknowns, velocity, chunk) for chunk in chunks), strict=True)
        residual, local, by_local, shared, by_shared = map(np.concatenate, parts)
        sigma, white = self.errors.white_sigma(residual), self.errors.white
        readings = Factors(residual, sigma, local, by_local, shared, by_shared, white)
        return [readings, self.errors.factors(unknowns)]

    def _linearize(
        self, at: Unknowns, velocity: Floats, rows: slice
    ) -> tuple[Floats, Ints, Floats, Ints, Floats]:
        link, (knot, share) = self.readings.link[rows], self.between(at, rows)
        links, position, rotation, rise = self.geometry(at, rows)
        distance, by_pose = linearize(links, position, rotation)
        by_anchor = np.c_[-by_pose[:, :2], rise / distance]
        terms, by_bias = self.terms.design(link, distance, planar(by_anchor), rotation)
        if self._known:
            distance, by_pose = self._known.select(link).added_to(distance, by_pose, rotation)
        predicted = distance + np.sum(by_bias * at.bias[terms], axis=1) + at.errors[rows]

        curve = at.bias[index.CURVE] if self.terms.curved else 0.0
        scale, later = range_scale(distance[:, None], at.bias[index.SLOPE], curve), share[:, None]
        by_knot = scale * np.c_[by_pose, -by_anchor[:, 2]]
        by_delay = -np.sum(by_knot[:, :HEIGHT] * velocity[knot, :HEIGHT], axis=1)
        error = at.path.size + rows.start + np.arange(len(link))
        anchor = index.FIRST_ANCHOR + 3 * self.anchor[rows, None] + np.arange(3)
        return (
            self.readings.range[rows] - predicted,
            np.c_[KNOT_SIZE * knot[:, None] + np.arange(2 * KNOT_SIZE), error].astype(np.int32),
            np.c_[(1 - later) * by_knot, later * by_knot, 1 + 0 * share],
            np.c_[index.DELAY + 0 * link, anchor, at.first_bias + terms].astype(np.int32),
            np.c_[by_delay, scale * by_anchor, by_bias],
        )
