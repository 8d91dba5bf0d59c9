"""Simulated small installations, with biases, correlated errors, NLOS and poor odometry."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import signal

from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import (
    EstimatorSettings,
    Layout,
    Odometry,
    Pose,
    Position,
    Ranges,
    Tracker,
    TurnRate,
)
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.models.range import sight
from uwb_pose.pose import Trajectory, wrap_angle
from uwb_pose.simulation.nlos import crosses

TWO_TAGS = {0: [0.22, 0.05, 0.3], 1: [-0.2, -0.1, 0.3]}
ONE_TAG = {0: [0.15, 0.0, 0.3]}
# The anchors, and the half-sides of the floor that the robot keeps to.
ROOMS: dict[str, tuple[dict[int, list[float]], complex]] = {
    "four": (
        {0: [-4.5, -3, 2], 1: [4.4, -3.2, 2.3], 2: [4.5, 3, 1.9], 3: [-4.2, 3.1, 2.2]},
        3.5 + 2.2j,
    ),
    "three": ({0: [-4.5, -3, 2], 1: [4.5, -2.6, 2.3], 2: [0.5, 4.2, 2]}, 2.8 + 1.8j),
    "corridor": ({i: [7.0 * i - 21, 1.4 * (-1) ** i, 2.4] for i in range(7)}, 17 + 0.7j),
    "hall": ({i: [10.0 * (i % 4) - 15, 9.0 * (i // 4) - 9, 3.5] for i in range(12)}, 13 + 8j),
}
_STEP = 0.01  # s
_BURST_SECONDS, _BURST_METRES = 0.4, 0.3  # the means of a burst of multipath


@dataclass(frozen=True)
class Scene:
    room: str = "four"
    tags: int = 2
    seed: int = 0
    duration: float = 40.0
    speed: float = 0.5  # m/s
    drive: str = "rolling"  # or "stop and go", "mecanum"
    rate: float = 25.0  # cycles a second
    singly: bool = False  # one range at a time
    reach: float = 16.0  # m
    noise: float = 0.025  # m, white
    correlated: float = 0.04  # m
    offset: float = 0.15  # m
    spread: float = 0.03  # m, of the anchors' own offsets
    slope: float = 0.01
    pattern: float = 0.02  # m, by the bearing from the tag
    nlos: float = 0.0  # the share of the time, for each anchor
    growth: float = 0.0  # s that an NLOS bias takes to grow
    walls: int = 0  # how many; the robot drives through them
    bursts: float = 0.0  # of multipath, a second on each link
    outliers: float = 0.0  # the share of the ranges that are gross outliers

    @cached_property
    def layout(self) -> Layout:
        return Layout(ROOMS[self.room][0], TWO_TAGS if self.tags == 2 else ONE_TAG)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def truth(self) -> Trajectory:
        """A robot that steers for one random goal after another."""
        rng, half = self._rng(0), ROOMS[self.room][1]

        def spot() -> complex:
            return complex(rng.uniform(-1, 1) * half.real, rng.uniform(-1, 1) * half.imag)

        place, goal, heading, rows = spot(), spot(), rng.uniform(-np.pi, np.pi), []
        heading = cmath.phase(goal - place) if self.room == "corridor" else heading
        speed = turn = 0.0
        abrupt = self.drive == "stop and go"
        time = np.arange(0, self.duration, _STEP)
        for _ in time:
            if abs(goal - place) < (0.15 if abrupt else 0.7):
                goal = spot()
            off = wrap_angle(cmath.phase(goal - place) - heading)
            wanted = self.speed * (abs(off) < 0.2 if abrupt else max(math.cos(off), 0.3))
            most = (2.0 if abrupt else 0.4) * _STEP
            speed += min(max(wanted - speed, -most), most)
            wanted = 2 * self.speed * min(max((4 if abrupt else 1.5) * off, -1), 1)
            turn += min(max(wanted - turn, -3 * most), 3 * most)
            heading += turn * _STEP
            place += speed * _STEP * cmath.exp(1j * heading)
            rows.append((place.real, place.imag, heading))
        x, y, yaw = np.array(rows).T
        if self.drive == "mecanum":
            yaw = yaw[0] + 1.5 * np.sin(0.2 * time + rng.uniform(0, 6))
        return Trajectory(time, x, y, wrap_angle(yaw))

    @cached_property
    def ranges(self) -> list[Ranges]:
        layout, rng, links = self.layout, self._rng(1), self.layout.links
        count = layout.link_count
        time = np.arange(0, self.duration - 1 / self.rate, 1 / self.rate)[:, None]
        time = time + self.singly * np.arange(count) / count / self.rate
        pose = self.truth.at(time)
        rotation = np.exp(1j * pose.yaw)
        distance, direction = sight(links, pose.x + 1j * pose.y, rotation)
        offsets = rng.normal(self.offset, self.spread, len(layout.anchor_ids))[layout.anchor_row]
        patterns = rng.normal(0, self.pattern, (self.tags, 4)).view(complex)[links.tag_row]
        bearing = direction / rotation
        measured = distance * (1 + self.slope) + offsets + rng.normal(0, self.noise, time.shape)
        measured += (patterns[:, 0] * bearing + patterns[:, 1] * bearing**2).real
        measured += self._correlated(pose, rng) + self._nlos_bias(time[:, 0])[:, layout.anchor_row]
        measured += self._wall_bias(pose.x + 1j * pose.y + rotation * links.tag)
        measured += self._multipath(time[:, 0]) + self._gross_outliers(len(time))
        every = (
            Ranges(row[0], layout.link_tag, layout.link_anchor, values).select(heard)
            for row, values, heard in zip(
                time.tolist(), measured, distance < self.reach, strict=True
            )
        )
        if not self.singly:
            return list(every)
        return [
            Ranges(time[i, j], layout.link_tag[[j]], layout.link_anchor[[j]], measured[i, [j]])
            for i, j in np.argwhere(distance < self.reach)
        ]

    def _correlated(self, pose: Trajectory, rng: np.random.Generator) -> Floats:
        """Errors that are renewed every 0.3 m of the way."""
        steps = np.abs(np.diff(pose.x[:, 0] + 1j * pose.y[:, 0], prepend=np.nan))
        steps += 0.2 * np.abs(wrap_angle(np.diff(pose.yaw[:, 0], prepend=np.nan)))
        cell = 200 + (np.nancumsum(steps) / 0.01).astype(int)
        kept = np.exp(-0.01 / 0.3)
        white = rng.normal(0, self.correlated, (cell[-1] + 1, pose.x.shape[1]))
        errors: Floats = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, axis=0)[cell]
        return errors

    def _nlos_bias(self, time: Floats) -> Floats:
        """Spells of 2 to 6 s in which an anchor reads 0.3 to 1.5 m long."""
        rng, bias = self._rng(2), np.zeros((len(time), len(self.layout.anchor_ids)))
        for column in bias.T if self.nlos else ():
            start = -20.0
            while (start := start + rng.exponential(4 / self.nlos - 4)) < self.duration:
                length, size = rng.uniform(2, 6), rng.uniform(0.3, 1.5)
                grown = np.clip((time - start) / (self.growth or 1e-9), 0, 1)
                column += size * grown * (time < start + length)
                start += length
        return bias

    def _wall_bias(self, tags: Complexes) -> Floats:
        """Each wall is 1.5 to 4 m long, and adds 0.25 to 1.2 m to the paths that cross it."""
        rng, half, bias = self._rng(5), ROOMS[self.room][1], np.zeros(tags.shape)
        for _ in range(self.walls):
            middle = complex(rng.uniform(-1, 1) * half.real, rng.uniform(-1, 1) * half.imag)
            arm = rng.uniform(0.75, 2) * cmath.exp(1j * rng.uniform(0, np.pi))
            bias += rng.uniform(0.25, 1.2) * crosses(tags, self.layout.links.anchor, middle, arm)
        return bias

    def _multipath(self, time: Floats) -> Floats:
        """Short bursts in which one link reads long. They give the errors a long tail."""
        rng, bias = self._rng(6), np.zeros((len(time), self.layout.link_count))
        for column in bias.T:
            for start in rng.uniform(0, self.duration, rng.poisson(self.bursts * self.duration)):
                during = (time >= start) & (time < start + rng.exponential(_BURST_SECONDS))
                column += rng.exponential(_BURST_METRES) * during
        return bias

    def _gross_outliers(self, cycles: int) -> Floats:
        rng, shape = self._rng(7), (cycles, self.layout.link_count)
        return (rng.random(shape) < self.outliers) * rng.uniform(0, 10, shape)

    @cached_property
    def odometry(self) -> list[Odometry]:
        rng, truth = self._rng(3), self.truth.at(np.arange(0, self.duration - _STEP, 0.04))
        yaw = np.unwrap(truth.yaw)
        chord = np.diff(truth.x + 1j * truth.y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
        chord = chord * rng.normal(1, 0.02) + rng.normal(0, 0.0008, len(chord))
        turn = np.diff(yaw) * rng.normal(1, 0.03) + rng.normal(0.0002, 0.0008, len(chord))
        heading = 2 + np.cumsum(turn)
        place = 5 - 3j + np.cumsum(chord * np.exp(1j * (heading - turn / 2)))
        columns = truth.time[1:], place.real, place.imag, wrap_angle(heading)
        return [Odometry(*row) for row in np.array(columns).T.tolist()]

    @cached_property
    def gyro(self) -> list[TurnRate]:
        rate = np.gradient(np.unwrap(self.truth.yaw), _STEP)
        rate = 1.01 * rate + self._rng(4).normal(0.01, 0.005, len(rate))
        return [TurnRate(*row) for row in np.array([self.truth.time, rate]).T[::2].tolist()]

    def kidnapped(self, at: float) -> tuple[list[Ranges], list[Odometry], Scene]:
        """Return the ranges and odometry of a robot that is lifted into another scene, and that."""
        other = self.but(seed=self.seed + 50)
        ranges = [r for r in self.ranges if r.time < at] + [r for r in other.ranges if r.time >= at]
        before = [o for o in self.odometry if o.time < at]
        return ranges, before + seen_from(other.odometry[len(before) :], before[-1]), other

    def track(
        self,
        ranges: Sequence[Ranges] | None = None,
        *,
        odometry: Iterable[Odometry] | Literal[True] = (),
        gyro: Iterable[TurnRate] | Literal[True] = (),
        **settings: Any,
    ) -> tuple[list[Pose | Position], Tracker]:
        """Return the estimates and the tracker. `odometry=True` and `gyro=True` are the scene's."""
        tracker = Tracker(self.layout, estimator=EstimatorSettings(**settings))
        estimates = tracker.locate(
            ranges or self.ranges,
            odometry=self.odometry if odometry is True else odometry,
            gyro=self.gyro if gyro is True else gyro,
        )
        return list(estimates), tracker

    def figures(
        self, estimates: Iterable[Pose | Position], start: float = 0.0, end: float = np.inf
    ) -> dict[str, float]:
        """Score the poses of a span of time."""
        poses = [p for p in estimates if isinstance(p, Pose) and start <= p.time < end]
        truth = self.truth.at(
            self.truth.time[(self.truth.time >= start) & (self.truth.time <= end)]
        )
        return score(compare(Trajectory.from_poses(poses), truth), cell=0.5)

    def position_errors(self, estimates: Iterable[Pose | Position]) -> tuple[Floats, Floats]:
        """Return the times of the estimates, and how many metres each is off."""
        time, x, y = np.array([(e.time, e.x, e.y) for e in estimates]).T
        true = self.truth.at(time)
        return time, np.hypot(x - true.x, y - true.y)

    def but(self, **changes: Any) -> Scene:
        return replace(self, **changes)


def seen_from(odometry: Sequence[Odometry], start: Odometry) -> list[Odometry]:
    """Return the same steps in the frame in which they begin at the pose `start`."""
    first = odometry[0]
    turn = np.exp(1j * (start.yaw - first.yaw))
    places = [
        complex(start.x, start.y) + turn * complex(o.x - first.x, o.y - first.y) for o in odometry
    ]
    return [
        Odometry(o.time, place.real, place.imag, wrap_angle(o.yaw - first.yaw + start.yaw))
        for o, place in zip(odometry, places, strict=True)
    ]
