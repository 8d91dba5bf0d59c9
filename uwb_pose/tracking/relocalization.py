"""When the tracker must start afresh, and GN-ULS's watch over it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from uwb_pose.layout import Layout
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.correction import Observed
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.noise import LASTING
from uwb_pose.tracking.prediction import TURN_RADIUS, Move
from uwb_pose.tracking.start import expected_likelihood, start
from uwb_pose.tracking.state import MOTION, YAW, Space, X, Y

_INTERVAL = 0.25  # s between looks for a robot that may be lost
_STRAINED = 8.0  # nats
_RUBBISH = 0.35  # m of lasting error; a story that claims more may merely be lost
_CARRIED = 12.0  # nats that being carried off costs, besides the choice of the place
_VAGUE, _VAGUE_YAW = 4.0, 1.0  # m and rad; past this sigma a linear filter cannot find its way back
_ASTRAY = 0.3  # m against the odometry or across it, which shows that one tag's heading is wrong
_MOVING = 0.02  # m/s; more than the noise of a parked robot's odometry
_HINT = 15.0  # nats; enough to settle a tie, yet the rivals live on
_HINT_REACH, _HINT_TURN = 1.0, 0.4  # m and rad


class Lookout:
    def __init__(self, layout: Layout) -> None:
        self.hint: tuple[float, float, float] | None = None  # x, y and yaw, until it is used
        self._tags = layout.links.tag
        self._looked_at = -math.inf

    def is_lost(self, stories: Stories, space: Space, move: Move) -> bool:
        """Whether the stories are past saving, or have a tie for the hint to settle."""
        tied = (
            self.hint is not None and stories.spread(np.eye(3, MOTION.stop)).trace() > _HINT_TURN**2
        )
        if space.headed and not tied:
            self.hint = None
        xx, yy, yaw = stories.covariance[0].diagonal()[:3].tolist()
        astray = space.tag_count == 1 and space.headed and stories.defiance[0, :2].max() > _ASTRAY
        return bool(tied or astray or yaw > _VAGUE_YAW**2 or xx + yy > _VAGUE**2)

    def is_doubtful(self, stories: Stories, time: float) -> bool:
        rubbish = stories.levels.item(0, LASTING) > _RUBBISH**2
        return (
            rubbish or stories.strain.item(0) > _STRAINED
        ) and time - self._looked_at > _INTERVAL

    def shows_heading(self, space: Space, move: Move, ranges: Observed) -> bool:
        """It takes two tags, or odometry and a move. A parked robot would find one by chance."""
        tags, wheels = self._tags[space.link[ranges.link]], move.wheels
        speed = abs(wheels.steady_velocity) + TURN_RADIUS * abs(wheels.steady_turn_rate)
        hinted = self.hint is not None and move.has_wheels
        return speed > _MOVING or hinted or bool(np.count_nonzero(tags != tags[:1]))

    def afresh(
        self, known: Stories, space: Space, move: Move, ranges: Observed, time: float
    ) -> tuple[Stories, Space]:
        """Return the stories of the latest ranges alone, and the state that they are told in."""
        self._looked_at = time
        if (headed := self.shows_heading(space, move, ranges)) != space.headed:
            space = space.changed(space.anchors, headed=headed)
            known = replace(Stories.blank(space), levels=known.levels[:1])
        x, y, yaw = self.hint or (math.inf, math.inf, 0.0)
        self.hint = None if headed else self.hint  # its yaw may yet be of use
        stories = start(known, space, move, ranges, yaw)
        near = np.hypot(stories.mean[:, X] - x, stories.mean[:, Y] - y) < _HINT_REACH
        facing = np.abs(wrap_angle(stories.mean[:, YAW] - yaw)) < _HINT_TURN
        stories.weight += _HINT * near * (1 + facing)
        return stories.pruned(), space

    def with_rivals(
        self, stories: Stories, space: Space, move: Move, ranges: Observed, time: float
    ) -> Stories:
        """Add the stories in which the robot was carried off, and so the strain was needless."""
        self._looked_at = time
        # A story that went astray has bent its constants to fit, so both are tried.
        rivals = start(stories, space, move, ranges)
        rivals = rivals.joined(start(Stories.blank(space), space, move, ranges))
        rivals.weight += stories.strain[0] - _CARRIED - expected_likelihood(stories, ranges)
        return stories.joined(rivals).pruned()
