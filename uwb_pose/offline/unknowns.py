"""What a problem solves for, and the form in which measurements speak of it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.noise import heavy_tail
from uwb_pose.pose import Trajectory, wrap_angle

# Local unknowns stand in one vector: these for each knot, and then each reading's link error.
X, Y, YAW, HEIGHT = range(4)
KNOT_SIZE = 4
# Shared unknowns stand in another: these, each anchor's x, y and z, and the bias terms.
SCALE, ANGLE, LEVER, TURN_SCALE, TURN_BIAS, YAW_DRIFT, GYRO_SCALE, GYRO_BIAS, DELAY = range(9)
FIRST_ANCHOR = 9
SLOPE, CURVE = 1, 2  # among the bias terms, after the common offset; only a smoother has a curve
STEADY = 0.5  # s either way, over which the noise of a path is small beside its motion


def motion_priors() -> Floats:
    """Return the sigma of each shared unknown before the anchors."""
    chassis = parameters.ODOMETRY_SCALE, parameters.TRAVEL_ANGLE, parameters.LEVER
    turns = parameters.TURN_SCALE, parameters.TURN_BIAS, parameters.YAW_DRIFT
    gyro = parameters.GYRO_SCALE, parameters.GYRO_BIAS
    return np.array([*chassis, *turns, *gyro, parameters.DELAY])


@dataclass(frozen=True, eq=False)
class Unknowns:
    path: Floats  # (knots, 4). The height is above the layout's. Between knots, motion is even
    errors: Floats  # m, by reading: its link's correlated error, with any NLOS bias
    anchors: Floats  # (anchors, 3), m
    bias: Floats  # the coefficients of `Terms`
    motion: Floats = field(default_factory=lambda: np.zeros(FIRST_ANCHOR))

    @property
    def first_bias(self) -> int:
        return FIRST_ANCHOR + self.anchors.size

    @property
    def shared(self) -> Floats:
        return np.concatenate([self.motion, self.anchors.ravel(), self.bias])

    def has_usual_sensors(self) -> bool:
        """Say whether the odometry and the gyro err no more than working ones do."""
        sigmas = np.delete(self.motion / motion_priors(), [ANGLE, LEVER, DELAY])
        return bool(np.abs(sigmas).max() < parameters.SIGNIFICANT)

    def moved(self, local: Floats, shared: Floats) -> Unknowns:
        """Return these plus a step."""
        motion, anchors, bias = np.split(self.shared + shared, [FIRST_ANCHOR, self.first_bias])
        path = self.path + local[: self.path.size].reshape(self.path.shape)
        errors = self.errors + local[self.path.size :]
        return Unknowns(path, errors, anchors.reshape(-1, 3), bias, motion)


def planar(rows: Floats) -> Complexes:
    """Return x + iy of rows that start with x and y."""
    places: Complexes = rows[:, X] + 1j * rows[:, Y]
    return places


def places_of(layout: Layout) -> Complexes:
    return planar(layout.anchor_positions)


def with_anchors(layout: Layout, anchors: Floats) -> Layout:
    """Return the layout with other rows of x, y and z for its anchors."""
    places = dict(zip(layout.anchors, anchors.tolist(), strict=True))
    frame, height, swap = layout.frame_id, layout.base_height, layout.swap_roles
    return Layout(places, layout.tags, frame_id=frame, base_height=height, swap_roles=swap)


def tags_at_origin(layout: Layout) -> Layout:
    """Return the layout in which a path is that of a tag itself, whatever the heading."""
    tags = {tag: [0, 0, z] for tag, (_, _, z) in layout.tags.items()}
    return Layout(layout.anchors, tags, base_height=layout.base_height)


class Between(NamedTuple):
    """Where some times lie on a path."""

    knot: Ints  # the one before
    share: Floats  # of the way to the next

    @classmethod
    def of(cls, knots: Floats, time: Floats) -> Between:
        knot = np.clip(np.searchsorted(knots, time, "right") - 1, 0, len(knots) - 2)
        return cls(knot, np.clip((time - knots[knot]) / (knots[knot + 1] - knots[knot]), 0, 1))

    def poses(self, path: Floats) -> Floats:
        """Return the path's rows at those times."""
        poses: Floats = path[self.knot] + self.share[:, None] * steps_of(path)[self.knot]
        return poses


def steps_of(path: Floats) -> Floats:
    """Return the change from each knot to the next."""
    step = np.diff(path, axis=0)
    step[:, YAW] = wrap_angle(step[:, YAW])
    return step


def velocities(knots: Floats, path: Floats) -> Floats:
    """Return the rate of change around each knot."""
    axes = np.r_[path[:1], path[0] + steps_of(path).cumsum(axis=0)].T
    moves = [
        np.interp(knots + STEADY, knots, i) - np.interp(knots - STEADY, knots, i) for i in axes
    ]
    velocity: Floats = np.transpose(moves) / (2 * STEADY)
    return velocity


def at_knots(guess: Trajectory, knots: Floats) -> Floats:
    """Return a guess as a path. An unknown yaw becomes 0."""
    poses = replace(guess, yaw=np.nan_to_num(guess.yaw)).at(knots)
    return np.stack([poses.x, poses.y, poses.yaw, 0 * knots], axis=1)


@dataclass
class Noise:
    """A standard deviation that is learned."""

    usual: float
    sigma: float
    least: float = 0.0
    weight: float = 1.0  # how many measurements `usual` counts as
    margin: float = 1.0  # on the variance that the residuals show
    most: float = np.inf

    def learn(self, score: Floats, freedom: Floats, worth: Floats | float = 1.0) -> float:
        """Take residuals in sigmas, and the degrees of freedom that each keeps after the fit.

        Return the relative change. Outliers teach nothing.
        """
        before, used = self.sigma, worth * (np.abs(score) < parameters.SHORT_TAIL - 1e-6)
        squares = self.margin * np.sum(used * score**2) * before**2 + self.weight * self.usual**2
        variance = squares / (np.sum(used * freedom) + self.weight)
        self.sigma = float(np.clip(np.sqrt(variance), self.least, self.most))
        return abs(float(np.log(self.sigma / before)))


class Factors(NamedTuple):
    """n measurements of one kind, linearized."""

    residual: Floats  # measured less predicted
    sigma: Floats  # its standard deviation, widened by the heavy tail
    local: Ints  # (n, k): which local unknowns it touches
    by_local: Floats  # (n, k): the prediction's derivatives
    shared: Ints  # (n, m): likewise
    by_shared: Floats
    noise: Noise | None = None  # what their residuals teach
    assumed: bool = False  # whether they only say that motion is smooth

    @classmethod
    def of_local(
        cls, residual: Floats, sigma: Floats, local: Ints, by_local: Floats, noise: Noise
    ) -> Factors:
        return cls(residual, sigma, local, by_local, local[:, :0], by_local[:, :0], noise)

    def select(self, rows: Mask) -> Factors:
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:6]})


def widened(residual: Floats, variance: Floats, plausible: float = 0.0) -> Floats:
    """Return sigmas with the heavy tail of `residual`. Give -|residual| where no side is long.

    A gross outlier costs the same at any size, so it must not pull. No long residual is one, and
    none of a `plausible` size.
    """
    factor, start = heavy_tail(residual, variance)[0], parameters.SHORT_TAIL**2
    capped = start * variance * np.exp(2 * parameters.GROSS_COST / (start - 1))
    gross = np.maximum(capped, plausible**2)
    sigma: Floats = np.sqrt(variance * factor * np.maximum(np.minimum(residual, 0) ** 2 / gross, 1))
    return sigma
