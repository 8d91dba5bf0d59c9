"""Where the anchors' frame lies in another map, from one drive as seen in both."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from uwb_pose.analysis.scoring import is_sampled, no_common_time
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory

_FEWEST_PAIRS = 10
_PLACE = 0.1  # m; a square this wide counts once, however long the robot stays in it
_INDEPENDENT = 1.0  # m; errors of both systems are alike over about this distance
_LEAST_SPREAD = 0.3  # m, RMS from the path's centre
_WORST_RESIDUAL = 0.3  # m, median
_WORST_YAW_SIGMA = math.radians(3)
_CUTOFF = 4.0  # times the median residual
_DRAWS = 300


@dataclass(frozen=True)
class Alignment:
    """A point p of the anchors' frame is at `(x, y) + rotation(yaw) p` in the map."""

    x: float  # m
    y: float  # m
    yaw: float  # rad
    yaw_sigma: float  # rad, a rough figure
    residual: float  # m, RMS over the pairs that agree
    pairs: int
    agreeing: float  # the share of the path that the fit rests on
    heading_difference: float  # rad, of the robot: UWB's less the map's, after the fit; or NaN


def align(poses: Trajectory, in_map: Trajectory) -> Alignment:
    """Fit the positions robustly, or raise if they do not determine the answer."""
    time = min(poses.time, in_map.time, key=_rate)
    time = time[is_sampled(poses, time) & is_sampled(in_map, time)]
    if len(time) < _FEWEST_PAIRS:
        raise no_common_time(poses, in_map)
    ours, theirs = poses.at(time), in_map.at(time)
    source, target = ours.x + 1j * ours.y, theirs.x + 1j * theirs.y
    share = _share_of_path(target)
    shift, rotation, typical = _robust_fit(source, target, share)
    residual = abs(shift + rotation * source - target)
    agree = residual <= _CUTOFF * typical
    if typical > _WORST_RESIDUAL:
        raise _mismatch(source, target, share, typical)

    rms = math.sqrt(np.average(residual[agree] ** 2, weights=share[agree]))
    spread = min(_spread(path[agree], share[agree]) for path in (source, target))
    places = len(np.unique(_squares(target[agree], _INDEPENDENT)))
    yaw_sigma = rms / (max(spread, 1e-9) * math.sqrt(2 * places))
    if spread < _LEAST_SPREAD or yaw_sigma > _WORST_YAW_SIGMA:
        raise UwbPoseError(
            f"the paths cannot tell the frame's yaw: they spread {spread:.2f} m from their centre "
            f"and differ by {rms:.2f} m; record a drive that crosses the room both ways"
        )
    yaw = cmath.phase(rotation)
    heading = np.exp(1j * (ours.yaw + yaw - theirs.yaw))
    difference = cmath.phase(np.sum(heading[agree] * share[agree]))
    agreeing = float(share[agree].sum())
    return Alignment(shift.real, shift.imag, yaw, yaw_sigma, rms, len(time), agreeing, difference)


def _rate(time: Floats) -> float:
    return len(time) / max(float(np.ptp(time)), 1e-9)


def _squares(points: Complexes, width: float) -> Complexes:
    """Return the corner of the grid square that holds each point."""
    return np.floor(points.real / width) + 1j * np.floor(points.imag / width)


def _share_of_path(points: Complexes) -> Floats:
    """Weigh by distance, not by time: a robot that is mostly parked would fit any yaw."""
    _, square, visits = np.unique(_squares(points, _PLACE), return_inverse=True, return_counts=True)
    share: Floats = 1 / (visits[square] * len(visits))
    return share


def _spread(points: Complexes, weights: Floats) -> float:
    centre = np.average(points, weights=weights)
    return math.sqrt(np.average(abs(points - centre) ** 2, weights=weights))


def _rigid_fit(source: Complexes, target: Complexes, weights: Floats) -> tuple[complex, complex]:
    centre, image = np.average(source, weights=weights), np.average(target, weights=weights)
    product = np.sum(weights * (target - image) * np.conj(source - centre))
    rotation = cmath.exp(1j * cmath.phase(product))
    return complex(image - rotation * centre), rotation


def _robust_fit(
    source: Complexes, target: Complexes, share: Floats
) -> tuple[complex, complex, float]:
    """Return the shift, the rotation and the median residual.

    The start is the best of many two-point fits, so that nearly half of the path may be wrong, as
    it is before a loop closure. Tukey's weights then refine it.
    """
    drawn = np.random.default_rng(0).choice(len(source), (_DRAWS, 2), p=share)
    probes = drawn.ravel()

    def median_residual(fit: tuple[complex, complex]) -> float:
        residual = abs(fit[0] + fit[1] * source[probes] - target[probes])
        return max(float(np.median(residual)), 1e-3)

    fit = min(
        (_rigid_fit(source[two], target[two], np.ones(2)) for two in drawn), key=median_residual
    )
    for _ in range(20):
        scaled = abs(fit[0] + fit[1] * source - target) / (_CUTOFF * median_residual(fit))
        fit = _rigid_fit(source, target, share * np.maximum(1 - scaled**2, 0) ** 2)
    return *fit, median_residual(fit)


def _mismatch(source: Complexes, target: Complexes, share: Floats, typical: float) -> UwbPoseError:
    scale = _spread(target, share) / max(_spread(source, share), 1e-9)
    if _robust_fit(source.conj(), target, share)[2] < min(typical / 2, _WORST_RESIDUAL):
        fix = "one is the other's mirror image, so give the layout right-handed axes, with z up"
    elif not 0.8 < scale < 1.25:
        fix = f"the map's is {scale:.3g} times as large, so check that both are one drive in metres"
    else:
        fix = "check that both are one drive, and try --time-offset auto"
    return UwbPoseError(f"the paths differ by {typical:.2f} m after the best fit; {fix}")
