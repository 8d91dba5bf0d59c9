"""What the tracker estimates, and where each number stands in its state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models import motion
from uwb_pose.models.bias import BearingBias

X, Y, YAW = range(3)
# Velocity in the base frame. On an axis that a sensor drives, it is that sensor's error instead.
FORWARD, SIDEWAYS, TURN = range(3, 6)
ANGLE, LEVER, SCALE, TURN_SCALE, TURN_BIAS, YAW_DRIFT, GYRO_SCALE, GYRO_BIAS, TIME_OFFSET = range(
    6, 15
)
OFFSET, SLOPE = range(15, 17)
POSE, VELOCITY, MOTION = slice(0, 3), slice(3, 6), slice(0, 15)

HARMONICS = 2  # of each tag's pattern; finer ones pass for the correlated error
_TIME_OFFSET_PRIOR = 0.05  # s by which the odometry is stamped earlier than the ranges
WIDE_ANGLE = 0.25  # rad; see `estimate.py`
_SCALE_PRIOR = 0.015  # of the odometry's distance; in a small room only this holds the slope
_YAW_DRIFT_PRIOR = 0.02  # rad/m; wheels of unequal size


class _BiasPriors(NamedTuple):
    """Standard deviations, in metres but for the slope."""

    offset: float
    slope: float
    device: float  # a tag's or an anchor's own offset
    tag_pattern: float  # each of the first two harmonics
    anchor_pattern: float  # which is also what an error in its surveyed place looks like


_UNCALIBRATED = _BiasPriors(0.25, 0.03, 0.04, 0.035, 0.03)
_CALIBRATED = _BiasPriors(0.02, 0.001, 0.002, 0.001, 0.001)


class StateLayout:
    """The state for the active anchors, so that its size does not depend on the layout's.

    After the motion come the common offset and slope; each tag's offset and harmonics; each
    anchor's offset and pattern; and each link's correlated error. Without `headed` the yaw stays 0
    and the tags count as one point.
    """

    def __init__(
        self,
        layout: Layout,
        bearing: BearingBias | None,
        anchors: Sequence[int] = (),
        *,
        calibrated: bool,
        headed: bool,
    ) -> None:
        self._layout, self._bearing, self.calibrated = layout, bearing, calibrated
        self.anchors, self.headed = list(anchors), headed  # rows of the layout's anchors
        self.tag_count = tags = len(layout.tag_ids)
        slot, tag = np.divmod(np.arange(len(anchors) * tags), tags)
        self.link: Ints = np.array(anchors, dtype=np.int64)[slot] * tags + tag  # in the layout
        links = layout.links.select(self.link)
        self.links = links if headed else replace(links, tag=0 * links.tag)
        self.centre = complex(layout.links.tag[:tags].mean()) * headed  # of the tags
        self.unknown_arm = 0.0 if headed else float(np.abs(links.tag).max(initial=0))  # m
        self.bearing = bearing.select(self.link) if bearing and headed else None

        tag_size = 1 + 2 * HARMONICS
        self._first_anchor = SLOPE + 1 + tags * tag_size
        first_link = self._first_anchor + 3 * len(anchors)
        self.size = first_link + len(slot)
        self.errors = slice(first_link, self.size)
        # For each tag, the columns of its harmonics, as pairs of real and imaginary parts.
        self.patterns: Ints = SLOPE + 2 + tag_size * np.arange(tags)[:, None] + range(2 * HARMONICS)
        # For each link, the columns of the terms that add up to its bias.
        self.columns: Ints = np.column_stack(
            [
                np.tile([OFFSET, SLOPE], (len(slot), 1)),
                SLOPE + 1 + tag[:, None] * tag_size + np.arange(tag_size),
                self._first_anchor + 3 * slot[:, None] + np.arange(3),
                first_link + np.arange(len(slot)),
            ]
        )
        # What can be blocked, as a row of its links: each anchor, each tag, and each link alone.
        self.devices = np.vstack(
            [np.eye(len(anchors))[:, slot], np.eye(tags)[:, tag], np.eye(len(slot))]
        )
        # What can change gradually, as a column in the state: each velocity, anchor and tag.
        self.onsets = np.zeros((self.size, 3 + len(anchors) + tags))
        self.onsets[VELOCITY, :3] = np.diag([1, 1, headed])
        self.onsets[self.errors, 3:] = self.devices[: len(anchors) + tags].T
        self.prior = self._prior() ** 2

    def prior_covariance(self) -> Floats:
        """Return that of the constants.

        A first harmonic acts as a shift of its tag. Shifts that turn the tags together cannot be
        told from the angle, nor those that move them together from the lever, so they are left
        out. Only one tag keeps its sideways shift: it has odometry, which shows that.
        """
        covariance, tags = np.diag(self.prior), self._layout.links.tag[: self.tag_count]
        columns = self.patterns[:, :2].ravel()
        shifts = 1 + 0 * tags, 1j * (len(tags) > 1) + 0 * tags, 1j * (tags - tags.mean())
        for shift in (shift.view(float) for shift in shifts if shift.any()):
            share = np.outer(shift, shift) / shift.dot(shift)
            covariance[np.ix_(columns, columns)] -= self.prior[columns[0]] * share
        return covariance

    def changed(self, anchors: Sequence[int], *, headed: bool) -> StateLayout:
        layout, calibrated = self._layout, self.calibrated
        return StateLayout(layout, self._bearing, anchors, calibrated=calibrated, headed=headed)

    def columns_in(self, old: StateLayout) -> Ints:
        """Return where each of this state's numbers stood in another; -1 for a new one."""
        slots = np.array([old.anchors.index(a) if a in old.anchors else -1 for a in self.anchors])
        parts = [np.arange(self._first_anchor)]
        for start, width in ((self._first_anchor, 3), (old.errors.start, self.tag_count)):
            block = start + width * slots[:, None] + np.arange(width)
            parts.append(np.where(slots[:, None] < 0, -1, block).ravel())
        return np.concatenate(parts).astype(np.int64)

    def _prior(self) -> Floats:
        """Return the sigma of each constant. The pose, velocity and links' errors get 0."""
        sigma, bias = np.zeros(self.size), _CALIBRATED if self.calibrated else _UNCALIBRATED
        uncalibrated = WIDE_ANGLE * (self.tag_count > 1)
        sigma[ANGLE] = self.headed * (motion.ANGLE_PRIOR if self.calibrated else uncalibrated)
        sigma[LEVER], sigma[SCALE], sigma[YAW_DRIFT] = (
            motion.LEVER_PRIOR,
            _SCALE_PRIOR,
            _YAW_DRIFT_PRIOR,
        )
        sigma[TURN_SCALE], sigma[TURN_BIAS] = motion.TURN_SCALE_PRIOR, motion.TURN_BIAS_PRIOR
        sigma[GYRO_SCALE], sigma[GYRO_BIAS] = motion.GYRO_SCALE_PRIOR, motion.GYRO_BIAS_PRIOR
        sigma[TIME_OFFSET] = _TIME_OFFSET_PRIOR
        tags = [bias.device, *[bias.tag_pattern * self.headed] * 2 * HARMONICS] * self.tag_count
        anchors = [bias.device, bias.anchor_pattern, bias.anchor_pattern] * len(self.anchors)
        sigma[OFFSET : self.errors.start] = [bias.offset, bias.slope, *tags, *anchors]
        return sigma
