"""Mode transitions. Each one that the ranges hint at starts a new hypothesis.

A sudden mode transition shows in one innovation. A gradual one is mostly absorbed by the filter, so
each hypothesis keeps a *signature* for it: the error that its state would have by now, had that
change been growing. The innovations' `score` along the signature, and its variance, the
`information`, give the mode transition's likelihood and size. The new hypothesis is then corrected
as if it had known from the start.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.tracking import axes, nlos
from uwb_pose.tracking.correction import Innovation, Observed
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.nlos import CLEARING, IMPLAUSIBLE, NLOS_BIAS, NLOS_BIAS_SIGMA, too_short
from uwb_pose.tracking.noise import CORRELATED
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import StateLayout

# How often each mode transition is expected, a second.
_BLOCKING = 0.03  # of one device, suddenly; and as often gradually
_SHIFTING = 0.5  # a blocked link's bias changes
_MANOEUVRE = 0.3  # the velocity changes by more than it wanders
_SLIP = 0.01  # an axis stops following the odometry
_SLIDE = 0.001  # a robot that has rolled starts to move sideways
_GYRO_FAULT = 1e-5  # a gyro does not slip

_GROWN, _GROWN_SIGMA = 0.2, 0.2  # m that an NLOS bias has grown to when it is first noticed
_SPEED_CHANGE = 0.5  # m/s and rad/s
_WORTH_TRYING = -3.0  # log odds
_MOST_TRIED = 12  # at once

_Change = Callable[[Hypotheses, int], None]


def new_hypotheses(
    bank: Hypotheses,
    state_layout: StateLayout,
    move: Move,
    ranges: Observed,
    found: Innovation,
    *,
    span: float,
    fresh: Mask,
) -> Hypotheses | None:
    """Return the hypotheses that branch off now, before they have seen `ranges`.

    `span` is the time since the last ranges, and `fresh` marks those of a link's first.
    """
    transitions = _Transitions(bank, state_layout, move, span)
    transitions.sudden(ranges, found, fresh)
    transitions.gradual(found)
    tried = sorted(transitions.tried, key=lambda transition: transition[0], reverse=True)[
        :_MOST_TRIED
    ]
    if not tried:
        return None
    born = bank.take([parent for _, parent, _, _ in tried])
    for row, (_, _, log_chance, change) in enumerate(tried):
        born.weight[row] += log_chance
        change(born, row)
    return born


def _evidence(score: Floats, information: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the log likelihood ratio of a change whose size has that prior."""
    left, widening = score - mean * information, 1 + information * variance
    ratio: Floats = mean * (score + left) + left**2 * variance / widening - np.log(widening)
    return ratio / 2


