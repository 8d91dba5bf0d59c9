"""When the tracker must start afresh, and GN-ULS's watch over it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from uwb_pose.layout import Layout
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.correction import Observed
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.noise import CORRELATED
from uwb_pose.tracking.prediction import TURN_RADIUS, Move
from uwb_pose.tracking.start import expected_likelihood, start
from uwb_pose.tracking.state import MOTION, YAW, StateLayout, X, Y

_INTERVAL = 0.25  # s between looks for a robot that may be lost
_HIGH_NIS = 8.0  # nats
_GROSS_ERROR = 0.35  # m of correlated error; a hypothesis that claims more may merely be lost
_KIDNAPPED = 12.0  # nats that being kidnapped costs, besides the choice of the place
_VAGUE, _VAGUE_YAW = 4.0, 1.0  # m and rad; past this sigma a linear filter cannot find its way back
_ASTRAY = 0.3  # m against the odometry or across it, which shows that one tag's heading is wrong
_MOVING = 0.02  # m/s; more than the noise of a parked robot's odometry
_HINT = 15.0  # nats; enough to settle a tie, yet the other hypotheses live on
_HINT_REACH, _HINT_TURN = 1.0, 0.4  # m and rad


class Relocalizer:
    def __init__(self, layout: Layout) -> None:
        self.hint: tuple[float, float, float] | None = None  # x, y and yaw, until it is used
        self._tags = layout.links.tag
        self._looked_at = -math.inf

    def is_lost(self, bank: Hypotheses, state_layout: StateLayout, move: Move) -> bool:
        """Whether the hypotheses are past saving, or have a tie for the hint to settle."""
        tied = self.hint is not None and bank.spread(np.eye(3, MOTION.stop)).trace() > _HINT_TURN**2
        if state_layout.headed and not tied:
            self.hint = None
        xx, yy, yaw = bank.covariance[0].diagonal()[:3].tolist()
        astray = (
            state_layout.tag_count == 1
            and state_layout.headed
            and bank.sensor_disagreement[0, :2].max() > _ASTRAY
        )
        return bool(tied or astray or yaw > _VAGUE_YAW**2 or xx + yy > _VAGUE**2)

    def is_doubtful(self, bank: Hypotheses, time: float) -> bool:
        gross_outliers = bank.noise_variances.item(0, CORRELATED) > _GROSS_ERROR**2
        return (
            gross_outliers or bank.accumulated_nis.item(0) > _HIGH_NIS
        ) and time - self._looked_at > _INTERVAL

    def shows_heading(self, state_layout: StateLayout, move: Move, ranges: Observed) -> bool:
        """It takes two tags, or odometry and a move. A parked robot would find one by chance."""
        tags, wheels = self._tags[state_layout.link[ranges.link]], move.wheels
        speed = abs(wheels.steady_velocity) + TURN_RADIUS * abs(wheels.steady_turn_rate)
        hinted = self.hint is not None and move.has_wheels
        return speed > _MOVING or hinted or bool(np.count_nonzero(tags != tags[:1]))

    def afresh(
        self,
        known: Hypotheses,
        state_layout: StateLayout,
        move: Move,
        ranges: Observed,
        time: float,
    ) -> tuple[Hypotheses, StateLayout]:
        """Return the hypotheses of the latest ranges alone, and the state that they are told in."""
        self._looked_at = time
        if (headed := self.shows_heading(state_layout, move, ranges)) != state_layout.headed:
            state_layout = state_layout.changed(state_layout.anchors, headed=headed)
            known = replace(
                Hypotheses.blank(state_layout), noise_variances=known.noise_variances[:1]
            )
        x, y, yaw = self.hint or (math.inf, math.inf, 0.0)
        self.hint = None if headed else self.hint  # its yaw may yet be of use
        bank = start(known, state_layout, move, ranges, yaw)
        near = np.hypot(bank.mean[:, X] - x, bank.mean[:, Y] - y) < _HINT_REACH
        facing = np.abs(wrap_angle(bank.mean[:, YAW] - yaw)) < _HINT_TURN
        bank.weight += _HINT * near * (1 + facing)
        return bank.pruned(), state_layout

    def with_kidnapping(
        self, bank: Hypotheses, state_layout: StateLayout, move: Move, ranges: Observed, time: float
    ) -> Hypotheses:
        """Add the hypotheses in which the robot was kidnapped, and so its NIS is explained."""
        self._looked_at = time
        # A hypothesis that went astray has bent its constants to fit, so both are tried.
        candidates = start(bank, state_layout, move, ranges)
        candidates = candidates.joined(
            start(Hypotheses.blank(state_layout), state_layout, move, ranges)
        )
        candidates.weight += (
            bank.accumulated_nis[0] - _KIDNAPPED - expected_likelihood(bank, ranges)
        )
        return bank.joined(candidates).pruned()
