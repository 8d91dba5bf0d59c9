"""Plays a recording to the tracker: one range of each link in a slot, each as it was."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.offline.motion_factors import gyro_at
from uwb_pose.offline.recording import SLOT, Recording
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Position, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import EstimatorSettings

_SCREENED = CorrectorSettings(window=0, hold_time=0)  # a recording's ranges already are
_LOOKS = 200  # at the tracker's problems


class Replay(NamedTuple):
    estimates: Trajectory  # the yaw is NaN where there is only a position
    why_not: str  # the likeliest cause of what is missing
    problems: dict[Problem, float]  # the first of each kind, and the share of time that it lasted


def replay(
    layout: Layout,
    calibration: Calibration | None,
    recording: Recording,
    settings: EstimatorSettings | None = None,
    progress: Callable[[float], None] | None = None,
) -> Replay:
    tracker = Tracker(layout, calibration, _SCREENED, settings)
    first: dict[str, Problem] = {}
    seen: Counter[str | None] = Counter()  # by code; None counts the looks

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
                now = [
                    *tracker.estimator.problems,
                    *filter(None, [tracker.estimator.layout_problem]),
                ]
                seen.update([None, *(first.setdefault(it.code, it).code for it in now)])
                if refusal := tracker.estimator.last_refusal:
                    refusals[refusal.reason] = str(refusal)
                if progress:
                    progress(number / len(starts))

    odometry = (Odometry(*row) for row in _each_slot(recording.odometry).tolist())
    estimates = tracker.locate(messages(), odometry=odometry, gyro=_turn_rates(recording))
    poses = Trajectory.from_poses(map(_as_pose, estimates))
    shares = {problem: seen[code] / seen[None] for code, problem in first.items()}
    usual = max(refusals, key=tracker.estimator.refused.__getitem__, default=None)
    why_not = refusals[usual] if usual and len(poses) else tracker.why_no_pose()
    return Replay(poses, why_not, shares)


def _each_slot(table: Floats) -> Floats:
    return table[np.diff(table[:, 0] // SLOT, prepend=-np.inf) > 0]


def _turn_rates(recording: Recording) -> Iterator[TurnRate]:
    time = _each_slot(recording.gyro)[:, 0]
    if len(time) > 1:
        rate = np.gradient(gyro_at(recording, time), time)
        yield from map(TurnRate, time.tolist(), rate.tolist())


def _as_pose(estimate: Pose | Position) -> Pose:
    if isinstance(estimate, Pose):
        return estimate
    covariance = np.pad(estimate.covariance, (0, 1), constant_values=np.nan)
    return Pose(estimate.time, estimate.x, estimate.y, np.nan, covariance, 0)