class _Transitions:
    """Collects the mode transitions to try, each as (log odds, parent, log prior, change)."""

    def __init__(
        self, bank: Hypotheses, state_layout: StateLayout, move: Move, span: float
    ) -> None:
        self._hypotheses, self._state_layout, self._move, self._span = (
            bank,
            state_layout,
            move,
            span,
        )
        self._blocked = bank.blocked @ state_layout.devices.T / state_layout.devices.sum(axis=1)
        self.tried: list[tuple[float, int, float, _Change]] = []

    def _promising(self, odds: Floats) -> list[tuple[float, int, int]]:
        # Within its cluster, as one that lags must be allowed the same mode transitions as the
        # best.
        odds = odds + self._hypotheses.standing[:, None]
        rows, columns = np.nonzero(odds > _WORTH_TRYING)
        best = zip(odds[rows, columns].tolist(), rows.tolist(), columns.tolist(), strict=True)
        return sorted(best, reverse=True)[:_MOST_TRIED]

    def sudden(self, ranges: Observed, found: Innovation, fresh: Mask) -> None:
        bank, state_layout, span = self._hypotheses, self._state_layout, self._span
        heard = state_layout.devices[:, ranges.link]
        score = found.weighted @ heard.T
        information = ((heard @ found.inverse) * heard).sum(axis=2) + 1e-9
        size, again = score / information, self._blocked == 1
        mean = np.where(again, 0.0, NLOS_BIAS)
        variance = np.maximum(NLOS_BIAS_SIGMA**2, (size - mean) ** 2 / 4)  # a heavy tail
        chance = np.where(again, _SHIFTING, _BLOCKING) * span + nlos.BLOCKED_SHARE * (
            (heard @ ~fresh == 0) & (np.arange(len(heard)) < len(state_layout.anchors))
        )
        prior = np.log(chance) - IMPLAUSIBLE * ~again * too_short(size, information**-0.5)
        odds = prior + _evidence(score, information, mean, variance)
        for odd, row, device in self._promising(np.where(heard.any(axis=1), odds, -np.inf)):
            change = self._blocking(
                [state_layout.devices[device]], mean[row, device], variance[row, device]
            )
            self.tried.append((odd, row, prior[row, device], change))
        if np.count_nonzero(bank.blocked):
            self._clearings(heard, ranges, found)
        if np.count_nonzero(found.outlier) > 1:
            self._all_at_once(ranges, found)

    def _clearings(self, heard: Floats, ranges: Observed, found: Innovation) -> None:
        bank, state_layout, link = self._hypotheses, self._state_layout, ranges.link
        nlos_bias = (bank.mean[:, state_layout.errors] * bank.blocked)[:, link]
        variance = bank.covariance.diagonal(axis1=1, axis2=2)[:, state_layout.errors][:, link]
        count = np.maximum(heard.sum(axis=1), 1)
        mean = nlos_bias @ heard.T / count
        variance = variance @ heard.T / count + bank.noise_variances[:, CORRELATED, None]
        score, information = found.weighted @ heard.T, ((heard @ found.inverse) * heard).sum(axis=2)
        prior = np.log(self._span * (CLEARING + IMPLAUSIBLE * too_short(mean, variance**0.5)))
        odds = prior + _evidence(score, information, -mean, variance)
        odds[(self._blocked < 1) | ~heard.any(axis=1)] = -np.inf
        for odd, row, device in self._promising(odds):
            change = self._blocking([], cleared=state_layout.devices[device] > 0)
            self.tried.append((odd, row, prior[row, device], change))

    def _all_at_once(self, ranges: Observed, found: Innovation) -> None:
        """Several paths change together, as when a group walks in or a door opens."""
        bank, state_layout = self._hypotheses, self._state_layout
        jump = np.zeros(len(state_layout.link))
        jump[ranges.link] = found.residual[0] * found.outlier[0]
        anchors = state_layout.devices[: len(state_layout.anchors)]
        longer = [links for links in anchors * (jump > 0) if links.any()]
        cleared = (jump < 0) & bank.blocked[0]
        prior = len(longer) * math.log(_BLOCKING * self._span)
        prior += np.count_nonzero(anchors @ cleared) * math.log(CLEARING * self._span)
        if len(longer) + np.count_nonzero(anchors @ cleared) > 1:
            variance = max(NLOS_BIAS_SIGMA**2, (jump.max() - NLOS_BIAS) ** 2 / 4)
            change = self._blocking(longer, NLOS_BIAS, variance, cleared)
            self.tried.append((math.inf, 0, prior, change))

    def _blocking(
        self, groups: list[Floats], mean: float = 0, var: float = 0, cleared: Mask | None = None
    ) -> _Change:
        def change(born: Hypotheses, row: int) -> None:
            for links in groups:
                born.nlos_drift[row, born.blocked[row] & (links > 0)] = 1
                nlos.block(born, self._state_layout, row, links, mean, var)
            if cleared is not None:
                nlos.clear(born, self._state_layout, row, cleared)

        return change

    def gradual(self, found: Innovation) -> None:
        bank, tests = self._hypotheses, self._hypotheses.score.shape[1]
        again = self._blocked[:, : tests - 3] == 1
        failing = _SLIP, _SLIDE, _GYRO_FAULT if self._move.has_gyro else _SLIP
        rate = np.hstack(
            [
                np.where(bank.sensor_driven, failing, _MANOEUVRE),
                np.where(again, _SHIFTING, _BLOCKING),
            ]
        )
        mean, variance = np.zeros(rate.shape), np.full(tests, _GROWN_SIGMA**2)
        mean[:, 3:], variance[:3] = _GROWN * ~again, _SPEED_CHANGE**2
        score, information = (bank.score + found.score, bank.information + found.information)
        prior = np.log(rate * self._span) - IMPLAUSIBLE * ((mean > 0) & (score < 0))
        odds = prior + _evidence(score, information, mean, variance)
        for odd, row, test in self._promising(odds):
            before = bank.score[row, test], bank.information[row, test]
            size = mean[row, test], variance[test]
            log_chance = prior[row, test] + _evidence(*before, *size)
            self.tried.append((odd, row, log_chance, self._growing(test, *before, *size)))

    def _growing(
        self, test: int, score: float, information: float, mean: float, variance: float
    ) -> _Change:
        def change(born: Hypotheses, row: int) -> None:
            left = variance / (1 + information * variance)
            signature = born.signature[row, :, test]
            born.mean[row] += signature * (mean + left * (score - mean * information))
            born.covariance[row] += left * np.outer(signature, signature)
            born.score[row] = born.information[row] = 0
            if test < 3:
                axes.break_loose(born, self._state_layout, self._move, row, test)
            else:
                links = self._state_layout.devices[test - 3] > 0
                born.blocked[row, links], born.nlos_drift[row, links] = True, 1

        return change
