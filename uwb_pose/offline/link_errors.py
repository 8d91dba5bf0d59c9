"""The errors of the links that last: a Gauss-Markov process for each, which NLOS interrupts."""

from itertools import accumulate

import numpy as np
from scipy import linalg, ndimage

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.models import parameters
from uwb_pose.models.noise import correlated_variance, heavy_tail, renewals, shortfall_cost
from uwb_pose.offline.recording import BRIDGED_PERIODS, MAD_TO_SIGMA, Readings
from uwb_pose.offline.unknowns import YAW, Factors, Noise, Unknowns, planar, velocities, widened

_RATES = 0.1, 3.0  # the least and the most that the model's rate of renewal is multiplied by
LEAST_WHITE = 0.001  # m
_FORETOLD = 0.4  # nats that an NLOS bias still costs when the readings around it show its size
_SIDE = 5  # readings on each side of a jump, over which a range changes evenly


class LinkErrors:
    """A reading's error is its link's, which is an unknown, plus white noise."""

    def __init__(self, readings: Readings, knots: Floats, scale: Floats) -> None:
        """`scale` is each reading's noise, as a share of the usual."""
        self._time, self._knots, self._scale2 = readings.time, knots, scale**2
        self.order: Ints = np.concatenate(readings.by_link)
        self._previous = np.empty_like(self.order)
        self._previous[self.order] = np.roll(self.order, 1)
        self._gap, self._period = readings.time - readings.time[self._previous], readings.period
        self._gap[(readings.link != readings.link[self._previous]) | (self._gap <= 0)] = np.inf
        self._span = np.full(len(readings), self._period)  # s that each reading stands for
        self._kept = np.zeros(len(readings))  # the share of the previous reading's error
        self._worth = np.ones(len(readings))
        self.nlos = np.zeros(len(readings), dtype=bool)
        self.skewed = True  # whether long errors are multipath, and so count less than short ones
        usual, white = parameters.BATCH_ERROR, readings.noise
        margin = parameters.BATCH_MARGIN
        self.white = Noise(white, white, LEAST_WHITE, margin=margin)
        # With no bound, the correlated error would grow until it explains NLOS and a wrong path.
        self.correlated = Noise(usual, usual, margin=margin, most=max(usual, white))
        # The size that the error's changes suggest. Against its real size, that shows its rate.
        self._change = Noise(usual, usual, margin=margin)

    @property
    def variance(self) -> Floats:
        """That of each reading's whole error, on a clear path."""
        return self.white.sigma**2 * self._scale2 + self._least

    @property
    def _least(self) -> Floats:
        """The variance of each reading's correlated error, where that is not long."""
        least: Floats = self.correlated.sigma**2 * self._scale2
        return least

    def white_sigma(self, residual: Floats) -> Floats:
        variance = self.white.sigma**2 * self._scale2
        return widened(residual if self.skewed else np.abs(residual), variance)

    def factors(self, at: Unknowns) -> Factors:
        """Tie each error to the one before it. An NLOS bias starts afresh, and then drifts."""
        nlos, least = self.nlos, self._least
        kept = self._kept * (nlos == nlos[self._previous])
        drift = (1 - kept**2) * (least + parameters.NLOS_DRIFT**2 / 2)
        blocked = least + parameters.NLOS_BIAS_SIGMA**2
        kept = np.where(nlos & (kept > 0), np.sqrt(np.maximum(1 - drift / blocked, 0)), kept)
        before = at.errors[self._previous]
        clear = correlated_variance(np.maximum(at.errors, before * (kept > 0)) * self.skewed, least)
        residual = (1 - kept) * nlos * parameters.NLOS_BIAS + kept * before - at.errors
        variance = (1 - kept**2) * np.where(nlos, blocked, clear)
        # An NLOS bias may also jump or grow, so its steps have the long tail both ways.
        sigma = widened(np.abs(residual) * np.where(nlos, 1, -1), variance)
        local = at.path.size + np.stack([self._previous, np.arange(len(kept))], axis=1)
        by_local = np.stack([-kept, 1 + 0 * kept], axis=1)
        return Factors.of_local(residual, sigma, local, by_local, self._change)

    def follow(self, path: Floats, *, free: bool) -> None:
        """Renew the errors as fast as the robot moves along this path."""
        # On a free path a silence ends a link's process, which keeps the normal matrix narrow.
        longest = max(BRIDGED_PERIODS * self._period, parameters.RENEWAL_TIME * (not free))
        chained = self._gap < longest
        self._span = np.where(chained, self._gap, self._period)
        velocity = velocities(self._knots, path)
        pace = np.abs(planar(velocity)) + parameters.TURN_RADIUS * np.abs(velocity[:, YAW])
        travel = self._span * np.interp(self._time, self._knots, pace)
        rate = np.clip((self._change.sigma / self.correlated.sigma) ** 2, *_RATES)
        self._change.sigma = self.correlated.sigma * np.sqrt(rate)
        self._kept = np.exp(-rate * renewals(self._span, travel)) * chained
        self._worth = np.where(chained, np.tanh(renewals(0, travel)), 1)

    def learn_size(self, errors: Floats, left: Floats) -> float:
        """Compare the errors with those that a fit finds in noise. Return the relative change.

        `left` is what that fit leaves of the errors' steps, in sigmas, with a column for a draw.
        """
        kept, found = self._kept[self.order], np.empty_like(left)
        chain, steps = np.stack([1 + 0 * kept, -np.roll(kept, -1)]), left[self.order]
        found[self.order] = linalg.solve_banded(
            (1, 0), chain, np.sqrt(1 - kept[:, None] ** 2) * steps
        )
        sigma = widened(errors, correlated_variance(errors * self.skewed, self._least))
        return self.correlated.learn(errors / sigma, np.mean(found**2, 1), self._worth * ~self.nlos)

    def find_nlos(self, error: Floats) -> None:
        """Find each link's likeliest spells of NLOS, given the readings' whole errors."""
        clear, blocked = self._costs(error)
        news, steady = self._news(), np.empty_like(error)
        # An NLOS bias lasts, so the readings around one foretell it.
        width = 2 * round(1 / parameters.NLOS_CHANGE_RATE / self._period) + 1
        steady[self.order] = ndimage.median_filter(error[self.order], width)
        blocked = np.minimum(blocked, self._costs(error - steady)[0] + _FORETOLD)
        rates = np.array([[parameters.NLOS_RATE], [parameters.NLOS_END_RATE]])
        mixed = 1 - np.exp(-rates.sum() * self._span / news) * (self._kept > 0)
        onset, end = mixed * rates / rates.sum()  # the chances, from one reading's news to the next
        gain = news * (clear - blocked - np.log((1 - onset) / (1 - end)))
        gain -= self._span * shortfall_cost(error)
        switch = np.log((1 - onset) * (1 - end) / (onset * end)) / 2
        self.nlos[self.order] = _viterbi(gain[self.order], switch[self.order])

    def nlos_cost(self) -> float:
        """Return the nats for the spells of NLOS lasting as long as they do."""
        return parameters.NLOS_END_RATE * float(self._span @ self.nlos)

    def distrusted(self, error: Floats) -> Mask:
        distrusted: Mask = self.nlos | (error**2 > parameters.SIGNIFICANT**2 * self.variance)
        return distrusted

    def _costs(self, error: Floats) -> tuple[Floats, Floats]:
        """Return the negative log densities of the errors on a clear path, and on a blocked one."""
        factor, tail = heavy_tail(error, self.variance)
        clear, blocked = factor * self.variance, self.variance + parameters.NLOS_BIAS_SIGMA**2
        return (
            (error**2 / clear + np.log(clear)) / 2 + tail,
            ((error - parameters.NLOS_BIAS) ** 2 / blocked + np.log(blocked)) / 2,
        )

    def _news(self) -> Floats:
        """Return each reading's worth, as a share of one with an independent error."""
        correlation = self._kept * self._least / self.variance
        return (1 - correlation) / (1 + correlation)


