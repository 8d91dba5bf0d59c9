"""The errors of a range that change: a correlated error, NLOS, and a heavy tail on both."""

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Real
from uwb_pose.models import parameters


def renewals(span: Real, travel: Real) -> Real:
    """A link's correlated error keeps exp(-renewals) of itself over `span` s and `travel` m."""
    return travel / parameters.RENEWAL_LENGTH + span / parameters.RENEWAL_TIME


def correlated_variance(error: Floats, least: Real) -> Floats:
    """Multipath only lengthens, and the longer a link reads, the faster its error changes."""
    variance: Floats = least + parameters.MULTIPATH_GROWTH * np.maximum(error, 0) ** 2
    return variance


def correlation(direction: Complexes, tag: Ints) -> Floats:
    """Paths that leave one tag side by side meet the same things, and so err alike."""
    apart = abs(direction - direction[:, None]) / parameters.BEARING_WIDTH
    alike: Floats = parameters.SAME_BEARING * np.exp(-(apart**2)) * (tag == tag[:, None])
    return alike


def heavy_tail(residual: Floats, variance: Real) -> tuple[Floats, Floats]:
    """Return the factor that widens each variance, and the cost of that in nats.

    The density is Gaussian up to k sigmas, and falls as |residual|^(-k²) from there. It equals a
    Gaussian with the wider variance, times exp(-cost). Long ranges have the smaller k.
    """
    start = np.where(residual > 0, parameters.LONG_TAIL**2, parameters.SHORT_TAIL**2)
    factor = np.maximum(residual**2 / (start * variance), 1)
    return factor, np.minimum((start - 1) / 2 * np.log(factor), parameters.GROSS_COST)


def shortfall_cost(bias: Floats) -> Floats:
    """Return the nats a second that an NLOS bias costs for being too small to be one."""
    cost: Floats = (np.maximum(parameters.NLOS_LEAST - bias, 0) / parameters.NLOS_SHORTFALL) ** 2
    return cost
