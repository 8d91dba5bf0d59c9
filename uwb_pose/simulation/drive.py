"""A robot on a figure of eight among the anchors, and what its radios and wheels report.

It sets off at once from the middle, and in one lap it passes both ends of the room and turns
about 270° to each side. That is the drive that a survey or a calibration needs.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.motion import Odometry
from uwb_pose.pose import Trajectory
from uwb_pose.radios.known import LINKTRACK
from uwb_pose.radios.radio import Radio
from uwb_pose.ranges import Ranges
from uwb_pose.settings import setting, validate
from uwb_pose.simulation.nlos import Multipath, Nlos, Walls
from uwb_pose.simulation.robot import dead_reckon

_FILL = 0.7  # how far out the path goes, of the way to the anchors' hull
_LEAST_REACH = 0.3  # m, so that anchors in a line still give a path
_BLOCK = 100  # poses that are worked out at once
_OUTLIER = (0.3, 3.0)  # m; a reflection only ever lengthens a range
# Each kind of error has random numbers of its own, so that it leaves the others alone.
_NLOS_STREAM, _ODOMETRY_STREAM, _OFFSET_STREAM, _WALL_STREAM, _MULTIPATH_STREAM = range(1, 6)


@dataclass(frozen=True)
class DriveSettings:
    rate: float = setting(
        50.0, "ranging cycles a second; if not given, the radio's", least=0.1, most=1000
    )
    speed: float = setting(0.5, "the robot's top speed in m/s; 0 parks it", least=0, most=100)
    noise: float = setting(0.03, "standard deviation of a range in m", least=0, most=100)
    bias: float = setting(0.02, "standard deviation of the links' offsets in m", least=0, most=100)
    outliers: float = setting(0.005, "fraction of ranges that read far too long", least=0, most=1)
    dropouts: float = setting(0.01, "fraction of ranges that are lost", least=0, most=1)
    seed: int = setting(0, "seed of the random numbers", least=0)
    blocked: float = setting(
        0.0, "fraction of the time that each anchor is blocked, by 0.3 to 1.5 m", least=0, most=1
    )
    multipath: float = setting(0.0, "standard deviation of lasting errors in m", least=0, most=100)
    walls: int = setting(0, "how many walls lengthen the paths that cross them", least=0, most=100)

    def __post_init__(self) -> None:
        validate(self)


class Drive:
    """Time counts from 0. The robot always faces the way it goes. `radio` brings its offsets."""

    def __init__(
        self, layout: Layout, settings: DriveSettings = DriveSettings(), radio: Radio = LINKTRACK
    ) -> None:
        self.layout, self.settings, self.radio = layout, settings, radio
        self._centre, self._along, self._across = _fit_eight(np.unique(layout.links.anchor))
        self._turn_rate = settings.speed / abs(self._along + 2 * self._across)

    @property
    def lap(self) -> float:
        """The seconds that one whole eight takes."""
        return math.tau / self._turn_rate if self._turn_rate else math.inf

    def truth(self, time: Floats) -> Trajectory:
        """Return the true poses."""
        phase = self._turn_rate * time
        position = self._centre + _eight(self._along, self._across, phase)
        velocity = self._along * np.cos(phase) + 2 * self._across * np.cos(2 * phase)
        return Trajectory(time, position.real, position.imag, np.angle(velocity))

    def poses(self, duration: float = math.inf) -> Iterator[Odometry]:
        """Yield the true pose at each ranging cycle."""
        for first in itertools.count(0, _BLOCK):
            truth = self.truth(np.arange(first, first + _BLOCK) / self.settings.rate)
            for pose in np.transpose([truth.time, truth.x, truth.y, truth.yaw]).tolist():
                if pose[0] >= duration:
                    return
                yield Odometry(*pose)

    def ranges(self, duration: float = math.inf) -> Iterator[Ranges]:
        """Yield each cycle's ranges. Every call gives the same ones."""
        return self.ranges_along(self.poses(duration))

    def odometry(self, duration: float = math.inf) -> Iterator[Odometry]:
        """Yield the dead-reckoned pose at each ranging cycle. Every call gives the same ones."""
        return self.odometry_along(self.poses(duration))

    def ranges_along(self, truth: Iterable[Odometry]) -> Iterator[Ranges]:
        """Yield a cycle's ranges for each true pose, on any path."""
        layout, settings, count = self.layout, self.settings, self.layout.link_count
        rng, links = np.random.default_rng(settings.seed), layout.links
        offset = rng.normal(0, settings.bias, count)
        by_anchor = self._rng(_OFFSET_STREAM).normal(*self.radio.offset, len(layout.anchor_ids))
        offset += by_anchor[layout.anchor_row]
        nlos = Nlos(len(layout.anchor_ids), settings.blocked, self._rng(_NLOS_STREAM))
        walls = Walls(settings.walls, links.anchor, self._rng(_WALL_STREAM))
        multipath = Multipath(count, settings.multipath, self._rng(_MULTIPATH_STREAM))
        for pose in truth:
            position, rotation = np.array([complex(pose.x, pose.y)]), np.exp([1j * pose.yaw])
            measured = predict(links, position, rotation)
            if settings.walls:
                measured += walls.nlos_bias(position + rotation * links.tag, links.anchor)
            if settings.multipath:
                measured += multipath.error(pose)
            measured += offset + rng.normal(0, settings.noise, count)
            measured += (rng.random(count) < settings.outliers) * rng.uniform(*_OUTLIER, count)
            measured += nlos.nlos_bias(pose.time)[layout.anchor_row]
            heard = rng.random(count) >= settings.dropouts
            yield Ranges(pose.time, layout.link_tag, layout.link_anchor, measured).select(heard)

    def odometry_along(self, truth: Iterable[Odometry]) -> Iterator[Odometry]:
        return dead_reckon(truth, self._rng(_ODOMETRY_STREAM))

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, stream])


def _eight(along: complex, across: complex, phase: Floats) -> Complexes:
    return np.asarray(along * np.sin(phase) + across * np.sin(2 * phase), complex)


def _fit_eight(anchors: Complexes) -> tuple[complex, complex, complex]:
    """Return the centre and the two half-axes of an eight that stays among the anchors."""
    centre = complex(anchors.mean())
    axis = complex(np.exp(0.5j * np.angle(((anchors - centre) ** 2).sum())))
    local = (anchors - centre) / axis
    length, width = (max(float(side.std()), 1e-3) for side in (local.real, local.imag))
    # Compare how far each reaches in every direction, with the anchors' spread made round.
    angles = np.linspace(0, math.tau, 180)
    directions = np.exp(-1j * angles)[:, None]
    room = ((local.real / length + 1j * local.imag / width) * directions).real.max(axis=1)
    scale = _FILL * float((room / (_eight(1, 1j, angles) * directions).real.max(axis=1)).min())
    along, across = (max(scale * side, _LEAST_REACH) for side in (length, width))
    return centre, along * axis, across * axis * 1j
