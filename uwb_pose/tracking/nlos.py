"""Blocked paths: what one does to a hypothesis, and what it costs."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.tracking.correction import OUTLIER, Innovation
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.noise import CORRELATED, SCATTER
from uwb_pose.tracking.state import StateLayout

BLOCKED_SHARE = 0.1  # of the anchors that are heard for the first time
CLEARING = 0.25  # times a second that NLOS ends
NLOS_BIAS, NLOS_BIAS_SIGMA = 0.7, 0.5  # m that a blocked path adds
LEAST_NLOS_BIAS = 0.15  # m; less is an ordinary error
IMPLAUSIBLE = 5.0  # nats a second, and at birth, for a bias that NLOS cannot give
_UNEVEN = 0.3  # of an NLOS bias, by which the links of one device differ
_NIS_MEMORY = 1.0  # s
_CONFIRMING = 12  # ranges that all fit relieve the accumulated NIS as much as that time does
_SHORT = 40.0  # nats of accumulated NIS a second, for each anchor that reads short
_USUAL = 0.25  # the share of outliers among the ranges that multipath alone can give
_FAR_SHORT = 0.4  # m; no noise does that
_WILD = 0.25  # m of scatter; a path that goes round an obstacle is steadier


def implausibility(bank: Hypotheses, state_layout: StateLayout) -> Floats:
    """Return the nats that each hypothesis owes for biases too small to be NLOS."""
    sigma = np.sqrt(bank.covariance.diagonal(axis1=1, axis2=2)[:, state_layout.errors])
    links = bank.blocked * too_short(bank.mean[:, state_layout.errors], sigma)
    owed: Floats = IMPLAUSIBLE * links.sum(axis=1) / state_layout.tag_count
    return owed


def charge(bank: Hypotheses, state_layout: StateLayout, found: Innovation, span: float) -> None:
    """Weigh what the likelihood of the ranges leaves out: NLOS ends, and only lengthens a range."""
    count = found.outlier.shape[1]
    unexplained = np.maximum(found.outlier.sum(axis=1) - _USUAL * count, 0) * OUTLIER / 2
    if np.count_nonzero(bank.blocked):
        blocked = bank.blocked.sum(axis=1) / state_layout.tag_count
        bank.weight -= span * (implausibility(bank, state_layout) + CLEARING * blocked)
        unexplained += span * _SHORT * contradictions(bank, state_layout, LEAST_NLOS_BIAS)
    bank.accumulated_nis *= np.exp(-span / _NIS_MEMORY - (unexplained == 0) * count / _CONFIRMING)
    bank.accumulated_nis += unexplained


def contradictions(bank: Hypotheses, state_layout: StateLayout, margin: float) -> Floats:
    """Return how many anchors read short by over `margin`, beyond those that may be misplaced.

    An anchor may be, if enough others vouch for the pose.
    """
    short = (bank.blocked & (bank.mean[:, state_layout.errors] < -margin)).sum(axis=1)
    count: Floats = np.maximum(
        short / state_layout.tag_count - max(len(state_layout.anchors) - 4, 0) / 2, 0
    )
    return count


def is_credible(bank: Hypotheses, state_layout: StateLayout) -> bool:
    """Whether NLOS can explain the best hypothesis. With enough scatter it fits anything."""
    blocked = bank.blocked[0]
    if not blocked.any():
        return True
    gross_outliers = blocked.mean() > 0.5 and bank.noise_variances.item(0, SCATTER) > _WILD**2
    return not (gross_outliers or contradictions(bank, state_layout, _FAR_SHORT)[0])


def block(
    bank: Hypotheses, state_layout: StateLayout, row: int, links: Floats, mean: float, var: float
) -> None:
    """Add an NLOS bias of that mean and variance to the links that are marked by 1."""
    shape = np.outer(links, links) + np.diag(_UNEVEN**2 * links)
    bank.mean[row, state_layout.errors] += mean * links
    bank.covariance[row, state_layout.errors, state_layout.errors] += var * shape
    bank.blocked[row] |= links > 0


def clear(bank: Hypotheses, state_layout: StateLayout, row: int, links: Mask) -> None:
    """End NLOS: the links' errors are ordinary again, and unrelated to all before."""
    columns = state_layout.errors.start + np.flatnonzero(links)
    bank.mean[row, columns] = bank.signature[row, columns] = 0
    bank.covariance[row, columns] = bank.covariance[row, :, columns] = 0
    bank.covariance[row, columns, columns] = bank.noise_variances[row, CORRELATED]
    bank.blocked[row, links] = False


def too_short(nlos_bias: Floats, sigma: Floats | float) -> Floats:
    """Return the chance that an NLOS bias is too small. A logistic stands for the normal."""
    chance: Floats = (1 + np.tanh(0.85 * (LEAST_NLOS_BIAS - nlos_bias) / sigma)) / 2
    return chance
