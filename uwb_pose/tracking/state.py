"""What the tracker estimates, and where each number stands in its state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.noise import correlation
from uwb_pose.models.range import Links, sight

X, Y, YAW = range(3)
# Velocity in the base frame. On an axis that a sensor drives, it is that sensor's error instead.
FORWARD, SIDEWAYS, TURN = range(3, 6)
HEIGHT, ANGLE, LEVER, SCALE, TURN_SCALE, TURN_BIAS, YAW_DRIFT, GYRO_SCALE, GYRO_BIAS = range(6, 15)
DELAY, OFFSET, SLOPE, CURVE = range(15, 19)
POSE, VELOCITY, MOTION, RADIO = slice(0, 3), slice(3, 6), slice(0, 15), slice(16, 19)
AXES, UP = 4, 3  # forward, sideways, turn and up; their states stand in a row from FORWARD
OWN_POSE = np.eye(3, MOTION.stop)  # picks the pose from the motion's states

HARMONICS = 2  # of each tag's pattern; finer ones pass for the correlated error
WIDE_ANGLE = 0.25  # rad; the prior of the angle of uncalibrated tags, see `estimate.py`
_CELL = 0.25  # m, within which the anchors' bearings hardly change
_TAG_SIZE, _ANCHOR_SIZE = 1 + 2 * HARMONICS, 3


class Heard(NamedTuple):
    """The parts of a state layout that belong to some of its links."""

    links: Links
    above: Floats
    bearing: BearingBias | None
    columns: Ints  # (m, terms), in the state
    entries: Ints  # the same in a Jacobian (m, n) that is flattened
    arm2: Floats  # m², from the base to each tag
    devices: Floats


class StateLayout:
    """The state for the active anchors, so that its size does not depend on the layout's.

    After the motion come the delay, the common offset, slope and curve; each tag's offset and
    harmonics; each anchor's offset and position error; each link's correlated error; and each
    link's NLOS bias. Without `headed` the yaw stays 0, and the tags are one point.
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
        self._layout, self._all_bearings, self.calibrated = layout, bearing, calibrated
        self.anchors, self.headed = list(anchors), headed  # rows of the layout's anchors
        self.tag_count = tags = len(layout.tag_ids)
        slot, tag = np.divmod(np.arange(len(anchors) * tags), tags)
        rows = np.array(anchors, dtype=np.int64)[slot]
        self.link: Ints = rows * tags + tag  # in the layout
        links = layout.links.select(self.link)
        self.links = links if headed else replace(links, tag=0 * links.tag)
        heights = layout.tag_positions[tag, 2] + layout.base_height
        self._above = layout.anchor_positions[rows, 2] - heights  # m, each anchor over its tag
        self.centre = complex(layout.links.tag[:tags].mean()) * headed  # of the tags
        self.unknown_arm = 0.0 if headed else float(np.abs(links.tag).max(initial=0))  # m
        self._bearing = bearing.select(self.link) if bearing and headed else None

        self._first_anchor = RADIO.stop + tags * _TAG_SIZE
        first_link = self._first_anchor + _ANCHOR_SIZE * len(anchors)
        self.size = first_link + 2 * len(slot)
        self.constants = slice(ANGLE, first_link)
        self.errors = slice(first_link, first_link + len(slot))
        self.biases = slice(self.errors.stop, self.size)
        tag_columns = np.arange(RADIO.stop, self._first_anchor).reshape(-1, _TAG_SIZE)
        anchor_columns = np.arange(self._first_anchor, first_link).reshape(-1, _ANCHOR_SIZE)
        self.anchor_offsets: Ints = anchor_columns[:, 0]
        self.patterns: Ints = tag_columns[:, 1:]  # pairs of real and imaginary parts
        # For each link, the columns of the terms that add up to its bias.
        self._columns: Ints = np.column_stack(
            [
                np.tile([OFFSET, SLOPE, CURVE], (len(slot), 1)),
                tag_columns[tag],
                anchor_columns[slot],
                np.arange(first_link, self.size).reshape(2, -1).T,
            ]
        )
        # What can be NLOS, as a row of its links: each anchor, each tag, and each link alone.
        whole = np.vstack([np.eye(len(anchors))[:, slot], np.eye(tags)[:, tag]])
        self.devices = np.vstack([whole, np.eye(len(slot))]) if tags > 1 else whole
        self.device_rate = np.full(len(self.devices), parameters.NLOS_PART_RATE)
        self.device_rate[: len(anchors)] = parameters.NLOS_RATE
        self.device_size = self.devices.sum(axis=1)
        # What can change gradually, as a column in the state: each axis, anchor and tag.
        self.onsets = np.zeros((self.size, AXES + len(whole)))
        self.onsets[FORWARD : FORWARD + AXES, :AXES] = np.diag([1, 1, headed, 1])
        self.onsets[self.biases, AXES:] = whole.T
        self.prior = self._prior_sigma() ** 2
        self._heard = lru_cache(64)(self._select)  # a radio sends the same few lists of links
        self._correlation = lru_cache(1)(self._correlation_in)

    def correlation(self, x: float, y: float) -> Floats:
        """Return the part that the links' correlated errors share, with the robot there."""
        return self._correlation(complex(x // _CELL + 0.5, y // _CELL + 0.5) * _CELL)

    def _correlation_in(self, cell: complex) -> Floats:
        return correlation(sight(self.links, cell, 0j)[1], self.links.tag_row)

    def heard(self, link: Ints) -> Heard:
        return self._heard(link.tobytes())

    def _select(self, key: bytes) -> Heard:
        link = np.frombuffer(key, np.int64)
        bearing = self._bearing and self._bearing.select(link)
        links, columns = self.links.select(link), self._columns[link]
        entries = (columns + self.size * np.arange(len(link))[:, None]).ravel()
        arm2, devices = (links.tag * links.tag.conj()).real, self.devices[:, link]
        return Heard(links, self._above[link], bearing, columns, entries, arm2, devices)

    def prior_covariance(self) -> Floats:
        """Return the constants' covariance.

        A first harmonic acts as a shift of its tag. Shifts that turn the tags together cannot be
        told from the angle, nor those that move them together from the lever, so they are left
        out. Only one tag keeps its sideways shift: it has odometry, which shows that.
        """
        covariance = np.diag(self.prior)
        tags, columns = self._layout.links.tag[: self.tag_count], self.patterns[:, :2].ravel()
        shifts = 1 + 0 * tags, 1j * (len(tags) > 1) + 0 * tags, 1j * (tags - tags.mean())
        for shift in (shift.view(float) for shift in shifts if shift.any()):
            share = np.outer(shift, shift) / shift.dot(shift)
            covariance[columns[:, None], columns] -= self.prior[columns[0]] * share
        return covariance

    def changed(self, anchors: Sequence[int], *, headed: bool) -> StateLayout:
        layout, calibrated = self._layout, self.calibrated
        return StateLayout(
            layout, self._all_bearings, anchors, calibrated=calibrated, headed=headed
        )

    def columns_in(self, old: StateLayout) -> Ints:
        """Return where each of this state's numbers stood in another; -1 for a new one."""
        slots = np.array([old.anchors.index(a) if a in old.anchors else -1 for a in self.anchors])
        parts = [np.arange(self._first_anchor)]
        of_links = (old.errors.start, self.tag_count), (old.biases.start, self.tag_count)
        for start, width in ((self._first_anchor, _ANCHOR_SIZE), *of_links):
            block = start + width * slots[:, None] + np.arange(width)
            parts.append(np.where(slots[:, None] < 0, -1, block).ravel())
        return np.concatenate(parts).astype(np.int64)

    def _prior_sigma(self) -> Floats:
        """Return the sigma of each constant, and 0 for the rest."""
        sigma, given = np.zeros(self.size), parameters
        uncalibrated = WIDE_ANGLE * (self.tag_count > 1)
        sigma[ANGLE] = self.headed * (given.TRAVEL_ANGLE if self.calibrated else uncalibrated)
        sigma[[HEIGHT, LEVER, DELAY]] = given.HEIGHT, given.LEVER, given.DELAY
        sigma[[SCALE, YAW_DRIFT]] = given.ODOMETRY_SCALE, given.YAW_DRIFT
        sigma[[TURN_SCALE, TURN_BIAS]] = given.TURN_SCALE, given.TURN_BIAS
        sigma[[GYRO_SCALE, GYRO_BIAS]] = given.GYRO_SCALE, given.GYRO_BIAS
        tag = [given.DEVICE_OFFSET, *[given.TAG_PATTERN * self.headed] * 2 * HARMONICS]
        anchor = [given.DEVICE_OFFSET, given.ANCHOR_POSITION, given.ANCHOR_POSITION]
        sigma[RADIO] = given.OFFSET, given.SLOPE, given.CURVE
        sigma[RADIO.stop : self.errors.start] = tag * self.tag_count + anchor * len(self.anchors)
        sigma[OFFSET : self.errors.start] *= given.CALIBRATED if self.calibrated else 1
        return sigma
