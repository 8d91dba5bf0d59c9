"""The innovation monitor: is the robot lost, and must the tracker search for it?"""

import math

import numpy as np

from uwb_pose.arrays import Ints, Real
from uwb_pose.errors import NoPoseError, Problem
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.motion import Move
from uwb_pose.snapshot.observability import require_anchors
from uwb_pose.tracking.correction import Innovation, Observed
from uwb_pose.tracking.initialization import GivenPose, initialize, is_overruled, with_kidnapping
from uwb_pose.tracking.mixture import CORRELATED, INCONSISTENT, SCATTER, Hypotheses
from uwb_pose.tracking.state import OFFSET, OWN_POSE, POSE, YAW, StateLayout, X, Y

_USUAL_NIS = 0.4  # nats a range that multipath alone can cost
_NIS_MEMORY = 1.0  # s
_CONFIRMING = 12  # ranges that all fit lower the accumulated NIS as much as that time does
_DOUBTFUL = 8.0  # nats
IMPLAUSIBLE = 0.35  # m of correlated error; a hypothesis that claims more may merely be lost
_MANY = 0.25  # of the links; so many outliers, taken for NLOS, leave no pose to trust
_INTERVAL = 0.25  # s between searches
_VAGUE, _VAGUE_YAW = 4.0, 1.0  # m and rad; past this sigma a linear filter cannot find its way back
_KEPT_YAW = 0.3  # rad; how well a heading is known that was learned in a wrong layout
_LEAP = 0.5  # m in one update
_NOTICE = 5.0  # s for which an event is reported
_SETTLED = 0.5  # of its prior sigma, that the offset has left once it is known
_MOVING = 0.02  # m/s; more than the noise of a parked robot's odometry


def accumulate_nis(bank: Hypotheses, found: Innovation, shortfall: Real, span: float) -> None:
    """Add what each hypothesis has just paid beyond the usual, and for NLOS that reads short."""
    count = found.tail_cost.shape[1]
    for row, paid in enumerate((found.tail_cost.sum(axis=1) + shortfall).tolist()):
        unusual = max(paid - _USUAL_NIS * count, 0)
        kept = math.exp(-span / _NIS_MEMORY - (not unusual) * count / _CONFIRMING)
        bank.nis[row] = kept * bank.nis.item(row) + unusual


