"""The rival accounts of what has happened. Each is a Kalman filter with a weight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.noise import FIRST_EVIDENCE, FIRST_LEVELS, LASTING
from uwb_pose.tracking.state import MOTION, POSE, YAW, Space

_MOST = 24  # stories: eight headings for each of three accounts of what is blocked
_HOPELESS = 9.0  # nats behind the best, or odds of 1 in 8,000
_SAME_PLACE = 0.05  # m
# The weights assume Gaussian errors and overrate the best story, so the spread uses their roots.
_TEMPER = 0.5


@dataclass(eq=False, slots=True)
class Stories:
    """k stories of a state of n numbers, with l links. After `pruned`, the best is the first."""

    weight: Floats  # (k,) the log of its probability, up to a constant
    mean: Floats  # (k, n)
    covariance: Floats  # (k, n, n)
    driven: Mask  # (k, 3) forward, sideways, turn: whether the axis follows its sensor or wheels
    blocked: Mask  # (k, l)
    unrest: Floats  # (k, l) from 0 to 1: how lately a blocked link's excess was seen to change
    levels: Floats  # (k, levels) of noise
    evidence: Floats  # (k, levels) that each level rests on
    strain: Floats  # (k,) nats lately paid for ranges that no blockage explains
    # Running tests of the innovations. `events.py` explains the first three, `noise.py` the others.
    signature: Floats  # (k, n, d)
    score: Floats  # (k, d)
    information: Floats  # (k, d)
    link_score: Floats  # (k, l)
    link_information: Floats  # (k, l)

    @classmethod
    def blank(cls, space: Space) -> Stories:
        """Return one story that knows nothing but the priors, and has no pose yet."""
        links, tests = len(space.link), space.onsets.shape[1]
        variance = space.prior.copy()
        variance[space.errors] = FIRST_LEVELS[LASTING]
        return cls(
            np.zeros(1),
            np.zeros((1, space.size)),
            np.diag(variance)[None],
            np.zeros((1, 3), dtype=bool),
            np.zeros((1, links), dtype=bool),
            np.zeros((1, links)),
            FIRST_LEVELS[None].copy(),
            FIRST_EVIDENCE[None].copy(),
            np.zeros(1),
            np.zeros((1, space.size, tests)),
            np.zeros((1, tests)),
            np.zeros((1, tests)),
            np.zeros((1, links)),
            np.zeros((1, links)),
        )

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: Sequence[int] | Ints) -> Stories:
        """Return copies of the given stories."""
        index = np.asarray(rows)
        return Stories(*(getattr(self, item.name).take(index, axis=0) for item in fields(self)))

    def joined(self, other: Stories) -> Stories:
        pairs = ((getattr(self, item.name), getattr(other, item.name)) for item in fields(self))
        return Stories(*map(np.concatenate, pairs))

    def moved_to(self, new: Space, old: Space) -> Stories:
        """Return the same stories for other anchors. A newcomer starts from its priors."""
        source, fresh = new.columns_in(old), Stories.blank(new).take([0] * len(self))
        (kept,) = np.nonzero(source >= 0)
        errors = np.arange(new.size)[new.errors]
        fresh.covariance[:, errors, errors] = self.levels[:, LASTING, None]
        fresh.mean[:, kept] = self.mean[:, source[kept]]
        fresh.covariance[:, kept[:, None], kept] = self.covariance[
            :, source[kept, None], source[kept]
        ]
        (links,) = np.nonzero(source[new.errors] >= 0)
        fresh.blocked[:, links] = self.blocked[:, source[new.errors][links] - old.errors.start]
        same = ("weight", "driven", "levels", "evidence", "strain")
        return replace(fresh, **{name: getattr(self, name) for name in same})

    def pruned(self) -> Stories:
        """Drop the hopeless, and let each story absorb the lighter ones that say the same."""
        if len(self) == 1:
            self.weight[0] = 0
            return self
        weight, poses = (self.weight - self.weight.max()).tolist(), self.mean[:, POSE].tolist()
        variances = self.covariance.diagonal(axis1=1, axis2=2)[:, POSE].tolist()
        kept: dict[bytes, list[int]] = {}
        for row in sorted(range(len(self)), key=weight.__getitem__, reverse=True):
            if weight[row] >= -_HOPELESS:
                alike = kept.setdefault(
                    self.blocked[row].tobytes() + self.driven[row].tobytes(), []
                )
                twin = next((i for i in alike if _within(poses[row], poses[i], variances[i])), None)
                if twin is None:
                    alike.append(row)
                else:
                    weight[twin] += math.log1p(math.exp(weight[row] - weight[twin]))
        self.weight = np.array(weight) - max(weight)
        rows = [row for alike in kept.values() for row in alike]
        return self.take(sorted(rows, key=weight.__getitem__, reverse=True)[:_MOST])

    def shares(self) -> Floats:
        """Return how much each story counts in the covariance that is published."""
        share: Floats = np.exp(_TEMPER * self.weight)
        share /= share.sum()
        return share

    def spread(self, space: Space) -> Floats:
        """Return the covariance (3, 3) that the other stories add to the best one's pose."""
        if len(self) == 1:
            return np.zeros((3, 3))
        apart = (self.mean[:, MOTION] - self.mean[0, MOTION]) @ space.published.T
        apart[:, YAW] = wrap_angle(apart[:, YAW])
        spread: Floats = (apart.T * self.shares()) @ apart
        return spread


def _within(pose: list[float], other: list[float], variance: list[float]) -> bool:
    (x, y, yaw), (other_x, other_y, other_yaw) = pose, other
    near = (x - other_x) ** 2 + (y - other_y) ** 2 <= 2 * sum(variance[:2]) + _SAME_PLACE**2
    return near and wrap_angle(yaw - other_yaw) ** 2 <= 4 * variance[2] + _SAME_PLACE
