"""The tracker: one recursive filter on raw ranges, odometry and turn rates."""

from __future__ import annotations

import math

import numpy as np

from uwb_pose.arrays import Mask
from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import NoPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry
from uwb_pose.ranges import Link
from uwb_pose.snapshot.observability import require_anchors
from uwb_pose.timeline.stalls import Stalls
from uwb_pose.tracking import axes, nlos, transitions
from uwb_pose.tracking.active_anchors import ActiveAnchors
from uwb_pose.tracking.correction import Innovation, Observed, correct, innovate
from uwb_pose.tracking.dead_reckoning import Gyro, Wheels
from uwb_pose.tracking.estimate import Estimate
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.learning import learn
from uwb_pose.tracking.mirror import Mirror
from uwb_pose.tracking.nlos import LEAST_NLOS_BIAS
from uwb_pose.tracking.noise import WHITE
from uwb_pose.tracking.prediction import Move, Odometer, predict, progress
from uwb_pose.tracking.range_buffer import RECENT, RangeBuffer
from uwb_pose.tracking.relocalization import Relocalizer
from uwb_pose.tracking.sensor_watch import SensorWatch
from uwb_pose.tracking.state import POSE, StateLayout

_REVIEW = 0.5  # s between second looks at silent links and at sensors that were found wrong


