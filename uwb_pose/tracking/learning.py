"""How each hypothesis learns the sizes of its noises.

With the right noise variances, the innovations are white and as large as the filter expects. So the
square of any weighted sum of them matches its variance, on average. Each noise variance watches the
sum that it affects most, and follows the ratio of the two.
"""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.tracking import noise
from uwb_pose.tracking.correction import OUTLIER, Innovation
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.state import VELOCITY, YAW, X, Y

_KINEMATICS = slice(0, VELOCITY.stop)
_VELOCITIES = np.eye(VELOCITY.stop)[VELOCITY]
_CHANGED = 12.0  # nats in one update
_TINY = 1e-30


def learn(bank: Hypotheses, found: Innovation, link: Ints, renewals: float) -> None:
    """Take in a corrected innovation. The correlated errors were renewed `renewals` times."""
    square, expected, samples = np.zeros((3, *bank.noise_variances.shape))
    precision, clear = found.inverse.diagonal(axis1=1, axis2=2), ~bank.blocked

    # Each range is one sample of a white noise, as far as that noise makes its residual.
    # Blocked links count too, or a hypothesis that has them would learn later, and lose for that.
    scatter = found.noise * found.scattered
    for kind, rows in ((noise.WHITE, found.noise - scatter), (noise.SCATTER, scatter)):
        square[:, kind] = (rows * found.weighted**2).sum(axis=1)
        expected[:, kind] = samples[:, kind] = (rows * precision).sum(axis=1)

    # A correlated error shows as a link's innovations keeping their sign.
    bank.link_score[:, link] += found.weighted * ~found.outlier
    bank.link_information[:, link] += precision
    square[:, noise.CORRELATED] = (clear * bank.link_score**2).sum(axis=1)
    expected[:, noise.CORRELATED] = (clear * bank.link_information).sum(axis=1)
    samples[:, noise.CORRELATED] = np.minimum(renewals * clear.sum(axis=1), len(link))

    share = _sum_corrections(bank, found)
    for kinds, in_use in (
        (noise.CONSTANT_VELOCITY, ~bank.sensor_driven),
        (noise.SENSOR_DRIVEN, bank.sensor_driven),
    ):
        square[:, kinds], expected[:, kinds] = (bank.drift**2, bank.drift_variance)
        samples[:, kinds] = in_use * share

    ratio = np.minimum((square + _TINY) / (expected + _TINY), OUTLIER)
    # Noise that has plainly stopped is forgotten at once, or a bad spell would outlast itself.
    stopped = (ratio < 1) & (samples * (ratio - 1 - np.log(ratio)) / 2 > _CHANGED)
    bank.evidence = np.where(stopped, noise.FIRST_EVIDENCE, bank.evidence) + samples
    bank.noise_variances *= 1 + samples / bank.evidence * (ratio - 1)
    np.minimum(
        np.maximum(bank.noise_variances, noise.FLOOR), noise.CEILING, out=bank.noise_variances
    )
    np.minimum(bank.evidence, noise.MOST_EVIDENCE, out=bank.evidence)


def _sum_corrections(bank: Hypotheses, found: Innovation) -> Floats:
    """A noise of the motion shows in the corrections to what it disturbs first.

    That is a constant-velocity axis's rate, or else the pose along that axis. They are summed over
    as long as the filter remembers. Returns the share of that memory that this update renewed, as
    (k, 3).
    """
    cos, sin = np.cos(bank.mean[:, YAW]), np.sin(bank.mean[:, YAW])
    axes = np.zeros((len(bank), *_VELOCITIES.shape))
    axes[:, 0, X], axes[:, 0, Y], axes[:, 1, X], axes[:, 1, Y] = cos, sin, -sin, cos
    axes[:, 2, YAW] = 1
    axes = np.where(bank.sensor_driven[..., None], axes, _VELOCITIES)
    cross = axes @ found.cross[:, _KINEMATICS]
    gained = ((cross @ found.inverse) * cross).sum(axis=2)
    left = ((axes @ bank.covariance[:, _KINEMATICS, _KINEMATICS]) * axes).sum(axis=2)
    share: Floats = gained / (gained + left + _TINY)
    bank.drift += (cross @ found.weighted[..., None])[..., 0] - share * bank.drift
    bank.drift_variance += gained - share * (2 - share) * bank.drift_variance
    return share
