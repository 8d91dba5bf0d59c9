"""The Kalman prediction: carry each hypothesis forward in time."""

import math

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move, shift
from uwb_pose.models.noise import correlated_variance, correlation
from uwb_pose.models.range import sight
from uwb_pose.tracking import state as index
from uwb_pose.tracking.mixture import CORRELATED, DRIVEN, FREE, Hypotheses
from uwb_pose.tracking.state import HEIGHT, MOTION, POSE, UP, VELOCITY, YAW, StateLayout

_IDLE_ACTIVITY = 0.1  # m/s; the odometry and the gyro err at rest as they do at this speed
_INSTANT = 0.005  # s; a step's error over less time than this would be an absurd speed


def _sensor_errors(move: Move) -> tuple[Complexes, Floats]:
    """Return the maps from the state to the errors of the sensors' velocity and turn rate."""
    velocity, turn = np.zeros(MOTION.stop, dtype=complex), np.zeros(MOTION.stop)
    velocity[index.SCALE] = move.wheels.steady_velocity
    if move.has_gyro:
        turn[index.GYRO_SCALE], turn[index.GYRO_BIAS] = move.turning.turn_rate, 1
    else:
        turn[index.TURN_SCALE], turn[index.TURN_BIAS] = move.turning.steady_turn_rate, move.drifts
        turn[index.YAW_DRIFT] = move.wheels.steady_velocity.real
    return velocity, turn


def rates(move: Move, mean: Floats, driven: list[bool]) -> tuple[complex, float]:
    """Return one hypothesis's velocity at the axle, and its turn rate."""
    (forward, sideways, turn), errors = mean[VELOCITY].tolist(), _sensor_errors(move)
    velocity = complex(forward, sideways)
    if driven[0]:
        velocity += move.wheels.velocity + complex(errors[0].dot(mean[MOTION]))
    if driven[2]:
        turn += move.turning.turn_rate + float(errors[1].dot(mean[MOTION]))
    return velocity, turn


def predict(bank: Hypotheses, state: StateLayout, move: Move, renewals: float) -> None:
    """Advance the hypotheses in place. The correlated errors are renewed so many times."""
    if move.span > 0:
        _add_process_noise(bank, state, move, renewals)
    mean, driven = bank.mean, bank.driven
    of_velocity, of_turn = _sensor_errors(move)
    by_chord, by_turn = driven[:, :1] * of_velocity, driven[:, 2:3] * of_turn
    by_chord[:, index.FORWARD], by_chord[:, index.SIDEWAYS], by_turn[:, index.TURN] = 1, 1j, 1
    by_chord, by_turn = move.span * by_chord, move.span * by_turn
    chord = (by_chord * mean[:, MOTION]).sum(axis=1) + driven[:, 0] * move.wheels.chord
    turn = (by_turn * mean[:, MOTION]).sum(axis=1) + driven[:, 2] * move.turning.turn
    moved = shift(mean[:, YAW], chord, turn, mean[:, index.ANGLE], mean[:, index.LEVER])
    mean[:, index.X] += moved.value.real
    mean[:, index.Y] += moved.value.imag
    mean[:, YAW] += turn

    by_state = moved.by_chord[:, None] * by_chord + moved.by_turn[:, None] * by_turn
    # A robot that slides freely has no direction of travel to learn.
    by_state[:, YAW], by_state[:, index.ANGLE] = moved.by_yaw, moved.by_yaw * driven[:, 1]
    by_state[:, index.LEVER] = moved.by_lever
    change = np.array((by_state.real, by_state.imag, by_turn)).swapaxes(0, 1)
    for matrix in (bank.signature, bank.covariance, bank.covariance.swapaxes(1, 2)):
        matrix[:, POSE] += change @ matrix[:, MOTION]


def _add_process_noise(bank: Hypotheses, state: StateLayout, move: Move, renewals: float) -> None:
    """All but the pose is a Gauss-Markov process: it keeps a share of itself, and gains noise."""
    span, driven, climbs = move.span, bank.driven[:, :UP], ~bank.driven[:, UP]
    kept, noise = np.ones((2, *bank.mean.shape))
    noise[:] = span / parameters.DRIFT_TIME * state.prior
    kept[:, VELOCITY] = ~driven

    activity = abs(move.wheels.chord) + abs(move.turning.turn) + _IDLE_ACTIVITY * span * move.drifts
    of_sensor = bank.noise[:, DRIVEN] * (activity / max(span, _INSTANT) ** 2)
    noise[:, VELOCITY] = np.where(driven, of_sensor, bank.noise[:, FREE] * span)
    noise[:, index.TURN] *= state.headed
    kept[climbs, HEIGHT] = math.exp(-span / parameters.HEIGHT_TIME)
    noise[climbs, HEIGHT] = parameters.HEIGHT_NOISE**2 * span

    kept[:, state.errors] = lasts = math.exp(-renewals)
    size, new = bank.noise[:, CORRELATED, None], 1 - lasts**2
    own = size * (1 - parameters.SAME_BEARING)
    noise[:, state.errors] = correlated_variance(bank.mean[:, state.errors], own) * new
    noise[:, state.biases] = bank.nlos * (renewals * parameters.NLOS_DRIFT**2)

    bank.mean *= kept
    bank.covariance *= kept[:, :, None] * kept[:, None, :]
    bank.variance[:] += noise
    _, direction = sight(state.links, complex(*bank.mean[0, :YAW]), 0j)
    shared = correlation(direction, state.links.tag_row)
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
