"""What the tracker's hypotheses say of the pose, at any moment since its last update."""

import cmath
import math
from functools import cached_property
from itertools import compress

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move, shift
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking import state as index
from uwb_pose.tracking.mixture import CORRELATED, WHITE, Hypotheses
from uwb_pose.tracking.prediction import rates, step
from uwb_pose.tracking.state import ANGLE, DELAY, OFFSET, OWN_POSE, POSE, VELOCITY, YAW, StateLayout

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
        self._errors = list(map(abs, compress(bank.link_errors(state), heard.tolist())))
        self.headed = state.headed
        self.white, self.correlated = bank.noise.item(0, WHITE), bank.noise.item(0, CORRELATED)
        self.driven: list[bool] = bank.driven[0, : index.UP].tolist()
        mean = bank.mean[0, : OFFSET + 1].tolist()
        self.position, self.yaw = complex(mean[index.X], mean[index.Y]), mean[YAW]
        self._mean_position, self._offset = bank.mean_position(), mean[OFFSET]
        self._angle, self._lever, self.delay = mean[ANGLE], mean[index.LEVER], mean[DELAY]
        self.rates = rates(move, mean, self.driven)  # the axle's velocity, and the turn rate
        # The state is at the odometry's time. A large delay is the radio's own, but a small one
        # may be either sensor's, and then the position is best known at the time of the ranges.
        self._back = self.delay * math.exp(-((max(self.delay, 0.0) / parameters.DELAY) ** 2))
        share, self._doubt = 0.0, 0.0
        if not state.calibrated and state.headed and state.tag_count > 1:
            share, self._doubt = _radios_share(self._angle, bank.covariance[0], self.driven)
        self._yaw_offset = share * self._angle  # rad, from the state's yaw to the published one
        self._published = OWN_POSE.copy()
        self._published[YAW, ANGLE] = share

    @property
    def sure_delay(self) -> float:
        """The delay of the ranges in seconds, or 0 while it is within three sigmas of that."""
        return float(self.delay * (self.delay**2 > 9 * self._bank.covariance.item(0, DELAY, DELAY)))

    @property
    def misfit(self) -> float:
        """The most, in metres, that is put down to the error of one link that is heard."""
        return max(self._errors, default=0.0)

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
    def _covariances(self) -> tuple[Floats, Floats]:
        own, spread = self._bank.pose_covariances(self._published)
        spread += self._images
        spread[YAW, YAW] += self._doubt
        return own, spread

    @property
    def spread(self) -> Floats:
        """What the other hypotheses and the images add to the covariance."""
        return self._covariances[1]

    @cached_property
    def covariance(self) -> Floats:
        own, spread = self._covariances
        return self._with_unseen(parameters.COVARIANCE_SCALE * own + spread, _UNSEEN_YAW)

    @cached_property
    def shared_covariance(self) -> Floats:
        """What unknown biases and other hypotheses add to any pose from uncalibrated ranges."""
        covariance, biases = self._bank.covariance[0], slice(OFFSET, self._state.errors.start)
        cross = covariance[biases, POSE]
        known = covariance[biases, biases] + _ROUNDING * np.eye(len(cross))
        shared: Floats = parameters.COVARIANCE_SCALE * cross.T @ np.linalg.solve(known, cross)
        shared += self._bank.pose_covariances(OWN_POSE)[1] + self._images
        return self._with_unseen(shared, parameters.TRAVEL_ANGLE)

    def _with_unseen(self, covariance: Floats, yaw: float) -> Floats:
        state, given, cap = self._state, parameters, parameters.NLOS_BIAS
        bias = given.SHARED_BIAS * max(abs(self._offset), given.OFFSET)
        shift = _UNSEEN_SHIFT**2 if state.calibrated else bias**2 / max(len(state.anchors), 1)
        errors = math.hypot(*(it if it < cap else cap for it in self._errors)) ** 2
        shift += given.SHARED_ERROR * self.correlated
        shift += given.SHARED_EXCESS * errors / max(len(self._errors), 1)
        shift += state.unknown_arm**2 / 2  # with no heading, the base may be on any side of the tag
        return widen(covariance, shift, yaw**2)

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
        position = self.position + span * velocity * cmath.rect(1.0, self.yaw)
        return position, cmath.rect(1.0, self.yaw + span * turn_rate)

    def after(self, move: Move) -> tuple[complex, float]:
        """Return the position and the yaw after a short further move."""
        chord, turn = step(move, self._move, self.rates, self.driven)
        chord, turn = chord - self.rates[0] * self._back, turn - self.rates[1] * min(self._back, 0)
        moved = shift(self.yaw, chord, turn, self._angle, self._lever).value
        return self._mean_position + moved, wrap_angle(self.yaw + self._yaw_offset + turn)


def widen(covariance: Floats, shift: float, yaw: float) -> Floats:
    """Add variances to a pose's covariance, in place."""
    for axis, variance in enumerate((shift, shift, yaw)):
        covariance[axis, axis] += variance
    return covariance


def _radios_share(angle: float, covariance: Floats, driven: list[bool]) -> tuple[float, float]:
    """Return how much of the angle to the direction of travel to add to the yaw, and the doubt.

    With no calibration the tags' patterns turn the yaw by about TRAVEL_ANGLE, and x is taken to be
    the direction of travel. A far larger angle is the robot's own. The filter's prior is wide
    enough for both, and narrowing it is the same as measuring an angle of 0 with the variance
    `narrowing`.
    """
    variance, with_yaw = covariance.item(ANGLE, ANGLE), covariance.item(YAW, ANGLE)
    usual = parameters.TRAVEL_ANGLE
    narrowing = 1 / (usual**-2 - index.WIDE_ANGLE**-2)
    kept = narrowing / (variance + narrowing)
    odds = index.WIDE_ANGLE / usual * math.sqrt(kept) * math.exp(-(angle**2) * kept / narrowing / 2)
    crabs = 0.0 if driven[0] else _CRABBING / (odds + _CRABBING)
    if crabs > 0.5 or not (driven[0] or driven[1]):
        return 0.0, usual**2 + (1 - crabs) * angle**2
    share = kept * (1 - with_yaw / narrowing)
    return share, (1 - share) ** 2 * narrowing + (crabs * angle) ** 2
