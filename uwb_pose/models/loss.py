"""How far to trust a measurement, from its residual in sigmas: the weights of robust losses."""

from __future__ import annotations

from uwb_pose.arrays import Floats

MAD_TO_SIGMA = 1.4826  # from the median of absolute errors, if they are Gaussian
_CAUCHY_SIGMAS = 2.4  # 95% efficient on Gaussian noise
_BLOCKED_SIGMAS = 4.0  # a range that is this much too long is as likely blocked as not


def trust(score: Floats) -> Floats:
    """Return Cauchy's weight, from 1 down to 0."""
    return 1 / (1 + (score / _CAUCHY_SIGMAS) ** 2)


def range_trust(score: Floats) -> Floats:
    """A blocked path only lengthens a range, and for long. So a long range must not pull at all."""
    too_long = (score.clip(0, 1e6) / _BLOCKED_SIGMAS) ** 2
    weight: Floats = trust(score) / (1 + too_long * too_long * too_long)
    return weight
