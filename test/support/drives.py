"""Made-up drives with the errors of real ones: biases, correlated errors, and blocked paths."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from uwb_pose.layout import Layout
from uwb_pose.models.range import sight
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import Ranges

CORNERS = {0: [0, 0, 2.0], 1: [8, 0, 2.2], 2: [8.3, 6, 1.9], 3: [-0.2, 6.2, 2.3]}
ONE_TAG = {0: [0.1, 0.05, 0.3]}
SIDE_BY_SIDE = {0: [0, 0.25, 0.3], 1: [0, -0.25, 0.3]}
IN_LINE = {0: [0.25, 0, 0.3], 1: [-0.25, 0, 0.3]}
DIAGONAL = {0: [0.2, 0.2, 0.3], 1: [-0.2, -0.2, 0.3]}


def through(waypoints, *, speed=0.6, rate=10):
    """A drive through complex waypoints, with rounded corners, that faces the way it goes."""
    waypoints = np.asarray(waypoints, complex)
    length = np.append(0, np.cumsum(np.abs(np.diff(waypoints))))
    time = np.arange(0, length[-1] / speed, 1 / rate)
    place = np.interp(speed * time, length, waypoints)
    x, y = (ndimage.gaussian_filter1d(it, rate, mode="nearest") for it in (place.real, place.imag))
    return Trajectory(time, x, y, np.unwrap(np.arctan2(np.gradient(y), np.gradient(x))))


def roam(seconds=120, *, centre=4 + 3j, size=3 + 2.2j, seed=0, rate=10, speed=0.6):
    """Loops both ways, within `size` of `centre`."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, seconds, 1 / rate)
    turn, (a, b) = speed / abs(size) * time, rng.uniform(0, 2 * np.pi, 2)
    x = centre.real + size.real * np.sin(turn * rng.uniform(0.6, 0.8) + a)
    y = centre.imag + size.imag * np.sin(turn * rng.uniform(1.2, 1.5) + b)
    return Trajectory(time, x, y, np.unwrap(np.arctan2(np.gradient(y), np.gradient(x))))


def hall(columns=10, rows=6, *, seed=0, tags=DIAGONAL):
    """Anchors about 12 m apart, and a drive up and down the aisles between them."""
    rng = np.random.default_rng(seed)
    grid = [(12 * i, 12 * j, 3) for j in range(rows) for i in range(columns)]
    anchors = dict(enumerate((grid + rng.uniform(-0.5, 0.5, (len(grid), 3))).tolist()))
    ends = [3, 12 * columns - 15]
    aisles = [x + 1j * (12 * j + 6) for j in range(rows - 1) for x in ends[:: (-1) ** j]]
    return Layout(anchors, tags), through(aisles, speed=1.0)


@dataclass
class Radio:
    offset: float = 0.15
    spread: float = 0.03  # of the anchors' offsets
    slope: float = 0.0
    white: float = 0.025
    correlated: float = 0.03
    pattern: float = 0.0
    blocked: float = 0.0  # the share of time, in spells of 4 s for each anchor
    reach: float = np.inf
    seed: int = 0  # of the devices

    def ranges(self, layout, path, seed=0):
        devices, rng = np.random.default_rng(self.seed), np.random.default_rng([self.seed, seed])
        anchors, place = len(layout.anchor_ids), path.x + 1j * path.y
        rotation = np.exp(1j * path.yaw)[:, None]
        distance, direction = sight(layout.links, place[:, None], rotation)
        measured = distance * (1 + self.slope) + self.offset
        measured += devices.normal(0, self.spread, anchors)[layout.anchor_row]
        for order in (1, 2):
            phase = np.exp(2j * np.pi * devices.random(len(layout.tag_ids)))[layout.links.tag_row]
            measured += self.pattern * (phase * (direction / rotation) ** order).real
        travel = np.hypot(np.abs(np.diff(place)), 0.5 * np.abs(np.diff(rotation[:, 0])))
        error = rng.normal(0, self.correlated, layout.link_count)
        for row, kept in zip(measured, np.exp(-np.append(0, travel) / 0.2), strict=True):
            error = kept * error + np.sqrt(1 - kept**2) * rng.normal(0, self.correlated, len(error))
            row += error + rng.normal(0, self.white, len(error))
        spell = ((path.time[:, None] - path.time[0]) / 4 + rng.random(anchors)).astype(int)
        shape = spell.max() + 1, anchors
        nlos_bias = (rng.random(shape) < self.blocked) * rng.uniform(0.3, 1.5, shape)
        measured += np.take_along_axis(nlos_bias, spell, 0)[:, layout.anchor_row]
        return [
            Ranges(time, layout.link_tag, layout.link_anchor, row).select(heard)
            for time, row, heard in zip(
                path.time.tolist(), measured, distance < self.reach, strict=True
            )
        ]


def odometry(path, *, scale=1.01, seed=0):
    """Dead reckoning in a frame of its own, with errors of scale, a drift and noise."""
    rng, yaw, span = np.random.default_rng(seed), np.unwrap(path.yaw), np.diff(path.time)
    chord = np.diff(path.x + 1j * path.y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    turn = 1.02 * np.diff(yaw) + 0.003 * span + rng.normal(0, 0.004 * np.sqrt(span))
    chord = scale * chord + rng.normal(0, 0.004 * np.sqrt(span))
    heading = 1 + np.append(0, np.cumsum(turn))
    place = 5 + np.append(0, np.cumsum(chord * np.exp(1j * (heading[:-1] + turn / 2))))
    table = np.array([path.time, place.real, place.imag, np.angle(np.exp(1j * heading))])
    return [Odometry(*row) for row in table.T.tolist()]


def gyro(path, *, seed=0):
    rate = np.gradient(np.unwrap(path.yaw), path.time)
    rate = rate + np.random.default_rng(seed).normal(0.01, 0.005, len(rate))
    return [TurnRate(*row) for row in zip(path.time.tolist(), rate.tolist(), strict=True)]
