"""How each hypothesis learns the sizes of its noises.

With the right noises, the innovations are white and as large as the filter expects. So the square
of any weighted sum of them matches its variance, on average. Each noise watches the sum that it
affects most, and follows the ratio of the two.
"""

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.models import parameters
from uwb_pose.tracking.correction import Innovation
from uwb_pose.tracking.mixture import (
    CORRELATED,
    DRIVEN,
    FREE,
    SCATTER,
    WHITE,
    Hypotheses,
    first_noise,
)
from uwb_pose.tracking.state import UP, VELOCITY, YAW, X, Y

_KINEMATICS = slice(0, VELOCITY.stop)
_RATES = np.eye(VELOCITY.stop)[VELOCITY]
_LARGEST_RATIO = 12.0  # so that one outlier cannot raise a noise far
_STOPPED = 12.0  # nats in one update that say that a noise has stopped
_TINY = 1e-30


class Adaptation:
    def __init__(self) -> None:
        given, speed = parameters, parameters.LEAST_SPEED_NOISE
        # The least and the largest sigma; the samples that the first guess is worth, and the most
        # that are remembered; and a margin for the part of the noise that the heavy tail hides.
        table = [
            (0.05, 1000, 3, 150, given.WHITE_MARGIN),  # white, as a factor on the given sigmas
            (0.01, given.NLOS_MOST_SCATTER, 3, 40, given.WHITE_MARGIN),  # m, NLOS scatter
            (0.01, 1.0, given.CORRELATED_SAMPLES, 100, given.CORRELATED_MARGIN),  # m
            *[(speed, 2.0, 8, 30, given.SPEED_MARGIN)] * 2,  # m/s in a second
            (0.07, 2.0, 8, 15, given.SPEED_MARGIN),  # rad/s in a second
            (0.002, 0.1, 3, 20, 1.0),  # m in a metre, forwards
            (0.002, 0.017, 3, 20, 1.0),  # and sideways; any more is sliding
            (0.001, 0.1, 3, 20, 1.0),  # rad in a metre or a radian
        ]
        least, largest, self._first, self._most, self._margin = np.array(table).T
        self._least, self._largest, self._guess = least**2, largest**2, first_noise()

    def learn(self, bank: Hypotheses, found: Innovation, link: Ints, travel: float) -> None:
        """Take in a corrected innovation. `travel` is the metres since the last, of all links."""
        square, expected, samples = np.zeros((3, *bank.noise.shape))
        precision = found.inverse.diagonal(0, 1, 2)

        # Each range is one sample of a white noise, as far as that noise makes its residual.
        for kind, variance in ((WHITE, found.white), (SCATTER, found.scatter)):
            square[:, kind] = (variance * found.weighted**2).sum(axis=1)
            expected[:, kind] = samples[:, kind] = (variance * precision).sum(axis=1)

        # A correlated error shows as a link's innovations keeping their sign. Only a drive shows
        # its size: at rest it hardly changes, however large it is.
        bank.link_score[:, link] += found.weighted
        bank.link_information[:, link] += precision
        square[:, CORRELATED] = (bank.link_score**2).sum(axis=1)
        expected[:, CORRELATED] = bank.link_information.sum(axis=1)
        samples[:, CORRELATED] = min(travel / parameters.RENEWAL_LENGTH, len(link))

        driven = bank.driven[:, :UP]
        share = _sum_corrections(bank, found, driven)
        square[:, FREE] = square[:, DRIVEN] = bank.drift**2
        expected[:, FREE] = expected[:, DRIVEN] = bank.drift_variance
        samples[:, FREE], samples[:, DRIVEN] = share * ~driven, share * driven

        ratio = np.minimum((self._margin * square + _TINY) / (expected + _TINY), _LARGEST_RATIO)
        # Noise that has plainly stopped is forgotten at once, or a bad spell would outlast itself.
        seen = samples.copy()
        seen[:, CORRELATED] = len(link)
        stopped = (ratio < 1) & (seen * (ratio - 1 - np.log(abs(ratio))) > 2 * _STOPPED)
        stopped &= bank.noise > self._guess
        np.copyto(bank.noise, self._guess, where=stopped)
        known = bank.samples * ~stopped + samples
        bank.noise *= 1 + samples / (known + self._first) * (ratio - 1)
        np.minimum(np.maximum(bank.noise, self._least), self._largest, out=bank.noise)
        np.minimum(known, self._most, out=bank.samples)


def _sum_corrections(bank: Hypotheses, found: Innovation, driven: Mask) -> Floats:
    """A process noise shows in the corrections to what it disturbs first.

    That is a free axis's velocity, or the pose along a driven axis. They are summed over as long as
    the filter remembers. Returns the share (k, 3) of that which is new.
    """
    cos, sin = np.cos(bank.mean[:, YAW]), np.sin(bank.mean[:, YAW])
    along = np.zeros((len(bank), 3, VELOCITY.stop))
    along[:, 0, X], along[:, 0, Y], along[:, 1, X], along[:, 1, Y] = cos, sin, -sin, cos
    along[:, 2, YAW] = 1
    axes = np.where(driven[..., None], along, _RATES)
    cross = axes @ found.cross[:, _KINEMATICS]
    gained = ((cross @ found.inverse) * cross).sum(axis=2)
    left = ((axes @ bank.covariance[:, _KINEMATICS, _KINEMATICS]) * axes).sum(axis=2)
    share: Floats = gained / (gained + left + _TINY)
    bank.drift += (cross @ found.weighted[..., None])[..., 0] - share * bank.drift
    bank.drift_variance += gained - share * (2 - share) * bank.drift_variance
    return share
