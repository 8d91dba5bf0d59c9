"""The tracker: one recursive filter on raw ranges, odometry and turn rates."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry
from uwb_pose.pose import wrap_angle
from uwb_pose.ranges import Link
from uwb_pose.timeline.stalls import Stalls
from uwb_pose.tracking import events
from uwb_pose.tracking.correction import Observed, correct, innovate, learn_noise
from uwb_pose.tracking.dead_reckoning import Gyro, Wheels
from uwb_pose.tracking.estimate import Estimate
from uwb_pose.tracking.inbox import Inbox
from uwb_pose.tracking.noise import WHITE
from uwb_pose.tracking.prediction import Move, predict, progress
from uwb_pose.tracking.sensor_watch import SensorWatch
from uwb_pose.tracking.start import expected_likelihood, start
from uwb_pose.tracking.state import POSE, YAW, Space, X, Y
from uwb_pose.tracking.stories import Stories

_RECENT = 1.5  # s for which a link's last range can serve a start; the slowest device needs 1
_OUT_OF_REACH = 10.0  # s of silence after which an anchor leaves the state
_MOST_ANCHORS = 24  # the nearest; an update costs the cube of their number
_LOOK_AROUND = 0.25  # s between looks for a lost robot
_REGRIP = 0.5  # s between tries of a sensor that was found wrong
_STRAINED = 8.0  # nats
_CARRIED = 12.0  # nats that being carried off costs, besides the choice of the place
_VAGUE, _VAGUE_YAW = 4.0, 1.0  # m and rad; past this sigma a linear filter cannot find its way back
_LEASH = 0.05  # m; a pose that stays this near has only jittered
_TURN_RADIUS = 0.3  # m; turning renews the errors as driving does
_BACKWARDS = 0.3  # m against the odometry, which shows that one tag's heading is flipped
_MOVING = 0.02  # m/s
_HINT = 15.0  # nats; enough to settle a tie, yet the rivals live on
_HINT_REACH = (1.0, 0.4)  # m and rad


class Filter:
    """Takes measurements in order of time. `update` brings the stories up to them."""

    def __init__(
        self, layout: Layout, calibration: Calibration | None, *, odometry: bool, gyro: bool
    ) -> None:
        bearing = calibration.bearing_bias(layout) if calibration else None
        self.space = Space(layout, bearing, calibrated=calibration is not None, headed=True)
        self.watch = SensorWatch(odometry=odometry, gyro=gyro)
        self.estimate: Estimate | None = None
        self.stories = Stories.blank(self.space)
        self.started = False
        self.time = -math.inf  # of the stories
        self.wheels, self.gyro = Wheels(), Gyro()
        self.bias = np.zeros(layout.link_count)  # m, by the best story, at each link's last range
        self.trusted = np.zeros(layout.link_count, dtype=bool)
        self.jumped = False  # whether a waiting range may change what is trusted
        self._layout, self._inbox = layout, Inbox(layout.link_count)
        self._stalls = Stalls()
        self._place = np.full(layout.link_count, -1)  # of each link in the state
        self._fresh = np.zeros(layout.link_count, dtype=bool)
        self._corrected_at = self._looked_at = self._regripped_at = self._admitted_at = -math.inf
        self.move = Move(0.0, None, None)  # the last
        self._leashed, self._renewals = np.zeros(3), 0.0
        self._in_use: tuple[int, tuple[Link, ...]] | None = None
        self._hint: tuple[float, float, float] | None = None

    def take(self, measured: Batch | Motion) -> None:
        if isinstance(measured, Batch):
            self._hear(measured)
        elif isinstance(measured, Odometry):
            self.wheels.add(measured)
            self.watch.hear("odometry", measured.time)
        else:
            self.gyro.add(measured)
            self.watch.hear("gyro", measured.time)

    @property
    def in_use(self) -> tuple[int, tuple[Link, ...]]:
        """How many links the estimate rests on, and the links that it leaves out."""
        if self._in_use is None:
            link = self.space.link[self._inbox.heard_at[self.space.link] > self.time - _RECENT]
            left_out = link[~self.trusted[link]].tolist()
            self._in_use = len(link) - len(left_out), tuple(map(self._layout.link, left_out))
        return self._in_use

    def _hear(self, batch: Batch) -> None:
        late = self._stalls.is_late(batch.link.item(0) % self.space.tag_count, batch.time)
        if self._inbox.jumps(batch, self.stories.levels.item(0, WHITE)):
            if self._inbox and self.started and not self.jumped:
                self.update(batch.time)  # or the jump would be averaged away
            self.jumped = True
        elif late and len(batch.link) > 1:
            return
        self._inbox.add(batch)

    def hint(self, x: float, y: float, yaw: float) -> None:
        self._hint = x, y, yaw

    def move_to(self, time: float) -> Move:
        return Move(
            time - self.time if self.started else 0.0, self.wheels.read(time), self.gyro.read(time)
        )

    def update(self, time: float) -> None:
        """Advance to `time`, and take the ranges that wait."""
        time = max(time, self.time)
        before, move = self.move, self.move_to(time)
        self.time, self.move, self.jumped = time, move, False
        self.wheels.mark(time)
        self.gyro.mark(time)
        if self.started:
            self._follow_sensors(before, move)
            travel = self._travel()
            self._renewals += progress(move.span, travel)
            predict(self.stories, self.space, move, travel)
        if self._inbox:
            ranges = self._admit(self._inbox.take(time))
            try:
                self._take_ranges(move, ranges)
            except np.linalg.LinAlgError:  # absurd sizes, as from a layout in millimetres
                self.stories, self.started, self.estimate = Stories.blank(self.space), False, None
        if self.started:
            bias = self.bias[self.space.link]
            self.estimate, self._in_use = Estimate(self.stories, self.space, move, bias), None
            self.watch.observe(time, move, self.estimate)

    def _take_ranges(self, move: Move, ranges: Observed) -> None:
        if not self.started or self._is_vague() or self._needs_hint():
            self._look_around(move, afresh=True)
        elif len(ranges.link):
            self._correct(move, ranges)
            if self.stories.strain[0] > _STRAINED and self.time - self._looked_at > _LOOK_AROUND:
                self._look_around(move, afresh=False)

    def _correct(self, move: Move, ranges: Observed) -> None:
        stories, space, link = self.stories, self.space, self.space.link[ranges.link]
        span = min(max(self.time - self._corrected_at, 1e-3), _RECENT)
        if self.time - self._regripped_at > _REGRIP:
            self._regripped_at = self.time
            # Nothing is known of a path that has been silent.
            silent = self._inbox.heard_at[space.link] < self.time - _RECENT
            self._fresh[space.link] |= silent
            for row in np.flatnonzero((stories.blocked & silent).any(axis=1)).tolist():
                events.clear(stories, space, row, stories.blocked[row] & silent)
            if space.headed and (born := events.regripped(stories, move, _REGRIP)):
                stories = stories.joined(born)
        found = innovate(stories, space, move, ranges)
        born = events.rivals(
            stories, space, move, ranges, found, span=span, fresh=self._fresh[link]
        )
        if born:
            stories = stories.joined(born)
            found = innovate(stories, space, move, ranges)
        correct(stories, space, found)
        learn_noise(stories, found, ranges.link, span, self._renewals)
        events.charge(stories, space, found, span)
        if len(stories) > 1:
            stories.weight += found.log_likelihood()
        best = int(stories.weight.argmax())
        self.bias[link], self._fresh[link] = found.bias[best], False
        self._judge(stories, best)
        self.trusted[link] &= ~found.outlier[best] | (
            abs(found.residual[best]) < events.LEAST_EXCESS
        )
        self.stories, self._corrected_at, self._renewals = stories.pruned(), self.time, 0.0

    def _look_around(self, move: Move, *, afresh: bool) -> None:
        """Let GN-ULS and its rivals say where the latest ranges alone put the robot."""
        ranges = self._inbox.latest(self.space.link, self.time, _RECENT)
        if len(np.unique(self.space.links.anchor[ranges.link])) < 3:
            return
        if (headed := self._shows_heading(ranges.link)) != self.space.headed:
            self.space, afresh = self.space.changed(self.space.anchors, headed=headed), True
            self.stories = replace(Stories.blank(self.space), levels=self.stories.levels[:1])
        stories = start(
            self.stories, self.space, move, ranges, self._hint[2] if self._hint else 0.0
        )
        if self._hint:
            self._follow_hint(stories, *self._hint)
        if not afresh:
            # A story that went astray has bent its constants to fit.
            stories = stories.joined(start(Stories.blank(self.space), self.space, move, ranges))
            stories.weight += self.stories.strain[0] - _CARRIED
            stories.weight -= expected_likelihood(self.stories, ranges)
            stories = self.stories.joined(stories)
        self.stories, self.started = stories.pruned(), True
        self._looked_at = self._corrected_at = self.time
        link, best = self.space.link[ranges.link], self.stories.take([0])
        self.bias[link], self._fresh[link] = innovate(best, self.space, move, ranges).bias[0], False
        self._judge(best, 0)
        self._leashed = best.mean[0, POSE]

    def _judge(self, stories: Stories, best: int) -> None:
        small = abs(stories.mean[best, self.space.errors]) < events.LEAST_EXCESS
        self.trusted[self.space.link] = small | ~stories.blocked[best]

    def _shows_heading(self, place: Ints) -> bool:
        """It takes two tags, or odometry on the move. A parked robot would only find one by chance."""
        tags, wheels = self._layout.links.tag[self.space.link[place]], self.move.wheels
        speed = abs(wheels.steady_velocity) + _TURN_RADIUS * abs(wheels.steady_turn_rate)
        hinted = self._hint is not None and self.move.has_wheels
        return speed > _MOVING or hinted or bool(np.count_nonzero(tags != tags[:1]))

    def _is_vague(self) -> bool:
        variance = self.stories.covariance[0].diagonal()
        if self.space.tag_count == 1 and self.stories.defiance[0, 0] > _BACKWARDS:
            return True
        if not self.space.headed:
            ranges = self._inbox.latest(self.space.link, self.time, _RECENT)
            if self._shows_heading(ranges.link):
                return True
        return bool(variance[YAW] > _VAGUE_YAW**2 or variance[X] + variance[Y] > _VAGUE**2)

    def _admit(self, ranges: Observed) -> Observed:
        """Give the anchors in reach a place in the state, and renumber the ranges to it."""
        if np.count_nonzero(self._place[ranges.link] < 0) and self._has_room():
            tags, old, inbox = self.space.tag_count, self.space, self._inbox
            rows = np.union1d(old.anchors, ranges.link // tags).astype(np.int64)
            rows = rows[inbox.heard_at.reshape(-1, tags)[rows].max(1) > self.time - _OUT_OF_REACH]
            nearest = inbox.last_range.reshape(-1, tags)[rows].min(axis=1).argsort()
            kept = np.sort(rows[nearest[:_MOST_ANCHORS]]).tolist()
            if kept != old.anchors:
                self.space = new = old.changed(kept, headed=old.headed)
                self.stories = self.stories.moved_to(new, old)
                self._fresh[new.link] |= self._place[new.link] < 0
                self._place[old.link], self.trusted[old.link] = -1, False
                self._place[new.link] = np.arange(len(new.link))
            self._admitted_at = self.time
        place = self._place[ranges.link]
        kept_rows = place >= 0
        return Observed(place[kept_rows], *(column[kept_rows] for column in ranges[1:]))

    def _has_room(self) -> bool:
        return len(self.space.anchors) < _MOST_ANCHORS or self.time > self._admitted_at + _RECENT

    def _follow_sensors(self, before: Move, move: Move) -> None:
        """A sensor that starts is believed, and one that stops leaves its axis to the ranges."""
        if np.count_nonzero(move.can_drive != before.can_drive) and self.space.headed:
            stories = self.stories
            events.release(stories, np.tile(~move.can_drive, (len(stories), 1)), before)
            stories.driven |= move.can_drive & ~before.can_drive

    def _travel(self) -> float:
        """Return the metres driven since the last call, by a point that trails the pose."""
        apart: Floats = self.stories.mean[0, POSE] - self._leashed
        apart[YAW] = wrap_angle(apart[YAW])
        x, y, yaw = apart.tolist()
        distance = math.hypot(x, y, _TURN_RADIUS * yaw)
        travel = max(distance - _LEASH, 0.0)
        if travel:
            self._leashed += apart * (travel / distance)
        return travel

    def _needs_hint(self) -> bool:
        """A hint is for a robot that has several places or headings to choose from."""
        known = self.estimate and self.estimate.spread.trace() < _HINT_REACH[1] ** 2
        if known and (self.space.headed or not self.move.has_wheels):
            self._hint = None
        return self._hint is not None

    def _follow_hint(self, stories: Stories, x: float, y: float, yaw: float) -> None:
        mean, self._hint = stories.mean, None
        near = np.hypot(mean[:, X] - x, mean[:, Y] - y) < _HINT_REACH[0]
        facing = np.abs(wrap_angle(mean[:, YAW] - yaw)) < _HINT_REACH[1]
        stories.weight += _HINT * near * (1 + facing)
