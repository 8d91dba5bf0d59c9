"""How each story learns the sizes of its noises.

With the right levels, the innovations are white and as large as the filter expects. So the square
of any weighted sum of them matches its variance, on average. Each level watches the sum that it
affects most, and follows the ratio of the two.
"""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.tracking import noise
from uwb_pose.tracking.correction import OUTLIER, Innovation
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.state import VELOCITY, YAW, X, Y

_KINEMATICS = slice(0, VELOCITY.stop)
_VELOCITIES = np.eye(VELOCITY.stop)[VELOCITY]
_CHANGED = 12.0  # nats in one update
_TINY = 1e-30


def learn(stories: Stories, found: Innovation, link: Ints, renewals: float) -> None:
    """Take in a corrected innovation. The lasting errors were renewed so often since the last."""
    square, expected, samples = np.zeros((3, *stories.levels.shape))
    precision, clear = found.inverse.diagonal(axis1=1, axis2=2), ~stories.blocked

    # Each range is one sample of a white noise, as far as that noise makes its residual.
    # Blocked links count too, or a story that has them would learn later, and lose for that.
    scatter = found.noise * found.scattered
    for level, rows in ((noise.WHITE, found.noise - scatter), (noise.SCATTER, scatter)):
        square[:, level] = (rows * found.weighted**2).sum(axis=1)
        expected[:, level] = samples[:, level] = (rows * precision).sum(axis=1)

    # A lasting error shows as a link's innovations keeping their sign.
    stories.link_score[:, link] += found.weighted * ~found.outlier
    stories.link_information[:, link] += precision
    square[:, noise.LASTING] = (clear * stories.link_score**2).sum(axis=1)
    expected[:, noise.LASTING] = (clear * stories.link_information).sum(axis=1)
    samples[:, noise.LASTING] = np.minimum(renewals * clear.sum(axis=1), len(link))

    share = _sum_corrections(stories, found)
    for levels, in_use in ((noise.FREE, ~stories.driven), (noise.DRIVEN, stories.driven)):
        square[:, levels], expected[:, levels] = stories.drift**2, stories.drift_variance
        samples[:, levels] = in_use * share

    ratio = np.minimum((square + _TINY) / (expected + _TINY), OUTLIER)
    # Noise that has plainly stopped is forgotten at once, or a bad spell would outlast itself.
    stopped = (ratio < 1) & (samples * (ratio - 1 - np.log(ratio)) / 2 > _CHANGED)
    stories.evidence = np.where(stopped, noise.FIRST_EVIDENCE, stories.evidence) + samples
    stories.levels *= 1 + samples / stories.evidence * (ratio - 1)
    np.minimum(np.maximum(stories.levels, noise.FLOOR), noise.CEILING, out=stories.levels)
    np.minimum(stories.evidence, noise.MOST_EVIDENCE, out=stories.evidence)


def _sum_corrections(stories: Stories, found: Innovation) -> Floats:
    """A noise of the motion shows in the corrections to what it disturbs first.

    That is a free axis's velocity, or else the pose along that axis. They are summed over as long
    as the filter remembers. Returns the share of that memory that this update renewed, as (k, 3).
    """
    cos, sin = np.cos(stories.mean[:, YAW]), np.sin(stories.mean[:, YAW])
    axes = np.zeros((len(stories), *_VELOCITIES.shape))
    axes[:, 0, X], axes[:, 0, Y], axes[:, 1, X], axes[:, 1, Y] = cos, sin, -sin, cos
    axes[:, 2, YAW] = 1
    axes = np.where(stories.driven[..., None], axes, _VELOCITIES)
    cross = axes @ found.cross[:, _KINEMATICS]
    gained = ((cross @ found.inverse) * cross).sum(axis=2)
    left = ((axes @ stories.covariance[:, _KINEMATICS, _KINEMATICS]) * axes).sum(axis=2)
    share: Floats = gained / (gained + left + _TINY)
    stories.drift += (cross @ found.weighted[..., None])[..., 0] - share * stories.drift
    stories.drift_variance += gained - share * (2 - share) * stories.drift_variance
    return share
