"""What the tracker's hypotheses say of the pose, at any moment since its last update."""

import cmath
import math
from functools import cached_property

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move, shift
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.mixture import CORRELATED, WHITE, Hypotheses
from uwb_pose.tracking.prediction import rates
from uwb_pose.tracking.state import (
    ANGLE,
    DELAY,
    LEVER,
    MOTION,
    OFFSET,
    POSE,
    UP,
    VELOCITY,
    WIDE_ANGLE,
    YAW,
    StateLayout,
    X,
    Y,
)

# Errors that links share look just like a shift or a turn of the robot, and leave no residual.
_UNSEEN_SHIFT = 0.005  # m, that a calibration leaves
_UNSEEN_YAW = 0.014  # rad
_ROUNDING = 1e-12  # m²; some shifts of the tags have no variance
_CRABBING = 0.02  # the share of robots without odometry that travel askew to their x axis


class Estimate:
    """The best hypothesis, with the others in its covariance. It holds until they change."""

    def __init__(
        self, bank: Hypotheses, state: StateLayout, move: Move, heard: Mask, images: Floats
    ) -> None:
        """`heard` marks the links with a recent range. `images` is for places the bank lacks."""
        self._bank, self._state, self._move, self._images = bank, state, move, images
        self._heard = heard
        self.headed = state.headed
        self.white, self.correlated = bank.noise.item(0, WHITE), bank.noise.item(0, CORRELATED)
        self.driven: list[bool] = bank.driven[0, :UP].tolist()
        mean = bank.mean[0].tolist()
        self.position, self._yaw = complex(mean[X], mean[Y]), mean[YAW]
        self._pull = bank.pull()
        self._angle, self._lever, self.delay = mean[ANGLE], mean[LEVER], mean[DELAY]
        self.rates = rates(move, bank.mean[0], self.driven)  # the axle's velocity, the turn rate
        share, self._doubt = 0.0, 0.0
        if not state.calibrated and state.headed and state.tag_count > 1:
            share, self._doubt = _radios_share(self._angle, bank.covariance[0], self.driven)
        self._yaw_offset = share * self._angle  # rad, from the state's yaw to the published one
        self._published = np.eye(3, MOTION.stop)
        self._published[YAW, ANGLE] = share

    @property
    def sure_delay(self) -> float:
        """The delay of the ranges in seconds, or 0 while it is within three sigmas of that."""
        return float(self.delay * (self.delay**2 > 9 * self._bank.covariance.item(0, DELAY, DELAY)))

    @property
    def misfit(self) -> float:
        """The most, in metres, that is put down to the error of one link that is heard."""
        state, mean = self._state, self._bank.mean[0]
        return float(abs(mean[state.errors] + mean[state.biases])[self._heard].max(initial=0))

    @cached_property
    def speed(self) -> float:
        """How fast the tags surely move, in m/s. A parked robot's jitter does not count."""
        (velocity, turn_rate), radius = self.rates, parameters.TURN_RADIUS
        doubts = self._bank.covariance[0].diagonal()[VELOCITY].tolist()
        squares = velocity.real**2, velocity.imag**2, turn_rate**2
        sure = [
            max(v - doubt * (not on), 0)
            for v, doubt, on in zip(squares, doubts, self.driven, strict=True)
        ]
        return math.sqrt(sure[0] + sure[1] + radius**2 * sure[2])

    @cached_property
    def spread(self) -> Floats:
        """What the other hypotheses and the images add to the covariance."""
        spread = self._bank.spread(self._published) + self._images
        spread[YAW, YAW] += self._doubt
        return spread

    @cached_property
    def covariance(self) -> Floats:
        bank, published = self._bank, self._published
        own = np.einsum("k,kij", bank.shares(), bank.covariance[:, MOTION, MOTION])
        own = parameters.COVARIANCE_SCALE * published @ own @ published.T
        covariance: Floats = own + self.spread + self._unseen(_UNSEEN_YAW)
        return covariance

    @cached_property
    def shared_covariance(self) -> Floats:
        """What unknown biases and other hypotheses add to any pose from uncalibrated ranges."""
        covariance, biases = self._bank.covariance[0], slice(OFFSET, self._state.errors.start)
        cross = covariance[biases, POSE]
        known = covariance[biases, biases] + _ROUNDING * np.eye(len(cross))
        shared: Floats = parameters.COVARIANCE_SCALE * cross.T @ np.linalg.solve(known, cross)
        shared += self._bank.spread(np.eye(3, MOTION.stop)) + self._images
        return shared + self._unseen(parameters.TRAVEL_ANGLE)

    def _unseen(self, yaw: float) -> Floats:
        state, mean, given = self._state, self._bank.mean[0], parameters
        bias = max(abs(mean.item(OFFSET)), given.OFFSET)
        shift = (
            _UNSEEN_SHIFT**2
            if state.calibrated
            else (given.SHARED_BIAS * bias) ** 2 / max(len(state.anchors), 1)
        )
        errors = np.minimum(
            (mean[state.errors] + mean[state.biases])[self._heard] ** 2, given.NLOS_BIAS**2
        )
        shift += given.SHARED_ERROR * self.correlated
        shift += given.SHARED_EXCESS * errors.sum() / max(len(errors), 1)
        shift += state.unknown_arm**2 / 2  # with no heading, the base may be on any side of the tag
        return np.diag([shift, shift, yaw**2])

    @cached_property
    def velocity(self) -> tuple[Floats, Floats]:
        """The base's forward and leftward speeds and turn rate, and their covariance."""
        velocity, turn_rate = self.rates
        velocity += 1j * self._lever * turn_rate
        velocity *= cmath.rect(1.0, self._angle - self._yaw_offset)
        covariance = self._bank.covariance[0, VELOCITY, VELOCITY].copy()
        return np.array([velocity.real, velocity.imag, turn_rate]), covariance

    def roughly_after(self, span: float) -> tuple[complex, complex]:
        """Return the position and the state's rotation, had the rates held for so many seconds."""
        (velocity, turn_rate), span = self.rates, span - self.delay
        position = self.position + span * velocity * cmath.rect(1.0, self._yaw)
        return position, cmath.rect(1.0, self._yaw + span * turn_rate)

    def after(self, move: Move) -> tuple[complex, float]:
        """Return the position and the yaw after a short further move."""
        (velocity, turn_rate), then, span = self.rates, self._move, move.span
        # The state is at the odometry's time. A large delay is the radio's own, but a small one
        # may be either sensor's, and then the position is best known at the time of the ranges.
        back = self.delay * math.exp(-((max(self.delay, 0.0) / parameters.DELAY) ** 2))
        chord, turn = velocity * (span - back), turn_rate * (span - min(back, 0.0))
        if self.driven[0] and move.has_wheels:
            chord += move.wheels.chord - then.wheels.velocity * span
        if self.driven[2] and move.has_turning:
            turn += move.turning.turn - then.turning.turn_rate * span
        moved = shift(self._yaw, chord, turn, self._angle, self._lever).value
        position = self.position + self._pull + complex(moved)
        return position, wrap_angle(self._yaw + self._yaw_offset + turn)


def _radios_share(angle: float, covariance: Floats, driven: list[bool]) -> tuple[float, float]:
    """Return how much of the angle to the direction of travel to add to the yaw, and the doubt.

    With no calibration the tags' patterns turn the yaw by about TRAVEL_ANGLE, and x is taken to be
    the direction of travel. A far larger angle is the robot's own. The filter's prior is wide
    enough for both, and narrowing it is the same as measuring an angle of 0 with the variance
    `narrowing`.
    """
    variance, with_yaw = covariance.item(ANGLE, ANGLE), covariance.item(YAW, ANGLE)
    usual = parameters.TRAVEL_ANGLE
    narrowing = 1 / (usual**-2 - WIDE_ANGLE**-2)
    kept = narrowing / (variance + narrowing)
    odds = WIDE_ANGLE / usual * math.sqrt(kept) * math.exp(-(angle**2) * kept / narrowing / 2)
    crabs = 0.0 if driven[0] else _CRABBING / (odds + _CRABBING)
    if crabs > 0.5 or not (driven[0] or driven[1]):
        return 0.0, usual**2 + (1 - crabs) * angle**2
    share = kept * (1 - with_yaw / narrowing)
    return share, (1 - share) ** 2 * narrowing + (crabs * angle) ** 2
