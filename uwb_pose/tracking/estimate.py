"""What the tracker's hypotheses say of the pose, at any moment since its last update."""

from __future__ import annotations

import cmath
import math
from functools import cached_property

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.models.motion import ANGLE_PRIOR, shift
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.nlos import is_credible
from uwb_pose.tracking.noise import CORRELATED, WHITE
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import (
    ANGLE,
    LEVER,
    MOTION,
    OFFSET,
    POSE,
    SLOPE,
    TIME_OFFSET,
    VELOCITY,
    WIDE_ANGLE,
    YAW,
    StateLayout,
    X,
    Y,
)

_INCONSISTENT = 25.0  # nats of accumulated NIS: four ranges that nothing explains
# Biases that links share look just like a shift or a turn of the robot, and leave no residual.
_TOGETHER = {True: 1.35, False: 1.6}  # on the variance, with and without a calibration
_UNSEEN_SHIFT = 0.005  # m, that a calibration leaves
_UNSEEN_YAW = {True: 0.006, False: 0.013}  # rad
_UNSEEN_BIAS = 0.26  # without one: each anchor's part in that shift, as a share of the common bias
_UNSEEN_TAG = 0.02  # m, by the pattern of one tag; those of several partly cancel
_TYPICAL_RANGE, _LEAST_BIAS = 4.0, 0.15  # m
_UNSEEN_SHARE = 0.25  # of the variance that a calibration is seen to miss
_ROUNDING = 1e-12  # m²; some shifts of the tags have no variance
_CRABBING = 0.02  # the share of robots without odometry that travel askew to their x axis


