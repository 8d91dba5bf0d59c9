"""The tracker: a bank of extended Kalman filters on raw ranges, odometry and turn rates."""

import math

import numpy as np

from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.layout_window import Witness
from uwb_pose.diagnosis.sensors import SensorMonitor, Tracked
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move
from uwb_pose.models.noise import renewals
from uwb_pose.motion import Motion, Odometry
from uwb_pose.ranges import Link
from uwb_pose.timeline.stalls import Stalls
from uwb_pose.tracking import modes
from uwb_pose.tracking.adaptation import Adaptation
from uwb_pose.tracking.ambiguity import Mirror, StartDoubt
from uwb_pose.tracking.correction import Innovation, Observed, correct, innovate
from uwb_pose.tracking.estimate import Estimate, widen
from uwb_pose.tracking.mixture import CORRELATED, WHITE, Hypotheses
from uwb_pose.tracking.prediction import predict
from uwb_pose.tracking.preintegration import Gyro, Wheels
from uwb_pose.tracking.range_buffer import RECENT, RangeBuffer
from uwb_pose.tracking.relocalization import Relocalizer, accumulate_nis
from uwb_pose.tracking.state import DELAY, HEIGHT, UP, StateLayout

_REVIEW = 0.5  # s between looks for the changes that take long to show
_OUTLIER = 3.5  # sigmas of a link's error, from which GN-ULS does better without its range


