"""The filter's first half: carry each hypothesis forward in time."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.models.motion import shift
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking import state
from uwb_pose.tracking.dead_reckoning import NO_READING, Reading
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.noise import CONSTANT_VELOCITY, CORRELATED, SENSOR_DRIVEN
from uwb_pose.tracking.state import ANGLE, LEVER, MOTION, POSE, VELOCITY, YAW, StateLayout, X, Y

_ONSET = 0.3  # s in which a gradual change grows by a factor of e
_SLIDE_ONSET = 1.5  # s; it shows only as the heading parts from the direction of travel
_ERROR_LENGTH = 0.1  # m driven in which a link's error is renewed
TURN_RADIUS = 0.3  # m; turning renews the errors as driving does
_LEASH = 0.05  # m; a pose that stays this near has only jittered
_TAIL = 0.7  # of a long error's square, added to its variance
_IDLE_SPEED = 0.005  # m/s; the room changes even around a robot that stands
_IDLE_ACTIVITY = 0.1  # m/s; and its odometry and gyro still err
_INSTANT = 0.005  # s; a step's error over less time than this would be an absurd speed
_STILL = 1e-6  # m/s and rad/s
_CONSTANT_LENGTH = 200_000.0  # m in which the constants drift by their priors
_GYRO_DRIFT = 0.001**2 / 600  # (rad/s)² a second, as the gyro warms up
_SLOW_NLOS_DRIFT = 0.03**2  # m² a second that a blocked link's NLOS bias wanders
_FAST_NLOS_DRIFT = 0.25**2  # the same, while it is changing
_DISAGREEMENT_MEMORY = 30.0  # s
_ASKEW = 0.3  # sideways over forward speed that uncalibrated tags can feign
_CALMING = 1.0  # s


class Move:
    """A span of time, and what the sensors say of it."""

    def __init__(self, span: float, wheels: Reading | None, gyro: Reading | None) -> None:
        self.span = span
        self.has_wheels, self.has_gyro = wheels is not None, gyro is not None
        # Wheels that report nothing at all do stand still, and then their odometry does not drift.
        self.drifts = wheels is None or abs(wheels.velocity) + abs(wheels.turn_rate) > _STILL
        self.has_turning = self.has_wheels or self.has_gyro
        self.wheels, self.turning = wheels or NO_READING, gyro or wheels or NO_READING

    @cached_property
    def can_drive(self) -> Mask:
        """The axes that have something to follow. Sideways, that is wheels that do not slide."""
        return np.array([self.has_wheels, True, self.has_turning])

    @cached_property
    def _errors(self) -> tuple[Complexes, Floats]:
        """How the sensors' velocity and turn rate are to be corrected, by the state."""
        velocity, turn = np.zeros(MOTION.stop, dtype=complex), np.zeros(MOTION.stop)
        velocity[state.SCALE] = self.wheels.steady_velocity
        if self.has_gyro:
            turn[state.GYRO_SCALE], turn[state.GYRO_BIAS] = self.turning.turn_rate, 1
        else:
            turn[state.TURN_SCALE], turn[state.TURN_BIAS] = (
                self.turning.steady_turn_rate,
                self.drifts,
            )
            turn[state.YAW_DRIFT] = self.wheels.steady_velocity.real
        return velocity, turn

    def rates_by_state(self, sensor_driven: Mask) -> tuple[Complexes, Floats]:
        """Return the maps (k, motion) from the state to the unmeasured velocity and turn rate."""
        velocity, turn = (
            sensor_driven[:, :1] * self._errors[0],
            sensor_driven[:, 2:] * self._errors[1],
        )
        velocity[:, state.FORWARD], velocity[:, state.SIDEWAYS], turn[:, state.TURN] = 1, 1j, 1
        return velocity, turn

    def rates(self, mean: Floats, sensor_driven: Mask) -> tuple[Complexes, Floats]:
        """Return each hypothesis's velocity at the axle, and its turn rate."""
        velocity, turn = (
            (by * mean[:, MOTION]).sum(axis=1) for by in self.rates_by_state(sensor_driven)
        )
        return (
            velocity + sensor_driven[:, 0] * self.wheels.velocity,
            turn + sensor_driven[:, 2] * self.turning.turn_rate,
        )


class Odometer:
    """Measures the way driven by a point that trails the pose on a leash."""

    def __init__(self, pose: Floats) -> None:
        self._trailing = pose.copy()

    def travel(self, pose: Floats) -> float:
        """Return the metres since the last call."""
        apart = pose - self._trailing
        apart[YAW] = wrap_angle(apart.item(YAW))
        x, y, yaw = apart.tolist()
        distance = math.hypot(x, y, TURN_RADIUS * yaw)
        travel = max(distance - _LEASH, 0.0)
        if travel:
            self._trailing += apart * (travel / distance)
        return travel


def progress(span: float, travel: float) -> float:
    """Return how many times a link's correlated error is renewed."""
    return (travel + _IDLE_SPEED * span) / _ERROR_LENGTH


