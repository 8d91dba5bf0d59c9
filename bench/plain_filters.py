"""The league's peers: what a user would write in an hour for one tag.

Each gets the range sigma that suits the drive best, and the one with odometry gets its first yaw.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from uwb_pose.analysis.scoring import compare
from uwb_pose.api import Layout, Odometry, Ranges, Trajectory, UwbPoseError
from uwb_pose.arrays import Floats

SIGMAS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # m
_HUBER, _GATE = 1.345, 3.0  # sigmas
_RESTART = 2.0  # s without a good estimate
_SAME_EPOCH = 0.005  # s

_Path = Iterator[tuple[float, float, float]]  # time, x, y


@dataclass(frozen=True, eq=False)
class _Epoch:
    """Each row is an anchor's x and y, its squared height over the tag, and the range."""

    time: float
    new: Floats
    recent: Floats  # the last row of each anchor that is still heard


def least_error(
    layout: Layout, ranges: Sequence[Ranges], odometry: Sequence[Odometry], truth: Trajectory
) -> float:
    """Return the mean error in cm of the best peer at its best sigma."""
    epochs = list(_epochs(layout, ranges))
    if odometry:
        arm = layout.tag_positions[0, :2]
        paths = [_odometry_ekf(epochs, sigma, odometry, arm, truth) for sigma in SIGMAS]
    else:
        paths = [
            peer(epochs, sigma) for peer in (_least_squares, _velocity_ekf) for sigma in SIGMAS
        ]

    def error(path: _Path) -> float:
        time, x, y = np.array(list(path)).reshape(-1, 3).T
        return float(compare(Trajectory(time, x, y, np.zeros(len(x))), truth).cm.mean())

    return min(map(error, paths))


def _epochs(layout: Layout, ranges: Sequence[Ranges]) -> Iterator[_Epoch]:
    links = layout.links
    geometry = np.c_[links.anchor.real, links.anchor.imag, links.height2].tolist()
    times = [batch.time for batch in ranges if ranges[0].anchor[0] in batch.anchor]
    if len(times) < 2:
        raise UwbPoseError("the drive is too short for the plain filters")
    stale = max(0.15, 1.5 * float(np.median(np.diff(times))))
    new, last = [], {}
    for batch, following in zip(ranges, [*(r.time for r in ranges[1:]), math.inf], strict=True):
        for link, measured in zip(layout.link_index(batch), batch.range, strict=True):
            new.append([*geometry[link], measured])
            last[link] = batch.time, new[-1]
        if following - batch.time > _SAME_EPOCH:
            recent = [row for time, row in last.values() if batch.time - time < stale]
            yield _Epoch(batch.time, np.array(new), np.array(recent))
            new = []


