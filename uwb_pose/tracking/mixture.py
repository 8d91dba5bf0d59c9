"""The bank of hypotheses: a Gaussian mixture, in which each Kalman filter has its own modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask, diagonals
from uwb_pose.models import parameters
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.state import AXES, MOTION, POSE, YAW, StateLayout, X, Y

# The variances that each hypothesis learns. The process noises are for forward, sideways and turn.
WHITE, SCATTER, CORRELATED = range(3)
FREE, DRIVEN = slice(3, 6), slice(6, 9)
WIDE_OFFSET, WIDE_SLOPE = range(2)  # the constants that can have the prior of an unusual radio

INCONSISTENT = 25.0  # nats of accumulated NIS: four ranges that nothing explains
_MOST = 32  # hypotheses: eight headings for each of four sets of modes
# Nats behind the best at which a hypothesis is dropped. A *cluster* agrees on the pose, and on
# whether the robot can slide. To lose a whole cluster by bad luck would give a wrong pose.
HOPELESS, _HOPELESS_IN_CLUSTER = 25.0, 6.0
_CLUSTER = (0.25, 0.5)  # m and rad
_SAME = (0.05, 0.2)  # m and rad, beyond their own sigmas, within which two hypotheses merge


@dataclass(eq=False, slots=True)
class Hypotheses:
    """k hypotheses of a state of n numbers, with l links. After `reduced`, the best is first."""

    weight: Floats  # (k,) the log of its probability, up to a constant
    standing: Floats  # (k,) the same against the best of its cluster
    mean: Floats  # (k, n)
    covariance: Floats  # (k, n, n)
    driven: Mask  # (k, AXES) whether the axis follows its sensor, the wheels or the floor
    nlos: Mask  # (k, l)
    wide: Mask  # (k, 2) whether they have it
    noise: Floats  # (k, 9) variances; the white one is a factor on those of the ranges
    samples: Floats  # (k, 9) that each has been learned from
    nis: Floats  # (k,) nats lately paid for ranges that the modes do not explain
    # Running sums of the innovations. See `modes.py` for three, and `adaptation.py` for the rest.
    signature: Floats  # (k, n, d)
    score: Floats  # (k, d)
    information: Floats  # (k, d)
    drift: Floats  # (k, 3)
    drift_variance: Floats  # (k, 3)
    link_score: Floats  # (k, l)
    link_information: Floats  # (k, l)

    @classmethod
    def blank(cls, state: StateLayout, noise: Floats | None = None) -> Hypotheses:
        """Return a hypothesis that has only the priors; or one for each row of `noise`."""
        noise = first_noise()[None] if noise is None else noise.copy()
        count, links, tests = len(noise), len(state.link), state.onsets.shape[1]
        bank = cls(
            weight=np.zeros(count),
            standing=np.zeros(count),
            mean=np.zeros((count, state.size)),
            covariance=np.tile(state.prior_covariance(), (count, 1, 1)),
            driven=np.zeros((count, AXES), dtype=bool),
            nlos=np.zeros((count, links), dtype=bool),
            wide=np.zeros((count, 2), dtype=bool),
            noise=noise,
            samples=np.zeros(noise.shape),
            nis=np.zeros(count),
            signature=np.zeros((count, state.size, tests)),
            score=np.zeros((count, tests)),
            information=np.zeros((count, tests)),
            drift=np.zeros((count, 3)),
            drift_variance=np.zeros((count, 3)),
            link_score=np.zeros((count, links)),
            link_information=np.zeros((count, links)),
        )
        bank.variance[:, state.errors] = noise[:, CORRELATED, None]
        return bank

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def variance(self) -> Floats:
        """The covariances' diagonals (k, n), as a view that can be written to."""
        return diagonals(self.covariance)

    def take(self, rows: Sequence[int] | Ints) -> Hypotheses:
        """Return copies of the given hypotheses."""
        index = np.asarray(rows)
        return Hypotheses(*(getattr(self, name).take(index, axis=0) for name in self.__slots__))

    def joined(self, other: Hypotheses) -> Hypotheses:
        pairs = ((getattr(self, name), getattr(other, name)) for name in self.__slots__)
        return Hypotheses(*map(np.concatenate, pairs))

    def moved_to(self, new: StateLayout, old: StateLayout) -> Hypotheses:
        """Return the same hypotheses for other anchors. A newcomer starts from its priors."""
        source, moved = new.columns_in(old), Hypotheses.blank(new, self.noise)
        (kept,) = np.nonzero(source >= 0)
        then = source[kept]
        moved.mean[:, kept] = self.mean[:, then]
        moved.covariance[:, kept[:, None], kept] = self.covariance[:, then[:, None], then]
        (links,) = np.nonzero(source[new.errors] >= 0)
        moved.nlos[:, links] = self.nlos[:, source[new.errors][links] - old.errors.start]
        same = ("weight", "standing", "driven", "wide", "samples", "nis")
        return replace(moved, **{name: getattr(self, name) for name in same})

    def reduced(self) -> Hypotheses:
        """Sort the hypotheses into clusters, drop the hopeless, and merge those that agree."""
        if len(self) == 1:
            self.weight[0] = self.standing[0] = 0
            return self
        weight, poses = (self.weight - self.weight.max()).tolist(), self.mean[:, POSE].tolist()
        variances = self.variance[:, POSE].tolist()
        rolls = (self.driven[:, 0] | self.driven[:, 1]).tolist()
        modes = np.concatenate((self.nlos, self.driven, self.wide), axis=1)
        heads: list[int] = []
        kept: dict[bytes, list[int]] = {}
        lag = {}  # as a share of what is hopeless
        for row in sorted(range(len(self)), key=weight.__getitem__, reverse=True):
            pose = poses[row]
            head = next((i for i in heads if rolls[i] == rolls[row] and _near(pose, poses[i])), row)
            heads += [row] * (head == row)
            self.standing[row] = standing = weight[row] - weight[head]
            if standing < -_HOPELESS_IN_CLUSTER or weight[row] < -HOPELESS:
                continue
            alike = kept.setdefault(modes[row].tobytes(), [])
            twin = next((i for i in alike if _same(pose, poses[i], variances[i])), None)
            if twin is None:
                alike.append(row)
                lag[row] = -standing / _HOPELESS_IN_CLUSTER - weight[head] / HOPELESS
            else:
                self.weight[twin] = np.logaddexp(self.weight[twin], self.weight[row])
        self.weight -= self.weight.max()
        rows = sorted(sorted(lag, key=lag.__getitem__)[:_MOST], key=self.weight.item, reverse=True)
        return self if rows == list(range(len(self))) else self.take(rows)

    def mean_position(self) -> complex:
        """Return the mean of all, which errs less on average than the best."""
        if len(self) == 1:
            return complex(self.mean.item(0, X), self.mean.item(0, Y))
        share = np.exp(self.weight)
        return complex(*(share.dot(self.mean[:, :YAW]) / share.sum()).tolist())

    def pose_covariances(self, published: Floats) -> tuple[Floats, Floats]:
        """Return the hypotheses' own covariance (3, 3), and their spread about the best's pose."""
        own = published @ self.covariance[:, MOTION, MOTION] @ published.T
        if len(self) == 1:
            return own[0], np.zeros((3, 3))
        share = np.exp(parameters.TEMPER * self.weight)
        share /= share.sum()
        apart = (self.mean[:, MOTION] - self.mean[0, MOTION]).dot(published.T)
        apart[:, YAW] = wrap_angle(apart[:, YAW])
        return own.T.dot(share), (apart.T * share).dot(apart)

    def link_errors(self, state: StateLayout) -> list[float]:
        """Return the metres that the best hypothesis puts down to each link's own error."""
        errors: list[float] = (self.mean[0, state.errors] + self.mean[0, state.biases]).tolist()
        return errors


def first_noise() -> Floats:
    given = parameters
    free = given.SPEED_NOISE, given.SPEED_NOISE, given.TURN_RATE_NOISE
    driven = given.ODOMETRY_NOISE, given.ODOMETRY_NOISE, given.TURN_NOISE
    sigma = [1.0, given.NLOS_SCATTER, given.CORRELATED_ERROR, *free, *driven]
    return np.square(sigma)


def _near(pose: list[float], other: list[float]) -> bool:
    return (
        math.dist(pose[:2], other[:2]) < _CLUSTER[0]
        and abs(wrap_angle(pose[YAW] - other[YAW])) < _CLUSTER[1]
    )


def _same(pose: list[float], other: list[float], variance: list[float]) -> bool:
    return (
        math.dist(pose[:2], other[:2]) ** 2 <= 2 * sum(variance[:2]) + _SAME[0] ** 2
        and wrap_angle(pose[YAW] - other[YAW]) ** 2 <= variance[YAW] + _SAME[1] ** 2
    )