def _viterbi(gain: Floats, switch: Floats) -> Mask:
    """Choose the items with the most `gain` in all, less `switch` wherever a run starts or ends."""

    def lead(gains: Floats, switches: Floats) -> Floats:
        ahead, leads = 0.0, []
        for own, most in zip(gains.tolist(), switches.tolist(), strict=True):
            ahead = own + (most if ahead > most else -most if ahead < -most else ahead)
            leads.append(ahead)
        return np.array(leads)

    chosen: Mask = lead(gain, switch) + lead(gain[::-1], np.roll(switch, -1)[::-1])[::-1] > gain
    return chosen


def nlos_bias(readings: Readings) -> Floats:
    """Guess how many metres each reading is too long from its link's jumps, with no layout."""
    bias = np.zeros(len(readings))
    for rows in (it for it in readings.by_link if len(it) > 2 * _SIDE):
        jump, least = _jumps(readings.time[rows], readings.range[rows])
        if len(sizes := jump[jump != 0]):
            # A jump that was missed would spoil all that follows, so both directions must agree.
            level = np.minimum(_levels(sizes, least), _levels(-sizes[::-1], least)[::-1])
            level[[0, -1]] = max(-sizes[0], 0), max(sizes[-1], 0)
            bias[rows] = level[np.cumsum(jump != 0)]
    return bias


def _jumps(time: Floats, ranges: Floats) -> tuple[Floats, float]:
    """Fit a line with a step around each reading. Return the jumps, and the least that counts."""
    time, ranges = (
        np.lib.stride_tricks.sliding_window_view(it, 2 * _SIDE)
        for it in (time, ndimage.median_filter(ranges, 3))
    )
    time, step = time - time.mean(axis=1, keepdims=True), np.repeat([-0.5, 0.5], _SIDE)
    kernel = step - time * (time @ step / (np.sum(time**2, axis=1) + 1e-12))[:, None]
    jump = np.pad(np.sum(kernel * ranges, axis=1) / (kernel @ step + 1e-12), (_SIDE, _SIDE - 1))
    size, span = np.abs(jump), np.pad(np.ptp(time, axis=1), (_SIDE, _SIDE - 1))
    usual = MAD_TO_SIGMA * float(np.median(size))
    least = max(parameters.SIGNIFICANT * usual, parameters.NLOS_LEAST)
    is_peak = (size > least) & (size == ndimage.maximum_filter1d(size, 2 * _SIDE + 1))
    return np.where(is_peak & (span < 2 * np.median(span)), jump, 0.0), least


def _levels(jumps: Floats, least: float) -> Floats:
    """Return the bias before, between and after the jumps, if the path is clear at first."""

    def after(level: float, jump: float) -> float:
        return level + jump if level + jump > least else 0.0

    return np.array(list(accumulate(jumps.tolist(), after, initial=0.0)))