def predict(bank: Hypotheses, state_layout: StateLayout, move: Move, travel: float) -> None:
    """Advance the hypotheses in place. `travel` is the distance driven, in metres."""
    if move.span > 0:
        _forget(bank, state_layout, move, travel)
    mean, sensor_driven, span = bank.mean, bank.sensor_driven, move.span
    by_velocity, by_turn_rate = move.rates_by_state(sensor_driven)
    by_chord, by_turn = span * by_velocity, span * by_turn_rate
    by_chord[:, state.TIME_OFFSET] = sensor_driven[:, 0] * -move.wheels.speed_up
    by_turn[:, state.TIME_OFFSET] = sensor_driven[:, 2] * (
        -move.turning.turn_up * (not move.has_gyro)
    )
    chord = (by_chord * mean[:, MOTION]).sum(axis=1) + sensor_driven[:, 0] * move.wheels.chord
    turn = (by_turn * mean[:, MOTION]).sum(axis=1) + sensor_driven[:, 2] * move.turning.turn
    moved = shift(mean[:, YAW], chord, turn, mean[:, ANGLE], mean[:, LEVER])
    mean[:, X] += moved.value.real
    mean[:, Y] += moved.value.imag
    mean[:, YAW] += turn

    by_state = moved.by_chord[:, None] * by_chord + moved.by_turn[:, None] * by_turn
    # A robot that slides freely has no direction of travel to learn.
    by_state[:, YAW], by_state[:, ANGLE] = moved.by_yaw, moved.by_yaw * sensor_driven[:, 1]
    by_state[:, LEVER] = moved.by_lever
    change = np.array((by_state.real, by_state.imag, by_turn)).swapaxes(0, 1)
    for matrix in (bank.signature, bank.covariance, bank.covariance.swapaxes(1, 2)):
        matrix[:, POSE] += change @ matrix[:, MOTION]


def _forget(bank: Hypotheses, state_layout: StateLayout, move: Move, travel: float) -> None:
    """All but the pose is a Gauss-Markov process: it keeps a share of itself, and gains noise."""
    span, noise_variances, sensor_driven, blocked = (
        move.span,
        bank.noise_variances,
        bank.sensor_driven,
        bank.blocked,
    )
    kept, noise = np.ones(bank.mean.shape), np.empty(bank.mean.shape)
    noise[:] = 2 * (travel + _IDLE_SPEED * span) / _CONSTANT_LENGTH * state_layout.prior
    noise[:, state.GYRO_BIAS] = _GYRO_DRIFT * span

    activity = (
        max(travel, abs(move.wheels.chord))
        + abs(move.turning.turn)
        + _IDLE_ACTIVITY * span * move.drifts
    )
    kept[:, VELOCITY] = ~sensor_driven
    noise[:, VELOCITY] = np.where(
        sensor_driven,
        noise_variances[:, SENSOR_DRIVEN] * (activity / max(span, _INSTANT) ** 2),
        noise_variances[:, CONSTANT_VELOCITY] * span,
    )
    noise[:, state.TURN] *= state_layout.headed

    # A sensor is defied by motion in the other sense, and plain wheels by steep sideways motion.
    rate, wheels = bank.mean[:, VELOCITY], move.wheels.velocity.real
    against = rate * -np.sign((wheels, 0.0, move.turning.turn_rate))
    against[:, 1] = abs(rate[:, 1]) - _ASKEW * abs(rate[:, 0])
    bank.sensor_disagreement *= math.exp(-span / _DISAGREEMENT_MEMORY)
    bank.sensor_disagreement += span * ~sensor_driven * np.maximum(against, 0)

    lasts = math.exp(-progress(span, travel))
    kept[:, state_layout.errors] = np.where(blocked, 1.0, lasts)
    # Multipath feeds on itself: the longer a link reads, the faster its error changes.
    long = np.maximum(bank.mean[:, state_layout.errors], 0) * ~blocked
    noise[:, state_layout.errors] = (noise_variances[:, CORRELATED, None] + _TAIL * long**2) * (
        1 - lasts**2
    ) + blocked * span * (_SLOW_NLOS_DRIFT + _FAST_NLOS_DRIFT * bank.nlos_drift)
    bank.nlos_drift *= math.exp(-span / _CALMING)

    bank.mean *= kept
    bank.covariance *= kept[:, :, None] * kept[:, None, :]
    np.einsum("kii->ki", bank.covariance)[:] += noise

    # A change that has been growing until now was smaller a moment ago.
    fade = np.full(state_layout.onsets.shape[1], math.exp(-span / _ONSET))
    fade[1] = math.exp(-span / _SLIDE_ONSET)
    bank.signature -= state_layout.onsets
    bank.signature *= fade * kept[:, :, None]
    bank.signature += state_layout.onsets
    bank.score *= fade
    bank.information *= fade**2
    bank.link_score *= lasts
    bank.link_information *= lasts**2
