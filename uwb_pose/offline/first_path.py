"""The tracker's path through a recording, which is a first guess or a calibration's trial."""

import cmath
import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.offline.recording import Progress, Recording, slots, unseen
from uwb_pose.offline.unknowns import STEADY
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Position, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import EstimatorSettings

_SCREENED = CorrectorSettings(window=0, hold_time=0)  # a recording's ranges already are
_LOOKS = 200  # at the tracker's problems
_log = logging.getLogger(__name__)
_GUESS = EstimatorSettings(filter=True, max_position_sigma=1.0, max_yaw_sigma=0.5)
_FAULTY = 0.3  # the share of time that a sensor contradicts the ranges; a slip is shorter
LEAST_ALIGNED = 0.7  # of `travel_axis`; a slip angle of 25° gives as much
_LARGEST_ANGLE = math.radians(20)  # beyond the yaw offset that any antenna pattern gives


class Replay(NamedTuple):
    poses: list[Pose]  # the yaw is NaN where there is only a position
    why_not: str  # the likeliest cause of what is missing
    problems: dict[Problem, float]  # the first of each kind, and the share of time that it lasted
    misplaced: list[int]  # the ids of the anchors that are not where the layout says


def replay(
    layout: Layout,
    calibration: Calibration | None,
    recording: Recording,
    settings: EstimatorSettings | None = None,
    progress: Progress = unseen,
) -> Replay:
    """Play a recording to the tracker: one range of each link in a slot, each as it was."""
    tracker = Tracker(layout, calibration, _SCREENED, settings)
    estimator = tracker.estimator
    first: dict[str, Problem] = {}
    seen: Counter[str | None] = Counter()  # by code; None counts the looks
    named: Counter[int] = Counter()  # by anchor
    refusals: dict[str, str] = {}  # by reason

    def messages() -> Iterator[Ranges]:
        readings = recording.readings.select(np.argsort(recording.readings.first_time))
        time, measured = readings.first_time, readings.first_range
        tag, anchor = layout.link_tag[readings.link], layout.link_anchor[readings.link]
        starts = np.flatnonzero(np.diff(time, prepend=-np.inf)).tolist()
        for number, rows in enumerate(map(slice, starts, [*starts[1:], len(time)])):
            order = rows.start + readings.link[rows].argsort()
            yield Ranges(time.item(rows.start), tag[order], anchor[order], measured[order])
            if number % (len(starts) // _LOOKS + 1) == 0:
                now = [*estimator.problems, *filter(None, [estimator.layout_problem])]
                named.update(estimator.misplaced.keys())
                seen.update([None, *(first.setdefault(it.code, it).code for it in now)])
                if refusal := estimator.last_refusal:
                    refusals[refusal.reason] = str(refusal)
                progress(number / len(starts))

    odometry = (Odometry(*row) for row in _each_slot(recording.odometry).tolist())
    estimates = tracker.locate(messages(), odometry=odometry, gyro=_turn_rates(recording))
    poses = list(map(_as_pose, estimates))
    shares = {problem: seen[code] / seen[None] for code, problem in first.items()}
    usual = max(refusals, key=estimator.refused.__getitem__, default=None)
    why_not = refusals[usual] if usual and poses else tracker.why_no_pose()
    misplaced = [anchor for anchor, looks in named.items() if 2 * looks > max(named.values())]
    return Replay(poses, why_not, shares, misplaced)


def _each_slot(table: Floats) -> Floats:
    return table[np.diff(slots(table[:, 0]), prepend=-np.inf) > 0]


def _turn_rates(recording: Recording) -> Iterator[TurnRate]:
    time = _each_slot(recording.gyro)[:, 0]
    if len(time) > 1:
        rate = np.gradient(recording.gyro_turn(time), time)
        yield from map(TurnRate, time.tolist(), rate.tolist())


def _as_pose(estimate: Pose | Position) -> Pose:
    if isinstance(estimate, Pose):
        return estimate
    covariance = np.pad(estimate.covariance, (0, 1), constant_values=np.nan)
    return Pose(estimate.time, estimate.x, estimate.y, np.nan, covariance, 0)


def tracked(
    layout: Layout,
    calibration: Calibration | None,
    recording: Recording,
    progress: Progress = unseen,
) -> tuple[Trajectory, Recording]:
    """Return the tracker's path, and the recording less any sensor or anchor that it found faulty.

    The yaw is NaN if nothing shows it.
    """
    poses, why_not, problems, misplaced = replay(layout, calibration, recording, _GUESS, progress)
    if not poses:
        raise UwbPoseError(f"no pose: {why_not}")
    for problem in problems:
        _log.warning("%s", problem)
    if misplaced:
        _log.warning("the ranges of anchor %s are left out", " and ".join(map(str, misplaced)))
        sound = ~np.isin(layout.link_anchor[recording.readings.link], misplaced)
        rest = replace(recording, readings=recording.readings.select(sound))
        return tracked(layout, calibration, rest, progress)
    for name in ("odometry", "gyro"):
        if sum(problems[it] for it in problems if it.code.startswith(name)) > _FAULTY:
            _log.warning("the %s is left out", name)
            return tracked(layout, calibration, recording.without(name), progress)
    return _filled(Trajectory.from_poses(poses), recording), recording


def _filled(path: Trajectory, recording: Recording) -> Trajectory:
    """Between the tracker's headings, and before its first, the robot turns as its sensors say."""
    time = np.union1d(path.time, recording.readings.time[[0, -1]])
    time = np.union1d(time, recording.odometry[recording.odometry[:, 0] < path.time[0], 0])
    turned, headed = np.zeros(len(time)), np.isfinite(path.yaw)
    if len(recording.odometry):
        turned = recording.dead_reckoned(time)[1]
    elif len(recording.gyro):
        turned = recording.gyro_turn(time)
    yaw = np.full(len(time), np.nan)
    if headed.any():
        apart = np.unwrap(path.yaw[headed] - np.interp(path.time[headed], time, turned))
        # A heading is lost as the robot is carried off, so the one that it finds next holds.
        later = np.searchsorted(path.time[headed], time).clip(max=len(apart) - 1)
        yaw = turned + (apart[later] if turned.any() else np.interp(time, path.time[headed], apart))
    assert path.covariance is not None
    covariance = path.covariance.take(path.time.searchsorted(time), axis=0, mode="clip")
    x, y = np.interp(time, path.time, path.x), np.interp(time, path.time, path.y)
    return Trajectory(time, x, y, yaw, covariance)


def travel_axis(path: Trajectory) -> complex:
    """Return the mean of exp(2i angle) from the x axis to the way of travel. Reversing is alike."""
    ahead, behind = (path.at(path.time + lag) for lag in (2 * STEADY, -2 * STEADY))
    chord = (ahead.x - behind.x + 1j * (ahead.y - behind.y)) * np.exp(-1j * path.yaw)
    return complex(np.sum(chord**2) / (np.sum(np.abs(chord) ** 2) + 1e-12))


def rolls(path: Trajectory) -> bool:
    """Say whether the robot moves along its x axis, as on plain wheels."""
    axis = travel_axis(path)
    return abs(axis) > LEAST_ALIGNED and abs(cmath.phase(axis)) / 2 < _LARGEST_ANGLE
