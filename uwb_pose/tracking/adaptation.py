"""How each hypothesis learns the sizes of its noises.

With the right noises, the innovations are white and as large as the filter expects. So the square
of any weighted sum of them matches its variance, on average. Each noise watches the sum that it
affects most, and follows the ratio of the two.
"""

import math
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.models import parameters
from uwb_pose.tracking.correction import Innovation
from uwb_pose.tracking.mixture import CORRELATED, DRIVEN, FREE, WHITE, Hypotheses, first_noise
from uwb_pose.tracking.state import VELOCITY, YAW

_KINEMATICS = slice(0, VELOCITY.stop)
_RATES = np.eye(VELOCITY.stop)[VELOCITY].tolist()
_LARGEST_RATIO = 12.0  # so that one outlier cannot raise a noise far
_STOPPED = 12.0  # nats in one update that say that a noise has stopped
_TINY = 1e-30


class _Rule(NamedTuple):
    least: float  # sigmas
    largest: float
    first: float  # samples that the first guess is worth
    most: float  # samples that are remembered
    margin: float  # for the part of the noise that the heavy tail hides


class Adaptation:
    def __init__(self) -> None:
        given, speed = parameters, parameters.LEAST_SPEED_NOISE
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
        self._rules, self._guess = [_Rule(*row) for row in table], first_noise().tolist()

    def learn(self, bank: Hypotheses, found: Innovation, link: Ints, travel: float) -> None:
        """Take in a corrected innovation. `travel` is the metres since the last, of all links."""
        # Each range is one sample of a white noise, as far as that noise makes its residual.
        precision = found.inverse.diagonal(0, 1, 2)
        sums = np.array((found.weighted**2, precision)).transpose(1, 2, 0)
        whites = (np.array((found.white, found.scatter)).swapaxes(0, 1) @ sums).tolist()

        # A correlated error shows as a link's innovations keeping their sign. Only a drive shows
        # its size: at rest it hardly changes, however large it is.
        bank.link_score[:, link] += found.weighted
        bank.link_information[:, link] += precision
        renewed = min(travel / parameters.RENEWAL_LENGTH, len(link))

        shares = _sum_corrections(bank, found).tolist()
        for row, driven in enumerate(bank.driven.tolist()):
            for kind, (square, expected) in enumerate(whites[row], WHITE):
                self._follow(bank, (row, kind), square, expected, expected, expected)
            score, information = bank.link_score[row], bank.link_information[row].sum()
            self._follow(bank, (row, CORRELATED), score.dot(score), information, renewed, len(link))
            drifts = bank.drift[row].tolist(), bank.drift_variance[row].tolist(), shares[row]
            for axis, (drift, expected, share) in enumerate(zip(*drifts, strict=True)):
                kind = (DRIVEN if driven[axis] else FREE).start + axis
                self._follow(bank, (row, kind), drift**2, expected, share, share)

    def _follow(
        self,
        bank: Hypotheses,
        at: tuple[int, int],
        square: float,
        expected: float,
        new: float,
        seen: float,
    ) -> None:
        """Move one noise by a sum of `seen` samples, of which `new` count towards its size."""
        if not seen:
            return
        rule, guess = self._rules[at[1]], self._guess[at[1]]
        noise, known = bank.noise.item(at), bank.samples.item(at)
        ratio = min((rule.margin * square + _TINY) / (expected + _TINY), _LARGEST_RATIO)
        # Noise that has plainly stopped is forgotten at once, or a bad spell would outlast itself.
        if noise > guess and 0 < ratio < 1 and seen * (ratio - 1 - math.log(ratio)) > 2 * _STOPPED:
            noise, known = guess, 0.0
        noise *= 1 + new / (known + new + rule.first) * (ratio - 1)
        bank.noise[at] = min(max(noise, rule.least**2), rule.largest**2)
        bank.samples[at] = min(known + new, rule.most)


def _sum_corrections(bank: Hypotheses, found: Innovation) -> Floats:
    """A process noise shows in the corrections to what it disturbs first.

    That is a free axis's velocity, or the pose along a driven axis. They are summed over as long as
    the filter remembers. Returns the share (k, 3) of that which is new.
    """
    axes = np.array([*map(_disturbed, bank.mean[:, YAW].tolist(), bank.driven.tolist())])
    cross = axes @ found.cross[:, _KINEMATICS]
    gained = (cross @ found.inverse @ cross.swapaxes(1, 2)).diagonal(0, 1, 2)
    left = axes @ bank.covariance[:, _KINEMATICS, _KINEMATICS] @ axes.swapaxes(1, 2)
    share: Floats = gained / (gained + left.diagonal(0, 1, 2) + _TINY)
    bank.drift += (cross @ found.weighted[..., None])[..., 0] - share * bank.drift
    bank.drift_variance += gained - share * (2 - share) * bank.drift_variance
    return share


def _disturbed(yaw: float, driven: list[bool]) -> list[list[float]]:
    cos, sin = math.cos(yaw), math.sin(yaw)
    along = [cos, sin, 0, 0, 0, 0], [-sin, cos, 0, 0, 0, 0], [0.0, 0, 1, 0, 0, 0]
    return [along[axis] if driven[axis] else _RATES[axis] for axis in range(3)]
