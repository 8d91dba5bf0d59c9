"""A made-up drive as a trajectory, and as a file."""

import cmath
from dataclasses import replace

import numpy as np

from uwb_pose.formats.poses.files import write_poses
from uwb_pose.pose import Pose, Trajectory, wrap_angle

START = 1.7e9


def wander(duration=60.0, rate=50.0, *, start=START, delay=0.0):
    """A smooth drive that never repeats. Each pose is stamped `delay` late."""
    elapsed = np.arange(0, duration, 1 / rate)
    turn = np.exp(0.31j * elapsed), np.exp(-0.113j * elapsed), np.exp(0.577j * elapsed)
    place = 4 + 3j + 1.5 * turn[0] + 1.1 * turn[1] + 0.4 * turn[2]
    return Trajectory(start + elapsed + delay, place.real, place.imag, np.angle(np.gradient(place)))


def moved(path, x, y, yaw):
    """The same drive in a frame where the old one lies at x, y, yaw."""
    place = complex(x, y) + cmath.exp(1j * yaw) * (path.x + 1j * path.y)
    return replace(path, x=place.real, y=place.imag, yaw=wrap_angle(path.yaw + yaw))


def noisy(path, sigma=0.03, yaw_sigma=0.05):
    """The drive with noise, and the covariance that is true of it."""
    x, y, yaw = np.random.default_rng(1).normal(size=(3, len(path)))
    covariance = np.tile(np.diag([sigma, sigma, yaw_sigma]) ** 2, (len(path), 1, 1))
    yaw = wrap_angle(path.yaw + yaw_sigma * yaw)
    return Trajectory(path.time, path.x + sigma * x, path.y + sigma * y, yaw, covariance)


def part(path, rows):
    return Trajectory(path.time[rows], path.x[rows], path.y[rows], path.yaw[rows])


def save(file, path):
    covariance = np.zeros((len(path), 3, 3)) if path.covariance is None else path.covariance
    rows = zip(path.time, path.x, path.y, path.yaw, covariance, strict=True)
    write_poses(file, (Pose(*row, 24) for row in rows))
    return file
