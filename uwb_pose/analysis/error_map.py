"""The Cramér-Rao bound over a floor, at the worst heading of each spot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.models.range import Links, linearize
from uwb_pose.radios.linktrack.protocol import NEAREST
from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.observability import invert_information

_HEADINGS = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
_CHUNK = 10_000  # spots times links that are in memory at once


@dataclass(frozen=True)
class PlanSettings:
    sigma: float = setting(0.05, "standard deviation of a range in m", least=1e-4, most=100)
    yaw_deg: float = setting(5.0, "the RMS yaw error you want, in degrees", least=1e-3, most=90)
    odometry: bool = setting(False, "the robot has wheel odometry, so one tag gives a heading")
    drift_deg: float = setting(
        1.0, "the error of the odometry's heading after one metre, in degrees", least=1e-3, most=90
    )
    nearest_four: bool = setting(
        False, "each tag reports only its nearest four anchors, as with Node_Frame4"
    )

    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The least RMS errors, with one value for each spot; inf where the pose is not fixed."""

    position: Floats  # m
    yaw: Floats  # rad


def error_maps(
    links: Links, settings: PlanSettings, spots: Complexes, *, without_each: bool = False
) -> list[ErrorMap]:
    """Return the one map of all links, or a map for each anchor, with that anchor lost.

    The links must be in a layout's order.
    """
    size, tags = max(1, _CHUNK // len(links)), int(links.tag_row.max()) + 1
    if tags == 1:
        links = replace(links, tag=0 * links.tag)  # the position is then the tag's own
    parts = []
    for start in range(0, spots.size, size):
        chunk = spots.ravel()[start : start + size]
        distance, jacobian = linearize(links, chunk[:, None, None], _HEADINGS)
        shape = (len(chunk), len(_HEADINGS), -1, tags)
        used = jacobian.reshape(*shape, 3) / settings.sigma
        spare = None
        if settings.nearest_four:
            rank = distance.reshape(*shape, 1).argsort(axis=2, kind="stable").argsort(axis=2)
            fifth = (used * (rank == NEAREST)).sum(axis=2, keepdims=True)
            used, spare = used * (rank < NEAREST), fifth * (rank < NEAREST)
        information = _squared(used.reshape(jacobian.shape))[:, :, None]
        if without_each:
            information = information - _squared(used)
            if spare is not None:
                information += _squared(spare)  # the fifth nearest takes a lost anchor's place
        parts.append(_errors(information, settings, one_tag=tags == 1))
    cases = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
    return [ErrorMap(*errors.reshape(2, *spots.shape)) for errors in cases]


def _squared(jacobian: Floats) -> Floats:
    return jacobian.swapaxes(-1, -2) @ jacobian


def _errors(information: Floats, settings: PlanSettings, *, one_tag: bool) -> Floats:
    """Turn Fisher information, (spots, headings, cases, 3, 3), into errors, (2, spots, cases)."""
    if one_tag:
        information[..., 2, 2] = 1.0  # keeps it regular, and leaves the position alone
    covariance = invert_information(information)
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    yaw = np.full_like(xx, np.inf) if one_tag else covariance[..., 2, 2]
    if settings.odometry:
        cos, sin, drift = _HEADINGS.real, _HEADINGS.imag, math.radians(settings.drift_deg)
        with np.errstate(invalid="ignore"):
            sideways = sin * sin * xx - 2 * sin * cos * xy + cos * cos * yy
            yaw = np.where(np.isfinite(xx), heading_variance(sideways, yaw, drift), np.inf)
    errors: Floats = np.sqrt(np.array([xx + yy, yaw]).max(axis=2))
    return errors


def heading_variance(sideways: Floats, yaw: Floats, drift: float) -> Floats:
    """Return the variance that a Kalman filter's heading settles at, on a straight drive.

    The heading takes a random walk of `drift` in each metre, and its error moves the robot
    sideways. Each metre brings one independent batch, with the variances `sideways` and `yaw`:
    range errors last over distance, so a higher rate adds little. This solves the Riccati equation.
    """
    by_track, by_yaw = drift / np.sqrt(sideways), drift**2 / yaw
    variance: Floats = drift**2 * np.sqrt(by_yaw + 2 * by_track) / (by_track + by_yaw)
    return variance
