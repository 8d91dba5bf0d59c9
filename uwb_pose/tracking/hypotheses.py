"""The hypotheses of what has happened. Each is a Kalman filter with a weight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.noise import CORRELATED, FIRST_EVIDENCE, FIRST_VARIANCES
from uwb_pose.tracking.state import GYRO_SCALE, MOTION, POSE, TURN_SCALE, YAW, StateLayout

_MOST = 32  # hypotheses: eight headings for each of four explanations
# Nats behind the best at which a hypothesis is dropped. A *cluster* agrees on the pose, and on
# whether the robot can slide. To lose a whole cluster by a spell of bad luck would give a wrong
# pose.
_HOPELESS, _HOPELESS_IN_CLUSTER = 25.0, 5.0
_NEAR = (0.25, 0.5)  # m and rad
_SAME_PLACE, _SAME_YAW = 0.05, 0.2  # m and rad
# The weights assume Gaussian errors and overrate the best hypothesis, so the spread uses their
# roots.
TEMPER = 0.35


@dataclass(eq=False, slots=True)
class Hypotheses:
    """k hypotheses of a state of n numbers, with l links. After `pruned`, the best is the first."""

    weight: Floats  # (k,) the log of its probability, up to a constant
    standing: Floats  # (k,) the same against the best of its cluster
    mean: Floats  # (k, n)
    covariance: Floats  # (k, n, n)
    # (k, 3) forward, sideways, turn: whether the axis follows its sensor or wheels
    sensor_driven: Mask
    blocked: Mask  # (k, l)
    # (k, l) 0 to 1: how lately the link's NLOS bias changed
    nlos_drift: Floats
    noise_variances: Floats  # (k, v): of the ranges, and the process noise
    evidence: Floats  # (k, v) samples that each noise variance rests on
    accumulated_nis: Floats  # (k,) nats lately paid for ranges that NLOS does not explain
    # (k, 3) m and rad that each axis has lately moved against its sensor
    sensor_disagreement: Floats
    # Running tests of the innovations. See `transitions.py` for three, and `learning.py` for the
    # rest.
    signature: Floats  # (k, n, d)
    score: Floats  # (k, d)
    information: Floats  # (k, d)
    drift: Floats  # (k, 3)
    drift_variance: Floats  # (k, 3)
    link_score: Floats  # (k, l)
    link_information: Floats  # (k, l)

    @classmethod
    def blank(cls, state_layout: StateLayout) -> Hypotheses:
        """Return one hypothesis that knows nothing but the priors, and has no pose yet."""
        links, tests = len(state_layout.link), state_layout.onsets.shape[1]
        covariance = state_layout.prior_covariance()
        np.einsum("ii->i", covariance)[state_layout.errors] = FIRST_VARIANCES[CORRELATED]
        return cls(
            np.zeros(1),
            np.zeros(1),
            np.zeros((1, state_layout.size)),
            covariance[None],
            np.zeros((1, 3), dtype=bool),
            np.zeros((1, links), dtype=bool),
            np.zeros((1, links)),
            FIRST_VARIANCES[None].copy(),
            FIRST_EVIDENCE[None].copy(),
            np.zeros(1),
            np.zeros((1, 3)),
            np.zeros((1, state_layout.size, tests)),
            np.zeros((1, tests)),
            np.zeros((1, tests)),
            np.zeros((1, 3)),
            np.zeros((1, 3)),
            np.zeros((1, links)),
            np.zeros((1, links)),
        )

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def mirrored(self) -> Mask:
        """Which hypotheses take the measured turns in the opposite sense."""
        return self.mean[:, TURN_SCALE] + self.mean[:, GYRO_SCALE] < -1

    def take(self, rows: Sequence[int] | Ints) -> Hypotheses:
        """Return copies of the given hypotheses."""
        index = np.asarray(rows)
        return Hypotheses(*(getattr(self, item.name).take(index, axis=0) for item in fields(self)))

    def joined(self, other: Hypotheses) -> Hypotheses:
        pairs = ((getattr(self, item.name), getattr(other, item.name)) for item in fields(self))
        return Hypotheses(*map(np.concatenate, pairs))

    def moved_to(self, new: StateLayout, old: StateLayout) -> Hypotheses:
        """Return the same hypotheses for other anchors. A newcomer starts from its priors."""
        source, fresh = new.columns_in(old), Hypotheses.blank(new).take([0] * len(self))
        (kept,) = np.nonzero(source >= 0)
        errors = np.arange(new.size)[new.errors]
        fresh.covariance[:, errors, errors] = self.noise_variances[:, CORRELATED, None]
        fresh.mean[:, kept] = self.mean[:, source[kept]]
        fresh.covariance[:, kept[:, None], kept] = self.covariance[
            :, source[kept, None], source[kept]
        ]
        (links,) = np.nonzero(source[new.errors] >= 0)
        fresh.blocked[:, links] = self.blocked[:, source[new.errors][links] - old.errors.start]
        same = (
            "weight",
            "standing",
            "sensor_driven",
            "noise_variances",
            "evidence",
            "accumulated_nis",
            "sensor_disagreement",
        )
        return replace(fresh, **{name: getattr(self, name) for name in same})

    def pruned(self) -> Hypotheses:
        """Sort the hypotheses into clusters, drop the unlikely ones, and merge duplicates."""
        if len(self) == 1:
            self.weight[0] = self.standing[0] = 0
            return self
        weight, poses = (self.weight - self.weight.max()).tolist(), self.mean[:, POSE].tolist()
        variances = self.covariance.diagonal(axis1=1, axis2=2)[:, POSE].tolist()
        kinds = list(
            zip(
                (self.sensor_driven[:, 0] | self.sensor_driven[:, 1]).tolist(),
                self.mirrored.tolist(),
                strict=True,
            )
        )
        flags = np.column_stack((self.blocked, self.sensor_driven, self.mirrored))
        heads: list[int] = []
        kept: dict[bytes, list[int]] = {}
        lag = {}  # as a share of what is hopeless
        for row in sorted(range(len(self)), key=weight.__getitem__, reverse=True):
            pose = poses[row]
            head = next((i for i in heads if kinds[i] == kinds[row] and _near(pose, poses[i])), row)
            heads += [row] * (head == row)
            self.standing[row] = standing = weight[row] - weight[head]
            if standing < -_HOPELESS_IN_CLUSTER or weight[row] < -_HOPELESS:
                continue
            alike = kept.setdefault(flags[row].tobytes(), [])
            twin = next((i for i in alike if _within(pose, poses[i], variances[i])), None)
            if twin is None:
                alike.append(row)
                lag[row] = -standing / _HOPELESS_IN_CLUSTER - weight[head] / _HOPELESS
            else:
                self.weight[twin] = np.logaddexp(self.weight[twin], self.weight[row])
        self.weight -= self.weight.max()
        rows = sorted(lag, key=lag.__getitem__)[:_MOST]
        return self.take(sorted(rows, key=self.weight.item, reverse=True))

    def shares(self) -> Floats:
        """Return how much each hypothesis counts in the covariance that is published."""
        share: Floats = np.exp(TEMPER * self.weight)
        share /= share.sum()
        return share

    def spread(self, published: Floats) -> Floats:
        """Return the covariance (3, 3) that the other hypotheses add to the best one's pose."""
        if len(self) == 1:
            return np.zeros((3, 3))
        apart = (self.mean[:, MOTION] - self.mean[0, MOTION]) @ published.T
        apart[:, YAW] = wrap_angle(apart[:, YAW])
        spread: Floats = (apart.T * self.shares()) @ apart
        return spread


def _near(pose: list[float], other: list[float]) -> bool:
    (x, y, yaw), (other_x, other_y, other_yaw) = pose, other
    return (
        math.hypot(x - other_x, y - other_y) < _NEAR[0]
        and abs(wrap_angle(yaw - other_yaw)) < _NEAR[1]
    )


def _within(pose: list[float], other: list[float], variance: list[float]) -> bool:
    (x, y, yaw), (other_x, other_y, other_yaw) = pose, other
    near = (x - other_x) ** 2 + (y - other_y) ** 2 <= 2 * sum(variance[:2]) + _SAME_PLACE**2
    return near and wrap_angle(yaw - other_yaw) ** 2 <= variance[2] + _SAME_YAW**2
