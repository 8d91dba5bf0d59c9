"""Blocked paths: what one does to a story, and what it costs."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.tracking.correction import OUTLIER, Innovation
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.noise import LASTING, SCATTER
from uwb_pose.tracking.state import Space

BLOCKED_SHARE = 0.1  # of the anchors that are heard for the first time
CLEARING = 0.25  # times a second that a blockage ends
EXCESS, EXCESS_SIGMA = 0.7, 0.5  # m that a blocked path adds
LEAST_EXCESS = 0.15  # m; less is an ordinary error
IMPLAUSIBLE = 5.0  # nats a second, and at birth, for an excess that no blockage gives
_UNEVEN = 0.3  # of an excess, by which the links of one device differ
_STRAIN_MEMORY = 1.0  # s
_CONFIRMING = 12  # ranges that all fit relieve the strain as much as that time does
_SHORT = 40.0  # nats of strain a second, for each anchor that reads short
_USUAL = 0.25  # the share of outliers among the ranges that multipath alone can give
_FAR_SHORT = 0.4  # m; no noise does that
_WILD = 0.25  # m of scatter; a path that goes round an obstacle is steadier


def implausibility(stories: Stories, space: Space) -> Floats:
    """Return the nats that each story owes for excesses too small to be a blockage."""
    sigma = np.sqrt(stories.covariance.diagonal(axis1=1, axis2=2)[:, space.errors])
    links = stories.blocked * too_short(stories.mean[:, space.errors], sigma)
    owed: Floats = IMPLAUSIBLE * links.sum(axis=1) / space.tag_count
    return owed


def charge(stories: Stories, space: Space, found: Innovation, span: float) -> None:
    """Weigh what the likelihood of the ranges leaves out: blockages end, and only lengthen."""
    count = found.outlier.shape[1]
    unexplained = np.maximum(found.outlier.sum(axis=1) - _USUAL * count, 0) * OUTLIER / 2
    if np.count_nonzero(stories.blocked):
        blocked = stories.blocked.sum(axis=1) / space.tag_count
        stories.weight -= span * (implausibility(stories, space) + CLEARING * blocked)
        unexplained += span * _SHORT * contradictions(stories, space, LEAST_EXCESS)
    stories.strain *= np.exp(-span / _STRAIN_MEMORY - (unexplained == 0) * count / _CONFIRMING)
    stories.strain += unexplained


def contradictions(stories: Stories, space: Space, margin: float) -> Floats:
    """Return how many anchors read short by over `margin`, beyond those that may be misplaced.

    An anchor may be, if enough others vouch for the pose.
    """
    short = (stories.blocked & (stories.mean[:, space.errors] < -margin)).sum(axis=1)
    count: Floats = np.maximum(short / space.tag_count - max(len(space.anchors) - 4, 0) / 2, 0)
    return count


def is_credible(stories: Stories, space: Space) -> bool:
    """Whether blockages can do what the best story says. With enough scatter they fit anything."""
    blocked = stories.blocked[0]
    if not blocked.any():
        return True
    rubbish = blocked.mean() > 0.5 and stories.levels.item(0, SCATTER) > _WILD**2
    return not (rubbish or contradictions(stories, space, _FAR_SHORT)[0])


def block(stories: Stories, space: Space, row: int, links: Floats, mean: float, var: float) -> None:
    """Add an excess of that mean and variance to the links that are marked by 1."""
    shape = np.outer(links, links) + np.diag(_UNEVEN**2 * links)
    stories.mean[row, space.errors] += mean * links
    stories.covariance[row, space.errors, space.errors] += var * shape
    stories.blocked[row] |= links > 0


def clear(stories: Stories, space: Space, row: int, links: Mask) -> None:
    """End a blockage: the links' errors are ordinary again, and unrelated to all before."""
    columns = space.errors.start + np.flatnonzero(links)
    stories.mean[row, columns] = stories.signature[row, columns] = 0
    stories.covariance[row, columns] = stories.covariance[row, :, columns] = 0
    stories.covariance[row, columns, columns] = stories.levels[row, LASTING]
    stories.blocked[row, links] = False


def too_short(excess: Floats, sigma: Floats | float) -> Floats:
    """Return the chance that an excess is under the least. The logistic stands for the normal."""
    chance: Floats = (1 + np.tanh(0.85 * (LEAST_EXCESS - excess) / sigma)) / 2
    return chance