class Filter:
    """Takes measurements in order of time. `update` brings the hypotheses up to them."""

    def __init__(
        self, layout: Layout, calibration: Calibration | None, *, odometry: bool, gyro: bool
    ) -> None:
        bearing = calibration.bearing_bias(layout) if calibration else None
        self._claimed = float(np.mean(calibration.linear(layout)[2] ** 2)) if calibration else 0.0
        self.state_layout = StateLayout(
            layout, bearing, calibrated=calibration is not None, headed=True
        )
        self.hypotheses = Hypotheses.blank(self.state_layout)
        self.estimate: Estimate | None = None  # None until the ranges have given a start
        self.time = -math.inf  # of the hypotheses
        self.jumped = False  # whether a waiting range may change what is trusted
        self.active_anchors, self.relocalizer = (
            ActiveAnchors(layout.link_count),
            Relocalizer(layout),
        )
        self.watch, self.mirror = SensorWatch(odometry=odometry, gyro=gyro), Mirror()
        self._layout, self._buffer, self._stalls = layout, RangeBuffer(layout.link_count), Stalls()
        self._wheels, self._gyro, self._move = Wheels(), Gyro(), Move(0.0, None, None)
        self._odometer, self._renewals = Odometer(np.zeros(3)), 0.0
        self._corrected_at = self._reviewed_at = -math.inf
        self._in_use: tuple[int, tuple[Link, ...]] | None = None

    def take(self, measured: Batch | Motion) -> None:
        if isinstance(measured, Batch):
            self._hear(measured)
        elif isinstance(measured, Odometry):
            self._wheels.add(measured)
            self.watch.hear("odometry", measured.time)
        else:
            self._gyro.add(measured)
            self.watch.hear("gyro", measured.time)

    def update(self, time: float) -> None:
        """Advance to `time`, and take the ranges that wait."""
        time, started = max(time, self.time), self.estimate is not None
        before, move = self._move, self.move_to(time)
        self.time, self._move, self.jumped = time, move, False
        self._wheels.mark(time)
        self._gyro.mark(time)
        if started:
            if self.state_layout.headed:
                axes.follow_sensors(self.hypotheses, before, move)
            travel = self._odometer.travel(self.hypotheses.mean[0, POSE])
            self._renewals += progress(move.span, travel)
            predict(self.hypotheses, self.state_layout, move, travel)
        if self._buffer:
            try:
                started = self._take_ranges(started=started)
            except np.linalg.LinAlgError:  # absurd sizes, as from a layout in millimetres
                self.hypotheses, started = Hypotheses.blank(self.state_layout), False
        self.estimate = self._in_use = None
        if started:
            trusted = self.active_anchors.trusted[self.state_layout.link]
            images = self.mirror.observe(
                self.hypotheses, self.state_layout, self._is_heard(), trusted
            )
            self.estimate = Estimate(
                self.hypotheses, self.state_layout, move, self._claimed, images
            )
            self.watch.observe(time, move, self.estimate)

    def move_to(self, time: float) -> Move:
        """Return the motion since the last update."""
        span = time - self.time if self.estimate else 0.0
        return Move(span, self._wheels.read(time), self._gyro.read(time))

    @property
    def in_use(self) -> tuple[int, tuple[Link, ...]]:
        """How many links the estimate rests on, and the links that it leaves out."""
        if self._in_use is None:
            link = self.state_layout.link[self._is_heard()]
            left_out = link[~self.active_anchors.trusted[link]].tolist()
            self._in_use = len(link) - len(left_out), tuple(map(self._layout.link, left_out))
        return self._in_use

    def _is_heard(self) -> Mask:
        """Which of the state's links have a recent range."""
        return self._buffer.heard_at[self.state_layout.link] > self.time - RECENT

    def _hear(self, batch: Batch) -> None:
        late = self._stalls.is_late(batch.link.item(0) % self.state_layout.tag_count, batch.time)
        if self._buffer.jumps(batch, self.hypotheses.noise_variances.item(0, WHITE)):
            if self._buffer and self.estimate and not self.jumped:
                self.update(batch.time)  # or the jump would be averaged away
            self.jumped = True
        elif late and len(batch.link) > 1:
            return
        self._buffer.add(batch)

    def _take_ranges(self, *, started: bool) -> bool:
        """Return whether there are hypotheses now."""
        relocalizer, move, ranges = self.relocalizer, self._move, self._buffer.take(self.time)
        state_layout = self.active_anchors.admit(self.state_layout, ranges, self._buffer, self.time)
        if state_layout is not self.state_layout:
            self.hypotheses, self.state_layout = (
                self.hypotheses.moved_to(state_layout, self.state_layout),
                state_layout,
            )
        ranges = self.active_anchors.placed(ranges)

        lost = not started or relocalizer.is_lost(self.hypotheses, state_layout, move)
        if not lost and not state_layout.headed:
            lost = relocalizer.shows_heading(
                state_layout, move, self._buffer.latest(state_layout.link, self.time)
            )
        if not lost and len(ranges.link):
            self._correct(ranges)
        if not (lost or relocalizer.is_doubtful(self.hypotheses, self.time)):
            return True

        ranges = self._buffer.latest(state_layout.link, self.time)
        try:
            require_anchors(state_layout.links.select(ranges.link))
        except NoPoseError:
            return started
        if lost:
            self.hypotheses, self.state_layout = relocalizer.afresh(
                self.hypotheses, state_layout, move, ranges, self.time
            )
        else:
            self.hypotheses = relocalizer.with_kidnapping(
                self.hypotheses, state_layout, move, ranges, self.time
            )
        best = self.hypotheses.take([0])
        self._judge(best, innovate(best, self.state_layout, move, ranges), ranges)
        self._odometer = Odometer(best.mean[0, POSE])
        return True

    def _correct(self, ranges: Observed) -> None:
        bank, state_layout, move = self._reviewed(), self.state_layout, self._move
        span = min(max(self.time - self._corrected_at, 1e-3), RECENT)
        fresh = self.active_anchors.fresh[state_layout.link[ranges.link]]
        found = innovate(bank, state_layout, move, ranges)
        if born := transitions.new_hypotheses(
            bank, state_layout, move, ranges, found, span=span, fresh=fresh
        ):
            bank = bank.joined(born)
            found = innovate(bank, state_layout, move, ranges)
        correct(bank, state_layout, found)
        learn(bank, found, ranges.link, self._renewals)
        nlos.charge(bank, state_layout, found, span)
        if len(bank) > 1:
            bank.weight += found.log_likelihood()
        self._judge(bank, found, ranges)
        self.hypotheses = bank.pruned()

    def _reviewed(self) -> Hypotheses:
        bank, state_layout = self.hypotheses, self.state_layout
        if self.time - self._reviewed_at <= _REVIEW:
            return bank
        self._reviewed_at = self.time
        silent = ~self._is_heard()
        self.active_anchors.fresh[state_layout.link] |= silent
        for row in np.flatnonzero((bank.blocked & silent).any(axis=1)).tolist():
            nlos.clear(bank, state_layout, row, bank.blocked[row] & silent)
        born = axes.regripped(bank, self._move, _REVIEW) if state_layout.headed else None
        return bank.joined(born) if born else bank

    def _judge(self, bank: Hypotheses, found: Innovation, ranges: Observed) -> None:
        """Note what the best hypothesis makes of each link. An error of centimetres is no fault."""
        active_anchors, state_layout, best = (
            self.active_anchors,
            self.state_layout,
            bank.weight.argmax(),
        )
        link, nlos_bias = state_layout.link[ranges.link], bank.mean[best, state_layout.errors]
        active_anchors.bias[link], active_anchors.fresh[link] = found.bias[best], False
        active_anchors.trusted[state_layout.link] = ~bank.blocked[best] | (
            abs(nlos_bias) < LEAST_NLOS_BIAS
        )
        active_anchors.trusted[link] &= ~found.outlier[best] | (
            abs(found.residual[best]) < LEAST_NLOS_BIAS
        )
        self._corrected_at, self._renewals = self.time, 0.0
