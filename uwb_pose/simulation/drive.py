"""A robot on a figure of eight among the anchors, and the ranges that its radios read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.pose import Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.settings import setting, validate

_FILL = 0.7  # how far out the path goes, of the way to the anchors' hull
_LEAST_REACH = 0.3  # m, so that anchors in a line still give a path
_OUTLIER = (0.3, 3.0)  # m; a reflection only ever lengthens a range


@dataclass(frozen=True)
class DriveSettings:
    rate: float = setting(50.0, "ranging cycles a second", least=0.1, most=1000)
    speed: float = setting(0.5, "the robot's top speed in m/s; 0 parks it", least=0, most=100)
    noise: float = setting(0.03, "standard deviation of a range in m", least=0, most=100)
    bias: float = setting(0.02, "standard deviation of the links' offsets in m", least=0, most=100)
    outliers: float = setting(0.005, "fraction of ranges that read far too long", least=0, most=1)
    dropouts: float = setting(0.01, "fraction of ranges that are lost", least=0, most=1)
    seed: int = setting(0, "seed of the random numbers", least=0)

    def __post_init__(self) -> None:
        validate(self)


class Drive:
    """Time counts from 0. The robot always faces the way it goes."""

    def __init__(self, layout: Layout, settings: DriveSettings = DriveSettings()) -> None:
        self.layout, self.settings = layout, settings
        self._centre, self._along, self._across = _fit_eight(np.unique(layout.links.anchor))
        self._turn_rate = settings.speed / abs(self._along + 2 * self._across)

    def truth(self, time: Floats) -> Trajectory:
        """Return the true poses."""
        phase = self._turn_rate * time
        position = self._centre + _eight(self._along, self._across, phase)
        velocity = self._along * np.cos(phase) + 2 * self._across * np.cos(2 * phase)
        return Trajectory(time, position.real, position.imag, np.angle(velocity))

    def ranges(self, duration: float = math.inf) -> Iterator[Ranges]:
        """Yield each cycle's ranges. Every call gives the same ones."""
        layout, settings, count = self.layout, self.settings, self.layout.link_count
        rng = np.random.default_rng(settings.seed)
        offset = rng.normal(0, settings.bias, count)
        for cycle in itertools.count():
            time = cycle / settings.rate
            if time >= duration:
                return
            pose = self.truth(np.array([time]))
            measured = predict(layout.links, pose.x + 1j * pose.y, np.exp(1j * pose.yaw))
            measured += offset + rng.normal(0, settings.noise, count)
            measured += (rng.random(count) < settings.outliers) * rng.uniform(*_OUTLIER, count)
            heard = rng.random(count) >= settings.dropouts
            yield Ranges(time, layout.link_tag, layout.link_anchor, measured).select(heard)


def _eight(along: complex, across: complex, phase: Floats) -> Complexes:
    points: Complexes = np.asarray(along * np.sin(phase) + across * np.sin(2 * phase), complex)
    return points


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
