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
from uwb_pose.tracking import axes
from uwb_pose.tracking import nlos as blockage
from uwb_pose.tracking import transitions as events
from uwb_pose.tracking.active_anchors import Reach
from uwb_pose.tracking.correction import Innovation, Observed, correct, innovate
from uwb_pose.tracking.dead_reckoning import Gyro, Wheels
from uwb_pose.tracking.estimate import Estimate
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.learning import learn
from uwb_pose.tracking.mirror import Mirror
from uwb_pose.tracking.nlos import LEAST_EXCESS
from uwb_pose.tracking.noise import WHITE
from uwb_pose.tracking.prediction import Move, Odometer, predict, progress
from uwb_pose.tracking.range_buffer import RECENT, Inbox
from uwb_pose.tracking.relocalization import Lookout
from uwb_pose.tracking.sensor_watch import SensorWatch
from uwb_pose.tracking.state import POSE, Space

_REVIEW = 0.5  # s between second looks at silent links and at sensors that were found wrong


class Filter:
    """Takes measurements in order of time. `update` brings the stories up to them."""

    def __init__(
        self, layout: Layout, calibration: Calibration | None, *, odometry: bool, gyro: bool
    ) -> None:
        bearing = calibration.bearing_bias(layout) if calibration else None
        self._claimed = float(np.mean(calibration.linear(layout)[2] ** 2)) if calibration else 0.0
        self.space = Space(layout, bearing, calibrated=calibration is not None, headed=True)
        self.stories = Stories.blank(self.space)
        self.estimate: Estimate | None = None  # None until the ranges have given a start
        self.time = -math.inf  # of the stories
        self.jumped = False  # whether a waiting range may change what is trusted
        self.reach, self.lookout = Reach(layout.link_count), Lookout(layout)
        self.watch, self.mirror = SensorWatch(odometry=odometry, gyro=gyro), Mirror()
        self._layout, self._inbox, self._stalls = layout, Inbox(layout.link_count), Stalls()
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
            if self.space.headed:
                axes.follow_sensors(self.stories, before, move)
            travel = self._odometer.travel(self.stories.mean[0, POSE])
            self._renewals += progress(move.span, travel)
            predict(self.stories, self.space, move, travel)
        if self._inbox:
            try:
                started = self._take_ranges(started=started)
            except np.linalg.LinAlgError:  # absurd sizes, as from a layout in millimetres
                self.stories, started = Stories.blank(self.space), False
        self.estimate = self._in_use = None
        if started:
            trusted = self.reach.trusted[self.space.link]
            images = self.mirror.observe(self.stories, self.space, self._is_heard(), trusted)
            self.estimate = Estimate(self.stories, self.space, move, self._claimed, images)
            self.watch.observe(time, move, self.estimate)

    def move_to(self, time: float) -> Move:
        """Return the motion since the last update."""
        span = time - self.time if self.estimate else 0.0
        return Move(span, self._wheels.read(time), self._gyro.read(time))

    @property
    def in_use(self) -> tuple[int, tuple[Link, ...]]:
        """How many links the estimate rests on, and the links that it leaves out."""
        if self._in_use is None:
            link = self.space.link[self._is_heard()]
            left_out = link[~self.reach.trusted[link]].tolist()
            self._in_use = len(link) - len(left_out), tuple(map(self._layout.link, left_out))
        return self._in_use

    def _is_heard(self) -> Mask:
        """Which of the state's links have a recent range."""
        return self._inbox.heard_at[self.space.link] > self.time - RECENT

    def _hear(self, batch: Batch) -> None:
        late = self._stalls.is_late(batch.link.item(0) % self.space.tag_count, batch.time)
        if self._inbox.jumps(batch, self.stories.levels.item(0, WHITE)):
            if self._inbox and self.estimate and not self.jumped:
                self.update(batch.time)  # or the jump would be averaged away
            self.jumped = True
        elif late and len(batch.link) > 1:
            return
        self._inbox.add(batch)

    def _take_ranges(self, *, started: bool) -> bool:
        """Return whether there are stories now."""
        lookout, move, ranges = self.lookout, self._move, self._inbox.take(self.time)
        space = self.reach.admit(self.space, ranges, self._inbox, self.time)
        if space is not self.space:
            self.stories, self.space = self.stories.moved_to(space, self.space), space
        ranges = self.reach.placed(ranges)

        lost = not started or lookout.is_lost(self.stories, space, move)
        if not lost and not space.headed:
            lost = lookout.shows_heading(space, move, self._inbox.latest(space.link, self.time))
        if not lost and len(ranges.link):
            self._correct(ranges)
        if not (lost or lookout.is_doubtful(self.stories, self.time)):
            return True

        ranges = self._inbox.latest(space.link, self.time)
        try:
            require_anchors(space.links.select(ranges.link))
        except NoPoseError:
            return started
        if lost:
            self.stories, self.space = lookout.afresh(self.stories, space, move, ranges, self.time)
        else:
            self.stories = lookout.with_rivals(self.stories, space, move, ranges, self.time)
        best = self.stories.take([0])
        self._judge(best, innovate(best, self.space, move, ranges), ranges)
        self._odometer = Odometer(best.mean[0, POSE])
        return True

    def _correct(self, ranges: Observed) -> None:
        stories, space, move = self._reviewed(), self.space, self._move
        span = min(max(self.time - self._corrected_at, 1e-3), RECENT)
        fresh = self.reach.fresh[space.link[ranges.link]]
        found = innovate(stories, space, move, ranges)
        if born := events.rivals(stories, space, move, ranges, found, span=span, fresh=fresh):
            stories = stories.joined(born)
            found = innovate(stories, space, move, ranges)
        correct(stories, space, found)
        learn(stories, found, ranges.link, self._renewals)
        blockage.charge(stories, space, found, span)
        if len(stories) > 1:
            stories.weight += found.log_likelihood()
        self._judge(stories, found, ranges)
        self.stories = stories.pruned()

    def _reviewed(self) -> Stories:
        stories, space = self.stories, self.space
        if self.time - self._reviewed_at <= _REVIEW:
            return stories
        self._reviewed_at = self.time
        silent = ~self._is_heard()
        self.reach.fresh[space.link] |= silent
        for row in np.flatnonzero((stories.blocked & silent).any(axis=1)).tolist():
            blockage.clear(stories, space, row, stories.blocked[row] & silent)
        born = axes.regripped(stories, self._move, _REVIEW) if space.headed else None
        return stories.joined(born) if born else stories

    def _judge(self, stories: Stories, found: Innovation, ranges: Observed) -> None:
        """Note what the best story makes of each link. An error of centimetres is no fault."""
        reach, space, best = self.reach, self.space, stories.weight.argmax()
        link, excess = space.link[ranges.link], stories.mean[best, space.errors]
        reach.bias[link], reach.fresh[link] = found.bias[best], False
        reach.trusted[space.link] = ~stories.blocked[best] | (abs(excess) < LEAST_EXCESS)
        reach.trusted[link] &= ~found.outlier[best] | (abs(found.residual[best]) < LEAST_EXCESS)
        self._corrected_at, self._renewals = self.time, 0.0