def _linearized(tag: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return the residuals and their Jacobian, for one row or several."""
    away = tag - rows[..., :2]
    distance = np.sqrt((away**2).sum(axis=-1) + rows[..., 2])
    return rows[..., 3] - distance, away / distance[..., None]


def _huber_fit(rows: Floats, sigma: float, tag: Floats) -> Floats:
    for _ in range(15):
        residual, jacobian = _linearized(tag, rows)
        weighted = jacobian.T / np.maximum(1, abs(residual) / (_HUBER * sigma))
        step = np.linalg.solve(weighted @ jacobian + 1e-8 * np.eye(2), weighted @ residual)
        length = math.hypot(*step)
        tag = tag + step / max(1, length / 2)  # 2 m at most
        if length < 1e-3:
            break
    return tag


def _first_fit(rows: Floats, sigma: float) -> Floats:
    """Start from the anchors' middle and from four sides, and keep the best."""
    sides = np.array([[0, 0.01], [1, 0], [-1, 0], [0, 1], [0, -1]]) * np.median(rows[:, 3])
    fits = [_huber_fit(rows, sigma, start) for start in rows[:, :2].mean(axis=0) + sides]
    return fits[int(np.argmin([abs(_linearized(tag, rows)[0]).sum() for tag in fits]))]


def _correct(mean: Floats, cov: Floats, residual: Floats, jacobian: Floats, sigma: float) -> bool:
    """Update in place, and return whether the range passed the gate."""
    variance = jacobian @ cov @ jacobian + sigma**2
    if passed := bool(abs(residual) <= _GATE * math.sqrt(variance)):
        gain = cov @ jacobian / variance
        mean += gain * residual
        cov -= variance * gain[:, None] * gain
    return passed


def _least_squares(epochs: Sequence[_Epoch], sigma: float) -> _Path:
    tag, last = np.zeros(2), -math.inf
    for epoch in (e for e in epochs if len(e.recent) >= 3):
        warm, last = epoch.time - last < _RESTART, epoch.time
        tag = _huber_fit(epoch.recent, sigma, tag) if warm else _first_fit(epoch.recent, sigma)
        yield epoch.time, tag[0], tag[1]


def _velocity_ekf(epochs: Sequence[_Epoch], sigma: float) -> _Path:
    """Constant velocity. It restarts when the gate has refused most ranges for a while."""
    mean, cov, passing = np.zeros(4), np.eye(4), 1.0
    last = last_good = -math.inf
    position, velocity = np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])
    shift = np.eye(4, k=2)
    for epoch in epochs:
        if epoch.time - last_good <= _RESTART:
            dt = epoch.time - last
            transition = np.eye(4) + dt * shift
            noise = dt**3 / 3 * position + dt**2 / 2 * (shift + shift.T) + dt * velocity
            mean, cov = transition @ mean, transition @ cov @ transition.T + noise
            for row in epoch.new:
                residual, slope = _linearized(mean[:2], row)
                passed = _correct(mean, cov, residual, np.append(slope, (0, 0)), sigma)
                passing = 0.9 * passing + 0.1 * passed
        elif len(epoch.recent) >= 3:
            mean = np.append(_first_fit(epoch.recent, sigma), (0, 0))
            cov, passing = sigma**2 * position + velocity, 1.0
        else:
            continue
        last = epoch.time
        if passing > 0.6:
            last_good = last
        yield last, mean[0], mean[1]


def _odometry_ekf(
    epochs: Sequence[_Epoch],
    sigma: float,
    odometry: Sequence[Odometry],
    arm: Floats,
    truth: Trajectory,
) -> _Path:
    first = next((i for i, epoch in enumerate(epochs) if len(epoch.recent) >= 3), None)
    if first is None:
        return
    time = np.array([epoch.time for epoch in epochs[first:]])
    wheels = Trajectory(*np.array([(o.time, o.x, o.y, o.yaw) for o in odometry]).T).at(time)
    steps = np.diff(np.c_[wheels.x, wheels.y, np.unwrap(wheels.yaw)], axis=0)
    yaw = truth.at(time[:1]).yaw[0]
    mean = np.append(_first_fit(epochs[first].recent, sigma) - _rotated(arm, yaw), yaw)
    cov = 0.03 * np.eye(3) + np.diag([sigma**2, sigma**2, 0])
    yield time[0], mean[0], mean[1]
    for epoch, step, wheel_yaw in zip(epochs[first + 1 :], steps, wheels.yaw[:-1], strict=True):
        dx, dy = _rotated(step[:2], mean[2] - wheel_yaw)
        way, transition = math.hypot(dx, dy), np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
        along, about = 0.0025 * way + 1e-5, 0.001 * (abs(step[2]) + way) + 1e-6
        mean += (dx, dy, step[2])
        cov = transition @ cov @ transition.T + np.diag([along, along, about])
        for row in epoch.new:
            lever = _rotated(arm, mean[2])
            residual, slope = _linearized(mean[:2] + lever, row)
            by_yaw = slope[1] * lever[0] - slope[0] * lever[1]
            _correct(mean, cov, residual, np.append(slope, by_yaw), sigma)
        yield epoch.time, mean[0], mean[1]


def _rotated(point: Floats, angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([cos * point[0] - sin * point[1], sin * point[0] + cos * point[1]])
