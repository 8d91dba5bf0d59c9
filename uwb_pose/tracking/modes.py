"""The modes, and the transitions between them. One that the ranges hint at starts a hypothesis.

A link is NLOS or not. An axis of the motion is driven by its sensor, or has a free velocity. The
height counts as an axis, which a level floor drives.

A sudden change shows in one innovation. A gradual one is mostly absorbed by the filter, so each
hypothesis keeps a *signature* for it: the error that its state would have by now, had that change
been growing. The innovations' `score` along the signature, and its variance, the `information`,
give the change's likelihood and size. That is the generalized likelihood ratio test.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Mask, Real
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move
from uwb_pose.models.noise import shortfall_cost
from uwb_pose.tracking.correction import Innovation, Observed
from uwb_pose.tracking.mixture import CORRELATED, WIDE_SLOPE, Hypotheses
from uwb_pose.tracking.state import AXES, SLOPE, UP, VELOCITY, StateLayout

_WORTH_TRYING = -5.0  # log odds against the best of the cluster
_MOST_TRIED = 12  # at once
_QUIET = 7.0  # squared sigmas; under this, a gradual change is not worth trying
_DRIVING = 0.1  # m/s
_STEP = 0.27  # m; a smaller step is left to the heavy tail, which saves many hypotheses


class Transition(NamedTuple):
    log_odds: float  # roughly, once it has seen the new ranges
    parent: int
    log_prior: float
    apply: Callable[[Hypotheses, int], None]  # to a copy of the parent, at that row


def branch(
    bank: Hypotheses,
    state: StateLayout,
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
    tried = [*_gradual(bank, state, move, found, span)]
    if np.count_nonzero(abs(found.residual) > _STEP / 2) and found.widening.max() > 1:
        tried += _sudden(bank, state, ranges, found, span, fresh)
    if np.count_nonzero(bank.nlos):
        tried += _endings(bank, state, ranges, found, span)
    return _born(bank, tried)


def regripped(bank: Hypotheses, state: StateLayout, move: Move, span: float) -> Hypotheses | None:
    """Return the best hypothesis with each free axis driven again. No innovation hints at that."""
    rates = zip(_grip_rates(state, move), bank.driven[0].tolist(), strict=True)
    priors = {
        axis: math.log(rate * span) for axis, (rate, on) in enumerate(rates) if rate and not on
    }
    return _born(bank, [Transition(it, 0, it, partial(_grip, axis)) for axis, it in priors.items()])


def widen_slope(bank: Hypotheses, state: StateLayout) -> None:
    """Give the slope the prior of an unusual radio, once that is the likelier.

    To change a prior is to measure 0 with the difference of the two precisions. The offset is left
    alone: with all anchors on one side, it drifts.
    """
    given = parameters
    noise = state.prior.item(SLOPE) / (given.WIDE**-2 - 1)
    for row in range(len(bank)):
        slope, total = bank.mean.item(row, SLOPE), bank.covariance.item(row, SLOPE, SLOPE) + noise
        if total >= 0 or bank.wide.item(row, WIDE_SLOPE):
            continue
        evidence = (math.log(noise / total) - slope**2 / total) / 2
        odds = given.LIKELIHOOD_POWER * evidence + math.log(given.WIDE_SLOPE_CHANCE / given.WIDE)
        if odds > 0:
            cross = bank.covariance[row, SLOPE].copy()
            bank.mean[row] -= cross * slope / total
            bank.covariance[row] -= np.outer(cross, cross) / total
            bank.weight[row] += odds
            bank.wide[row, WIDE_SLOPE] = True


def charge_nlos(
    bank: Hypotheses, state: StateLayout, span: float, speed: float
) -> tuple[Real, Real]:
    """Return the nats for NLOS that lasts so long, and the part for biases that read short."""
    if not np.count_nonzero(bank.nlos):
        return 0.0, 0.0
    shortfall = (bank.nlos * shortfall_cost(bank.mean[:, state.biases])).sum(axis=1)
    # Behind a wall it lasts for as long as the robot is parked.
    staying = parameters.NLOS_END_RATE * min(speed / _DRIVING, 1) * bank.nlos.sum(axis=1)
    each = span / state.tag_count  # the links of one anchor begin and end together
    return each * (staying + shortfall), each * shortfall


def charge_axes(bank: Hypotheses, state: StateLayout, move: Move) -> None:
    """Lower the weight of each hypothesis whose axes have stayed free, with or without ranges."""
    rate = ~bank.driven @ _grip_rates(state, move)
    if state.tag_count == 1 and move.has_wheels:
        # Wheels slip, but seldom backwards. One tag that seems to has the wrong heading.
        against = -bank.mean[:, VELOCITY.start] * np.sign(move.wheels.steady_velocity.real)
        rate += ~bank.driven[:, 0] * np.maximum(against, 0) / parameters.BACKWARD_SLIP
    bank.weight -= move.span * rate
    bank.weight -= bank.weight.max()


def follow_sensors(bank: Hypotheses, before: Move, move: Move) -> None:
    """A sensor that starts is believed, and one that stops leaves its axis to the ranges."""
    for axis, (could, can) in enumerate(zip(before.can_drive, move.can_drive, strict=True)):
        if could and not can:
            _release(bank, slice(None), axis, before)
        elif can and not could:
            bank.driven[:, axis] = True


def begin_nlos(
    state: StateLayout, links: Floats, mean: float, variance: float, bank: Hypotheses, row: int
) -> None:
    """Add a bias of that mean and variance to the links that are marked by 1."""
    shape = np.outer(links, links) + np.diag(parameters.NLOS_UNEVEN**2 * links)
    bank.mean[row, state.biases] += mean * links
    bank.covariance[row, state.biases, state.biases] += variance * shape
    bank.nlos[row] |= links > 0


def end_nlos(state: StateLayout, links: Mask, bank: Hypotheses, row: int) -> None:
    """Take the bias off the given links."""
    columns = state.biases.start + np.flatnonzero(links)
    bank.mean[row, columns] = bank.signature[row, columns] = 0
    bank.covariance[row, columns] = bank.covariance[row, :, columns] = 0
    bank.nlos[row, links] = False


def _grip_rates(state: StateLayout, move: Move) -> list[float]:
    """Return how often each free axis becomes driven, a second."""
    grip = parameters.GRIP_RATE * state.headed
    sideways = grip if move.has_wheels else parameters.SLIDE_END_RATE * state.headed
    return [grip * move.has_wheels, sideways, grip * move.has_turning, parameters.LEVEL_RATE]


def _grip(axis: int, bank: Hypotheses, row: int) -> None:
    bank.driven[row, axis] = True


def _release(bank: Hypotheses, rows: int | slice, axis: int, move: Move) -> None:
    """Let an axis go on from its sensor's last rate, by itself."""
    measured = move.wheels.velocity.real, 0.0, move.turning.turn_rate, 0.0
    bank.mean[rows, VELOCITY.start + axis] += bank.driven[rows, axis] * measured[axis]
    bank.driven[rows, axis] = False