def _anchors_in_error(bank: Hypotheses, state: StateLayout) -> int:
    """Count those with a large error in a link, in which a wrong place can hide."""
    errors = enumerate(bank.link_errors(state))
    return len({link // state.tag_count for link, error in errors if abs(error) > IMPLAUSIBLE})


def _most_in_error(bank: Hypotheses, state: StateLayout) -> bool:
    return 2 * _anchors_in_error(bank, state) > len(state.anchors)


def _mistook_radio(bank: Hypotheses, state: StateLayout) -> bool:
    """A short outlier at the start passes for a radio that reads short. Then all else is long."""
    return bank.mean.item(0, OFFSET) < -IMPLAUSIBLE and _most_in_error(bank, state)


class Relocalizer:
    def __init__(self, layout: Layout) -> None:
        self.given: GivenPose | None = None  # until it is used
        self._overruled_at = -math.inf  # s; when the ranges last contradicted a given pose
        self.count = 0  # of the times that a search has moved the pose
        self.broken_at = -math.inf  # s; when the track last began, leapt or did not fit
        self._position = 0j
        self.known: tuple[Hypotheses, StateLayout] | None = None  # when the ranges last fitted
        self._tags = layout.links.tag
        self.consistent = True
        self._searched_at = self._doubted_at = self._unfit_since = self._unfit_until = -math.inf

    def problems(self, time: float) -> list[Problem]:
        cause = "the ranges contradict the pose that was given, and have overruled it"
        overruled = Problem("pose_overruled", cause, "check that pose's frame, and the layout")
        return [overruled] if time < self._overruled_at + _NOTICE else []

    def is_lost(
        self, bank: Hypotheses, state: StateLayout, move: Move, heard: Ints, time: float
    ) -> bool:
        """Whether to start afresh. `heard` are the layout's links that have a recent range."""
        changed = self.given is not None if state.headed else self._shows_heading(move, heard)
        # A long spell that nothing fits spoils the heading, which two tags show anew.
        spoiled = self._unfit_since + _NIS_MEMORY < time <= self._unfit_until
        spoiled = (spoiled and state.tag_count > 1) or _mistook_radio(bank, state)
        changed |= spoiled and time > self._searched_at + _INTERVAL
        xx, yy, yaw = bank.covariance[0].diagonal()[POSE].tolist()
        return bool(changed or yaw > _VAGUE_YAW**2 or xx + yy > _VAGUE**2)

    def remember(self, bank: Hypotheses, state: StateLayout) -> None:
        """Keep the constants while the ranges fit."""
        if bank.nis.item(0) < 1 and not _anchors_in_error(bank, state):
            self.known = bank.take([0]), state

    def keep_heading(self, bank: Hypotheses) -> None:
        """Give the next start the best hypothesis's heading, unless another pose waits."""
        if not self.given and bank.pose_covariances(OWN_POSE)[1][YAW, YAW] < _KEPT_YAW**2:
            covariance = np.diag([_VAGUE, _VAGUE, _KEPT_YAW]) ** 2
            self.given = GivenPose(bank.mean[0, POSE].copy(), covariance)

    def is_doubtful(self, bank: Hypotheses, state: StateLayout, time: float) -> bool:
        unfit = bank.nis.item(0) > _DOUBTFUL or bank.noise.item(0, CORRELATED) > IMPLAUSIBLE**2
        return time - self._searched_at > _INTERVAL and (unfit or _most_in_error(bank, state))

    def observe(self, bank: Hypotheses, time: float) -> None:
        """Count a leap of the best hypothesis soon after a search, and judge its fit."""
        scatter = bank.noise.item(0, SCATTER) >= parameters.NLOS_MOST_SCATTER**2
        if bank.nis.item(0) >= INCONSISTENT or (scatter and bank.nlos[0].mean() >= _MANY):
            self._unfit_since = time if self.consistent else self._unfit_since
            # Gross outliers fit now and then, so a longer spell takes longer to end.
            self._unfit_until = time + min(time - self._unfit_since, _INTERVAL)
        self.consistent = time > self._unfit_until
        position = complex(bank.mean.item(0, X), bank.mean.item(0, Y))
        leapt = abs(position - self._position) > _LEAP and time < self._doubted_at + _NOTICE
        self.count, self._position = self.count + leapt, position
        if leapt or not self.consistent:
            self.broken_at = time

    def search(
        self,
        bank: Hypotheses,
        state: StateLayout,
        move: Move,
        ranges: Observed,
        time: float,
        *,
        lost: bool,
    ) -> tuple[Hypotheses, StateLayout] | None:
        """Add the hypotheses that fit the latest ranges, if those suffice; if `lost`, only them."""
        try:
            require_anchors(state.heard(ranges.link).links)
        except NoPoseError:
            return None
        self._searched_at = time
        if not lost:
            self._doubted_at = time
            # What the bank has learned since is bent by the ranges that did not fit.
            known = self.known and self.known[0].moved_to(state, self.known[1])
            start = known or Hypotheses.blank(state, bank.noise[:1])
            moved = initialize(start, state, move, ranges, same_radio=known is not None)
            return with_kidnapping(bank, moved, state, ranges).reduced(), state
        if (headed := self._shows_heading(move, state.link[ranges.link])) != state.headed:
            state = state.changed(state.anchors, headed=headed)
            bank, self.known = Hypotheses.blank(state, bank.noise[:1]), None
        elif _mistook_radio(bank, state):
            bank, self.known = Hypotheses.blank(state), None
        self.broken_at = time
        # Until its offset is known, a restart may stem from a mistake about the kind of radio.
        settled = bank.covariance.item(0, OFFSET, OFFSET) < _SETTLED**2 * state.prior.item(OFFSET)
        given = self.given if headed else None
        bank = initialize(bank, state, move, ranges, given, same_radio=settled).reduced()
        if given:
            self._overruled_at = time if is_overruled(bank, given) else -math.inf
            self.given = None
        return bank, state

    def _shows_heading(self, move: Move, heard: Ints) -> bool:
        """It takes two tags, or odometry and a move. A parked robot would find one by chance."""
        tags, wheels = self._tags[heard], move.wheels
        speed = abs(wheels.steady_velocity) + parameters.TURN_RADIUS * abs(wheels.steady_turn_rate)
        given = self.given is not None and move.has_wheels
        return speed > _MOVING or given or bool(np.count_nonzero(tags != tags[:1]))