class Estimate:
    """The best hypothesis, with the others in its covariance. It holds until they change."""

    def __init__(
        self,
        bank: Hypotheses,
        state_layout: StateLayout,
        move: Move,
        claimed: float,
        images: Floats,
    ) -> None:
        """`claimed` is the mean variance that a calibration gives the ranges; 0 with none.

        `images` is the covariance that the pose's mirror images add.
        """
        self._hypotheses, self._state_layout, self._move, self._images = (
            bank,
            state_layout,
            move,
            images,
        )
        bias = abs(bank.mean.item(0, OFFSET) + _TYPICAL_RANGE * bank.mean.item(0, SLOPE))
        unseen = (_UNSEEN_BIAS * max(bias, _LEAST_BIAS)) ** 2 / len(state_layout.anchors)
        unseen += (_UNSEEN_TAG / state_layout.tag_count) ** 2
        self._unseen = _UNSEEN_SHIFT**2 if state_layout.calibrated else unseen
        self.headed = state_layout.headed
        self.consistent = bank.accumulated_nis.item(0) < _INCONSISTENT and is_credible(
            bank, state_layout
        )
        self.white, self.correlated = (
            bank.noise_variances.item(0, WHITE),
            bank.noise_variances.item(0, CORRELATED),
        )
        # In m².
        self.missed = (
            max((self.white - 1) * claimed + self.correlated, 0.0) * state_layout.calibrated
        )
        self.mirrored = bool(bank.mirrored[0])
        self.sensor_driven: list[bool] = bank.sensor_driven[0].tolist()
        x, y, self._yaw, self._angle, self._lever = bank.mean[0, [X, Y, YAW, ANGLE, LEVER]].tolist()
        self._time_offset: float = bank.mean.item(0, TIME_OFFSET)
        share, self._doubt = (0.0, 0.0)
        if not state_layout.calibrated and state_layout.prior[ANGLE]:
            share, self._doubt = _radios_share(
                self._angle, bank.covariance[0], wheels=self.sensor_driven[0]
            )
        self._yaw_offset = share * self._angle  # rad, from the state's yaw to the published one
        self._published = np.eye(3, MOTION.stop)
        self._published[YAW, ANGLE] = share
        self.position, self._rotation = complex(x, y), cmath.rect(1.0, self._yaw)

    @cached_property
    def rates(self) -> tuple[complex, float]:
        """The axle's velocity in its own frame, and the turn rate."""
        velocity, turn_rate = self._move.rates(
            self._hypotheses.mean[:1], self._hypotheses.sensor_driven[:1]
        )
        return velocity.item(), turn_rate.item()

    @cached_property
    def spread(self) -> Floats:
        """What the other hypotheses and the images add to the covariance."""
        spread = self._hypotheses.spread(self._published) + self._images
        spread[YAW, YAW] += self._doubt
        return spread

    @cached_property
    def covariance(self) -> Floats:
        published, motion = self._published, self._hypotheses.covariance[:, MOTION, MOTION]
        own: Floats = (
            published @ np.einsum("k,kij", self._hypotheses.shares(), motion) @ published.T
        )
        own *= _TOGETHER[self._state_layout.calibrated]
        # Without a heading, the base may be on any side of the tag.
        unseen = self._unseen + self._state_layout.unknown_arm**2 / 2 + _UNSEEN_SHARE * self.missed
        covariance: Floats = (
            own
            + self.spread
            + np.diag([unseen, unseen, _UNSEEN_YAW[self._state_layout.calibrated] ** 2])
        )
        return covariance

    @cached_property
    def shared_covariance(self) -> Floats:
        """What unknown biases and the other hypotheses add to any pose from uncalibrated ranges."""
        covariance, biases = (
            self._hypotheses.covariance[0],
            slice(OFFSET, self._state_layout.errors.start),
        )
        cross = covariance[biases, POSE]
        known = covariance[biases, biases] + _ROUNDING * np.eye(len(cross))
        shared: Floats = _TOGETHER[False] * cross.T @ np.linalg.solve(known, cross)
        shared += self._hypotheses.spread(np.eye(3, MOTION.stop)) + self._images
        return shared + np.diag([self._unseen, self._unseen, ANGLE_PRIOR**2])

    @cached_property
    def velocity(self) -> tuple[Floats, Floats]:
        """The base's forward and leftward speeds and turn rate, and their covariance."""
        velocity, turn_rate = self.rates
        velocity = (velocity + 1j * self._lever * turn_rate) * cmath.rect(
            1.0, self._angle - self._yaw_offset
        )
        covariance = self._hypotheses.covariance[0, VELOCITY, VELOCITY].copy()
        return np.array([velocity.real, velocity.imag, turn_rate]), covariance

    def roughly_after(self, span: float) -> tuple[complex, complex]:
        """Return the position and the state's rotation, had the rates held for so many seconds."""
        (velocity, turn_rate), rotation = self.rates, self._rotation
        return self.position + span * velocity * rotation, rotation * cmath.rect(
            1, span * turn_rate
        )

    def after(self, move: Move) -> tuple[complex, float]:
        """Return the position and the yaw after a short further move."""
        (velocity, turn_rate), then, span = self.rates, self._move, move.span
        chord, turn = velocity * span, turn_rate * span
        if self.sensor_driven[0] and move.has_wheels:
            chord += (
                move.wheels.chord
                - then.wheels.velocity * span
                - self._time_offset * move.wheels.speed_up
            )
        if self.sensor_driven[2] and move.has_turning:
            turn += move.turning.turn - then.turning.turn_rate * span
            turn -= self._time_offset * move.turning.turn_up * (not move.has_gyro)
        moved = shift(self._yaw, chord, turn, self._angle, self._lever).value
        return self.position + complex(moved), wrap_angle(self._yaw + self._yaw_offset + turn)


def _radios_share(angle: float, covariance: Floats, *, wheels: bool) -> tuple[float, float]:
    """Return how much of the angle to the direction of travel to add to the yaw, and the doubt.

    With no calibration the tags' patterns turn the yaw by about ANGLE_PRIOR, and x is taken to be
    the direction of travel. A far larger angle is the robot's own. The filter's prior is wide
    enough for both, and narrowing it is the same as measuring an angle of 0 with the variance
    `narrowing`.
    """
    variance, with_yaw = covariance.item(ANGLE, ANGLE), covariance.item(YAW, ANGLE)
    narrowing = 1 / (ANGLE_PRIOR**-2 - WIDE_ANGLE**-2)
    kept = narrowing / (variance + narrowing)
    odds = WIDE_ANGLE / ANGLE_PRIOR * math.sqrt(kept) * math.exp(-(angle**2) * kept / narrowing / 2)
    crabs = 0.0 if wheels else _CRABBING / (odds + _CRABBING)
    if crabs > 0.5:
        return 0.0, ANGLE_PRIOR**2 + (1 - crabs) * angle**2
    share = kept * (1 - with_yaw / narrowing)
    return share, (1 - share) ** 2 * narrowing + (crabs * angle) ** 2