def _born(bank: Hypotheses, tried: list[Transition]) -> Hypotheses | None:
    if not tried:
        return None
    tried = sorted(tried, key=lambda transition: -transition.log_odds)[:_MOST_TRIED]
    born = bank.take([transition.parent for transition in tried])
    for row, transition in enumerate(tried):
        born.weight[row] += transition.log_prior
        transition.apply(born, row)
    return born


def _evidence(score: Floats, information: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the log likelihood ratio of a change whose size has that prior."""
    left, widening = score - mean * information, 1 + information * variance
    ratio: Floats = mean * (score + left) + left**2 * variance / widening - np.log(widening)
    return ratio / 2


def _promising(bank: Hypotheses, odds: Floats) -> list[tuple[float, int, int]]:
    # Within its cluster, as one that lags must be allowed the same transitions as the best.
    odds = odds + bank.standing[:, None]
    rows, columns = np.nonzero(odds > _WORTH_TRYING)
    best = zip(odds[rows, columns].tolist(), rows.tolist(), columns.tolist(), strict=True)
    return sorted(best, reverse=True)[:_MOST_TRIED]


def _nlos_devices(bank: Hypotheses, state: StateLayout) -> Mask:
    nlos: Mask = bank.nlos @ state.devices.T == state.device_size
    return nlos


def _steps(heard: Floats, found: Innovation) -> tuple[Floats, Floats, Floats]:
    """Return the score and information of a step in each device's links, and the nats that the
    heavy tail has paid for them, which such a step would save."""
    information = ((heard @ found.inverse) * heard).sum(axis=2) + 1e-9
    paid = (found.tail_cost + np.log(found.widening) / 2) @ heard.T
    return found.weighted @ heard.T, information, np.where(heard.any(axis=1), paid, -np.inf)


def _sudden(
    bank: Hypotheses,
    state: StateLayout,
    ranges: Observed,
    found: Innovation,
    span: float,
    fresh: Mask,
) -> Iterator[Transition]:
    """A device becomes NLOS, or its bias jumps."""
    heard, nlos = state.heard(ranges.link).devices, _nlos_devices(bank, state)
    score, information, paid = _steps(heard, found)
    size, mean = score / information, np.where(nlos, 0.0, parameters.NLOS_BIAS)
    variance = np.maximum(parameters.NLOS_BIAS_SIGMA**2, (size - mean) ** 2 / 4)  # a heavy tail
    new_anchor = (heard @ ~fresh == 0) & (np.arange(len(heard)) < len(state.anchors))
    rate = np.where(nlos, parameters.NLOS_CHANGE_RATE, state.device_rate)
    prior = np.log(rate * span + parameters.NLOS_SHARE * new_anchor)
    odds = prior + _evidence(score, information, mean, variance) + paid
    steps = (np.where(nlos, abs(size), size) > _STEP * ~new_anchor) & (paid > 1)
    for odd, row, device in _promising(bank, np.where(steps, odds, -np.inf)):
        bias = mean.item(row, device), variance.item(row, device)
        apply = partial(begin_nlos, state, state.devices[device], *bias)
        yield Transition(odd, row, prior.item(row, device), apply)


def _endings(
    bank: Hypotheses, state: StateLayout, ranges: Observed, found: Innovation, span: float
) -> Iterator[Transition]:
    """A device's NLOS ends."""
    heard, columns = state.heard(ranges.link).devices, state.biases.start + ranges.link
    average = heard.T / np.maximum(heard.sum(axis=1), 1)
    bias = bank.mean[:, columns] @ average
    variance = bank.variance[:, columns] @ average + bank.noise[:, CORRELATED, None]
    score, information, paid = _steps(heard, found)
    prior = np.log(-np.expm1(-span * (parameters.NLOS_END_RATE + shortfall_cost(bias))))
    odds = prior + _evidence(score, information, -bias, variance) + paid
    for odd, row, device in _promising(bank, np.where(_nlos_devices(bank, state), odds, -np.inf)):
        apply = partial(end_nlos, state, state.devices[device] > 0)
        yield Transition(odd, row, prior.item(row, device), apply)


def _gradual(
    bank: Hypotheses, state: StateLayout, move: Move, found: Innovation, span: float
) -> Iterator[Transition]:
    """An axis breaks loose or manoeuvres, or the NLOS bias of an anchor or a tag grows."""
    score, information = bank.score + found.score, bank.information + found.information
    if not np.count_nonzero(score**2 > _QUIET * information):
        return
    given, nlos = parameters, _nlos_devices(bank, state)[:, : score.shape[1] - AXES]
    turning = given.GYRO_FAULT_RATE if move.has_gyro else given.SLIP_RATE
    loosening = given.SLIP_RATE, given.SLIDE_RATE, turning, given.CLIMB_RATE
    of_axes = np.where(bank.driven, loosening, given.MANOEUVRE_RATE)
    of_devices = np.where(nlos, given.NLOS_CHANGE_RATE, given.NLOS_RATE)
    prior = np.log(span * np.hstack([of_axes, of_devices]))
    mean, variance = np.zeros(prior.shape), np.full(prior.shape, given.NLOS_GROWN**2)
    mean[:, AXES:] = given.NLOS_GROWN * ~nlos
    variance[:, :UP], variance[:, UP] = given.MANOEUVRE**2, given.CLIMB**2

    def apply(test: int, size: float, spread: float, born: Hypotheses, row: int) -> None:
        """Correct the state as if it had known of the change from its start."""
        left = spread / (1 + born.information[row, test] * spread)
        size += left * (born.score[row, test] - size * born.information[row, test])
        signature = born.signature[row, :, test]
        born.mean[row] += signature * size
        born.covariance[row] += left * np.outer(signature, signature)
        born.score[row] = born.information[row] = 0
        if test < AXES:
            _release(born, row, test, move)
        else:
            born.nlos[row] |= state.devices[test - AXES] > 0

    odds = prior + _evidence(score, information, mean, variance)
    for odd, row, test in _promising(bank, np.where((mean > 0) & (score < 0), -np.inf, odds)):
        size = mean[row, test], variance[row, test]
        so_far = _evidence(bank.score[row, test], bank.information[row, test], *size)
        yield Transition(odd, row, prior[row, test] + so_far, partial(apply, test, *size))
