"""The Kalman prediction: carry each hypothesis forward in time."""

import math

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move, shift
from uwb_pose.models.noise import correlated_variance
from uwb_pose.tracking import state as index
from uwb_pose.tracking.mixture import CORRELATED, DRIVEN, FREE, Hypotheses
from uwb_pose.tracking.state import HEIGHT, MOTION, POSE, UP, VELOCITY, YAW, StateLayout

_IDLE_ACTIVITY = 0.1  # m/s; the odometry and the gyro err at rest as they do at this speed
_INSTANT = 0.005  # s; a step's error over less time than this would be an absurd speed


def _rate_terms(move: Move, driven: list[bool]) -> tuple[dict[int, complex], dict[int, float]]:
    """Return what a unit of each state adds to the velocity, and to the turn rate."""
    velocity, turn = {index.FORWARD: 1 + 0j, index.SIDEWAYS: 1j}, {index.TURN: 1.0}
    if driven[0]:
        velocity[index.SCALE] = move.wheels.steady_velocity
    if driven[2] and move.has_gyro:
        turn[index.GYRO_SCALE], turn[index.GYRO_BIAS] = move.turning.turn_rate, 1
    elif driven[2]:
        turn[index.TURN_SCALE], turn[index.TURN_BIAS] = move.turning.steady_turn_rate, move.drifts
        turn[index.YAW_DRIFT] = move.wheels.steady_velocity.real
    return velocity, turn


def rates(move: Move, mean: list[float], driven: list[bool]) -> tuple[complex, float]:
    """Return one hypothesis's velocity at the axle, and its turn rate."""
    of_velocity, of_turn = _rate_terms(move, driven)
    velocity = sum(mean[column] * it for column, it in of_velocity.items())
    turn = sum(mean[column] * it for column, it in of_turn.items())
    return velocity + driven[0] * move.wheels.velocity, turn + driven[2] * move.turning.turn_rate


def step(
    move: Move, then: Move, rates: tuple[complex, float], driven: list[bool]
) -> tuple[complex, float]:
    """Return the chord and the turn of a move, for the `rates` that a hypothesis had `then`."""
    chord, turn = rates[0] * move.span, rates[1] * move.span
    if driven[0] and move.has_wheels:
        chord += move.wheels.chord - then.wheels.velocity * move.span
    if driven[2] and move.has_turning:
        turn += move.turning.turn - then.turning.turn_rate * move.span
    return chord, turn


def predict(bank: Hypotheses, state: StateLayout, move: Move, renewals: float) -> None:
    """Advance the hypotheses in place. The correlated errors are renewed so many times."""
    if move.span > 0:
        _add_process_noise(bank, state, move, renewals)
    change = np.zeros((len(bank), 3, MOTION.stop))
    for row, driven in enumerate(bank.driven.tolist()):
        _move_pose(bank.mean[row], driven, move, change[row])
    for matrix in (bank.signature, bank.covariance, bank.covariance.swapaxes(1, 2)):
        matrix[:, POSE] += change @ matrix[:, MOTION]


def _move_pose(mean: Floats, driven: list[bool], move: Move, change: Floats) -> None:
    """Move one hypothesis, and fill in the derivatives (3, MOTION) of that change."""
    given, span = mean[MOTION].tolist(), move.span
    chord, turn = step(move, move, rates(move, given, driven), driven)
    moved = shift(given[YAW], chord, turn, given[index.ANGLE], given[index.LEVER])
    mean[POSE] += moved.value.real, moved.value.imag, turn

    # A robot that slides freely has no direction of travel to learn.
    by_state = {YAW: moved.by_yaw, index.ANGLE: moved.by_yaw * driven[1]}
    by_state[index.LEVER] = moved.by_lever
    of_velocity, of_turn = _rate_terms(move, driven)
    for column, it in of_velocity.items():
        by_state[column] = span * it * moved.by_chord
    for column, it in of_turn.items():
        by_state[column], change[YAW, column] = span * it * moved.by_turn, span * it
    for column, it in by_state.items():
        change[index.X, column], change[index.Y, column] = it.real, it.imag


def _add_process_noise(bank: Hypotheses, state: StateLayout, move: Move, renewals: float) -> None:
    """All but the pose is a Gauss-Markov process: it keeps a share of itself, and gains noise."""
    span, driven = move.span, bank.driven[:, :UP]
    kept, noise = np.ones(bank.mean.shape), np.empty(bank.mean.shape)
    noise[:] = span / parameters.DRIFT_TIME * state.prior
    kept[:, VELOCITY] = ~driven

    activity = abs(move.wheels.chord) + abs(move.turning.turn) + _IDLE_ACTIVITY * span * move.drifts
    of_sensor = bank.noise[:, DRIVEN] * (activity / max(span, _INSTANT) ** 2)
    noise[:, VELOCITY] = np.where(driven, of_sensor, bank.noise[:, FREE] * span)
    if not state.headed:
        noise[:, index.TURN] = 0
    for row in (~bank.driven[:, UP]).nonzero()[0].tolist():
        kept[row, HEIGHT] = math.exp(-span / parameters.HEIGHT_TIME)
        noise[row, HEIGHT] = parameters.HEIGHT_NOISE**2 * span

    kept[:, state.errors] = lasts = math.exp(-renewals)
    size, new = bank.noise[:, CORRELATED, None], 1 - lasts**2
    own = size * (1 - parameters.SAME_BEARING)
    noise[:, state.errors] = correlated_variance(bank.mean[:, state.errors], own) * new
    noise[:, state.biases] = bank.nlos * (renewals * parameters.NLOS_DRIFT**2)

    bank.mean *= kept
    bank.covariance *= kept[:, :, None] * kept[:, None, :]
    bank.variance[:] += noise
    shared = state.correlation(bank.mean.item(0, index.X), bank.mean.item(0, index.Y))
    bank.covariance[:, state.errors, state.errors] += (new * size)[..., None] * shared

    # A change that has been growing until now was smaller a moment ago.
    fade = np.full(state.onsets.shape[1], math.exp(-span / parameters.ONSET_TIME))
    fade[1] = fade[UP] = math.exp(-span / parameters.SLOW_ONSET_TIME)
    bank.signature -= state.onsets
    bank.signature *= fade * kept[:, :, None]
    bank.signature += state.onsets
    bank.score *= fade
    bank.information *= fade**2
    bank.link_score *= lasts
    bank.link_information *= lasts**2