class Filter:
    """Takes measurements in order of time. `update` brings the hypotheses up to them."""

    def __init__(
        self, layout: Layout, calibration: Calibration | None, *, odometry: bool, gyro: bool
    ) -> None:
        bearing = calibration.bearing_bias(layout) if calibration else None
        self.state = StateLayout(layout, bearing, calibrated=calibration is not None, headed=True)
        self.bank = Hypotheses.blank(self.state)
        self.estimate: Estimate | None = None  # None until the ranges have given a start
        self.time = self.corrected_at = -math.inf  # of the hypotheses, and of their last ranges
        self.jumped = False  # whether a waiting range may change what is trusted
        # For each link of the layout, by the best hypothesis at its last range:
        self.bias = np.zeros(layout.link_count)  # m
        self.trusted = np.zeros(layout.link_count, dtype=bool)
        self.relocalizer, self.mirror, self._doubt = Relocalizer(layout), Mirror(), StartDoubt()
        self.sensors = SensorMonitor(len(layout.tag_ids), odometry=odometry, gyro=gyro)
        self._layout, self._buffer, self._stalls = layout, RangeBuffer(layout.link_count), Stalls()
        self._wheels, self._gyro, self._move = Wheels(), Gyro(), Move(0.0, None, None)
        self._adaptation, self._reviewed_at = Adaptation(), -math.inf
        self._travel = 0.0  # m since the last ranges
        self._heard = np.zeros(0, dtype=bool)  # which of the state's links have a recent range
        self._all_driven = False  # whether sensors carry the pose of every hypothesis
        self._in_use: tuple[int, tuple[Link, ...]] | None = None
        self.left_out: tuple[int, ...] = ()  # rows of the layout's anchors

    def take(self, measured: Batch | Motion) -> None:
        if isinstance(measured, Batch):
            for row in self.left_out:
                measured = measured.select(self._layout.anchor_row[measured.link] != row)
            if len(measured.link):
                self._hear(measured)
        elif isinstance(measured, Odometry):
            self._wheels.add(measured)
            self.sensors.hear("odometry", measured.time)
        else:
            self._gyro.add(measured)
            self.sensors.hear("gyro", measured.time)

    def update(self, time: float) -> None:
        """Advance to `time`, and take the ranges that wait."""
        started = self.estimate is not None
        self._predict(max(time, self.time))
        travel = self._travel * bool(self._buffer)
        try:
            started = self._take_ranges(started=started)
        except np.linalg.LinAlgError:  # absurd sizes, as from a layout in millimetres
            self.bank, self.relocalizer.known, started = Hypotheses.blank(self.state), None, False
        self.estimate, self._in_use = self._conclude(travel) if started else None, None
        self._all_driven = started and all(map(all, self.bank.driven[:, :UP].tolist()))

    def _conclude(self, travel: float) -> Estimate:
        """Sum the hypotheses up, and show the result to the monitors."""
        bank, state, heard, move = self.bank, self.state, self._heard, self._move
        self.relocalizer.observe(bank, self.time)
        if self.relocalizer.broken_at >= self.time:
            self._doubt.clear_travel = 0.0
        images = self.mirror.observe(bank, state, heard, self.trusted[state.link])
        widen(images, *self._doubt.observe(bank, state, heard, move.span, travel))
        it = Estimate(bank, state, move, heard, images)
        if state.headed:
            tracked = Tracked(it.position, it.yaw, *it.rates, it.driven, it.sure_delay)
            self.sensors.observe(move, tracked)
        return it

    def _correct(self, ranges: Observed) -> None:
        """Branch, correct and reduce."""
        bank, state, move = self.bank, self.state, self._move
        span = min(max(self.time - self.corrected_at, 1e-3), RECENT)
        fresh = self._buffer.fresh[state.link[ranges.link]]
        speed = self.estimate.speed if self.estimate else 0.0

        found = innovate(bank, state, move, ranges)
        if born := modes.branch(bank, state, move, ranges, found, span=span, fresh=fresh):
            bank = bank.joined(born)
            found = innovate(bank, state, move, ranges)

        correct(bank, state, found)
        self._adaptation.learn(
            bank, found, ranges.link, self._travel * np.count_nonzero(self._heard)
        )
        staying, shortfall = modes.charge_nlos(bank, state, span, speed)
        accumulate_nis(bank, found, shortfall, span)

        if len(bank) > 1:
            bank.weight += parameters.LIKELIHOOD_POWER * found.log_likelihood() - staying
        self._judge(bank, found, ranges)
        self.bank = bank.reduced()

    def leave_out(self, rows: tuple[int, ...]) -> None:
        """Go on without those anchors. What was learned from them is wrong, but for the heading."""
        if rows and set(rows) - set(self.left_out):
            if self.estimate and self.state.headed and self.state.tag_count == 1:
                self.relocalizer.keep_heading(self.bank)
            self.state = self.state.changed([], headed=True)
            self.bank, self.estimate = Hypotheses.blank(self.state), None
            self.relocalizer.known = None
            self._buffer = RangeBuffer(self._layout.link_count)
            self._all_driven = False
            self.trusted[:], self.sensors = False, self.sensors.afresh()
        self.left_out = rows

    def witness(self, time: float) -> Witness:
        """Say where the tags were at a recent time, for the layout monitor."""
        if (estimate := self.estimate) is None:
            return Witness(odometry=self._wheels.pose(time))
        position, rotation = estimate.roughly_after(time - self.time)
        odometry = self._wheels.pose(time - estimate.sure_delay)
        noise = math.sqrt(estimate.white) * self._buffer.sigma
        misfit = math.inf if self.sensors.objects else estimate.misfit
        centre, height = position + rotation * self.state.centre, self.bank.mean.item(0, HEIGHT)
        return Witness(centre, odometry, misfit, noise, height)

    @property
    def leans_on_ranges(self) -> bool:
        """Whether some wait for the next update, and no sensors carry the pose meanwhile."""
        return bool(self._buffer) and not self._all_driven

    def move_to(self, time: float) -> Move:
        """Return the motion since the last update."""
        span = time - self.time if self.estimate else 0.0
        return self.sensors.move(span, self._wheels.read(time), self._gyro.read(time))

    @property
    def in_use(self) -> tuple[int, tuple[Link, ...]]:
        """How many links the estimate rests on, and the links that it leaves out."""
        if self._in_use is None:
            link = self.state.link[self._heard]
            distrusted, tags = link[~self.trusted[link]].tolist(), self.state.tag_count
            count = len(link) - len(distrusted)
            distrusted += [row * tags + tag for row in self.left_out for tag in range(tags)]
            self._in_use = count, tuple(map(self._layout.link, sorted(distrusted)))
        return self._in_use

    def _predict(self, time: float) -> None:
        readings = self._wheels.read(time), self._gyro.read(time)
        self.sensors.compare(time, *readings)
        before = self._move
        move = self.sensors.move(time - self.time if self.estimate else 0.0, *readings)
        self.time, self._move, self.jumped = time, move, False
        self._wheels.mark(time)
        self._gyro.mark(time)
        delay = self.bank.mean.item(0, DELAY)
        if move.has_wheels:
            move.past = self._wheels.past(time, delay)
        if move.has_gyro:
            _, _, yaw, _, turn_rate = self._gyro.past(time, delay)
            move.past = move.past._replace(delay=delay, yaw=yaw, turn_rate=turn_rate)
        if self.estimate:
            if self.state.headed and before.can_drive != move.can_drive:
                modes.follow_sensors(self.bank, before, move)
            if len(self.bank) > 1:
                modes.charge_axes(self.bank, self.state, move)
            travel = move.span * self.estimate.speed
            self._travel += travel
            predict(self.bank, self.state, move, float(renewals(move.span, travel)))

    def _hear(self, batch: Batch) -> None:
        late = self._stalls.is_late(batch.link.item(0) % self.state.tag_count, batch.time)
        if self._buffer.jumps(batch, self.bank.noise.item(0, WHITE)):
            if self._buffer and self.estimate and not self.jumped:
                self.update(batch.time)  # or the jump would be averaged away
            self.jumped = True
        elif late and len(batch.link) > 1:
            return
        self.jumped |= self.state.headed and self.relocalizer.given is not None
        self._buffer.add(batch)

    def _take_ranges(self, *, started: bool) -> bool:
        """Return whether there are hypotheses now."""
        ranges, state = self._buffer.take(self.state, self.time)
        if state is not self.state:
            self.trusted[np.setdiff1d(self.state.link, state.link)] = False
            self.bank, self.state = self.bank.moved_to(state, self.state), state
        self._heard = self._buffer.heard_at[state.link] > self.time - RECENT
        if ranges is None:
            return started
        relocalizer, move, heard = self.relocalizer, self._move, state.link[self._heard]
        lost = (
            not started
            or self.sensors.astray
            or relocalizer.is_lost(self.bank, state, move, heard, self.time)
        )
        if not lost and len(ranges.link):
            if self.time - self._reviewed_at > _REVIEW:
                self._review()
            self._correct(ranges)
        if not (lost or relocalizer.is_doubtful(self.bank, state, self.time)):
            return True

        ranges = self._buffer.latest(state, self.time)
        if not (found := relocalizer.search(self.bank, state, move, ranges, self.time, lost=lost)):
            return started and not relocalizer.given
        before, (self.bank, self.state) = self.bank.mean[0], found
        self.sensors.forget_heading()
        if not np.array_equal(before, self.bank.mean[0]):
            best = self.bank.take([0])
            self._judge(best, innovate(best, self.state, move, ranges), ranges)
        return True

    def _review(self) -> None:
        bank, state, self._reviewed_at = self.bank, self.state, self.time
        if np.count_nonzero(silent := ~self._heard):
            self._buffer.fresh[state.link] |= silent
            for row in np.flatnonzero((bank.nlos & silent).any(axis=1)).tolist():
                modes.end_nlos(state, bank.nlos[row] & silent, bank, row)
        modes.widen_slope(bank, state)
        self.relocalizer.remember(bank, state)
        if born := modes.regripped(bank, state, self._move, _REVIEW):
            self.bank = bank.joined(born)

    def _judge(self, bank: Hypotheses, found: Innovation, ranges: Observed) -> None:
        """Note what the best hypothesis makes of each link. An error of centimetres is no fault."""
        state, best, least = self.state, int(bank.weight.argmax()), parameters.NLOS_LEAST
        link = state.link[ranges.link]
        (self.bias[link], own), self._buffer.fresh[link] = found.parts(best), False
        mean, correlated = bank.mean[best], bank.noise.item(best, CORRELATED)
        usual = mean[state.errors] ** 2 < max(_OUTLIER**2 * correlated, least**2)
        self.trusted[state.link] = usual & (abs(mean[state.biases]) < least)
        error = found.residual[best] + own
        expected = found.covariance[best].diagonal() / found.widening[best] + correlated
        self.trusted[link] &= error**2 < np.maximum(_OUTLIER**2 * expected, least**2)
        self.corrected_at, self._travel = self.time, 0.0
