"""The ways to give a fit its poses: a reference path and its clock, parking spots, or a guess."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from uwb_pose.analysis.scoring import is_sampled
from uwb_pose.analysis.time_offset import estimate_time_offset
from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.offline.first_path import replay
from uwb_pose.offline.motion_factors import knots_for
from uwb_pose.offline.recording import FEW_READINGS, MOST_READINGS, Recording, join
from uwb_pose.offline.unknowns import at_knots
from uwb_pose.pose import Trajectory

_FOLDS = 6  # stretches of a drive that are held out in turn
_PARKED = 50  # readings of each link in a log; at rest an error lasts, so more add nothing
_LEAST_STAMPS = 20  # that the reference must cover


class Samples(NamedTuple):
    """A recording with a path, and for each knot the part that it is held out with."""

    recording: Recording
    knots: Floats
    path: Floats
    fold: Ints


def along_path(runs: Sequence[Recording], truth: Trajectory) -> Samples:
    """Take the poses from a reference path on the same clock."""
    stamps = np.concatenate([run.stamps for run in runs])
    covered = [(run, is_sampled(truth, run.readings.time)) for run in runs]
    kept = [run.select(rows) for run, rows in covered if rows.any()]
    if not kept or np.count_nonzero(is_sampled(truth, stamps)) < min(_LEAST_STAMPS, len(stamps)):
        raise UwbPoseError(
            f"the ranges ({stamps.min():.1f} to {stamps.max():.1f} s) and the reference "
            f"({truth.time[0]:.1f} to {truth.time[-1]:.1f} s) have too little time in common; "
            "if their clocks or time zones differ, give --time-offset auto"
        )
    kept = _thinned(kept)
    return _known(kept, at_knots(truth, np.concatenate([_times(run) for run in kept])))


def parked(logs: Sequence[tuple[Recording, tuple[float, float, float]]]) -> Samples:
    """Take each log at its x, y and yaw. Whole logs are held out."""
    runs = _thinned([log.thinned(_PARKED * len(log.readings.by_link)) for log, _ in logs])
    log = np.repeat(np.arange(len(logs)), [2 * len(run.readings) for run in runs])
    return _known(runs, np.array([(*pose, 0.0) for _, pose in logs])[log], log % (4 * _FOLDS))


def guessed(guess: Trajectory, recording: Recording) -> Samples:
    """Start from a guess of the path, which the fit then moves."""
    recording = recording.thinned()
    knots = knots_for(recording)
    if np.isnan(guess.yaw).any():
        raise UwbPoseError(
            "nothing shows the robot's heading; with one tag give --odometry, --truth or --parked"
        )
    return Samples(recording, knots, at_knots(guess, knots), _stretches(len(knots)))


def _thinned(runs: Sequence[Recording]) -> list[Recording]:
    total = sum(len(run.readings) for run in runs)
    return [run.thinned(len(run.readings) * MOST_READINGS // total + 1) for run in runs]


def _times(run: Recording) -> Floats:
    return np.stack([run.readings.first_time, run.readings.time], axis=1).ravel()


def _known(runs: Sequence[Recording], poses: Floats, fold: Ints | None = None) -> Samples:
    """Make a knot of each of the runs' `_times`, and one beyond, as a path needs two."""
    recording = join(runs)
    knots, rows = np.unique(_times(recording), return_index=True)
    rows = np.append(rows, rows[-1])
    fold = _stretches(len(rows)) if fold is None else fold[rows]
    return Samples(recording, np.append(knots, knots[-1] + 1), poses[rows], fold)


def _stretches(count: int) -> Ints:
    # Long stretches, because a held-out reading's neighbour in time would give its error away.
    return np.arange(count) * _FOLDS // count


def time_offset(layout: Layout, run: Recording, truth: Trajectory) -> float:
    """Return the seconds to add to the reference's times."""
    run = run.thinned(3 * FEW_READINGS).without("odometry", "gyro")
    poses = Trajectory.from_poses(replay(layout, None, run).poses)
    if len(poses) < 2:
        raise UwbPoseError("the ranges give no pose to find the time offset by; give it in seconds")
    rough = estimate_time_offset(poses, truth, same_frame=True)

    # Biases shift those poses along the path, as a delay does. So the ranges have the last word.
    readings = run.readings.select(is_sampled(truth, run.readings.time - rough))
    links, time = layout.links.select(readings.link), readings.time - rough - truth.time[0]
    truth = replace(truth, time=truth.time - truth.time[0])  # a stamp is too coarse for small steps

    def residual(unknowns: Floats) -> Floats:
        delay, offset, slope = unknowns
        at = truth.at(time - delay)
        true = predict(links, at.x + 1j * at.y, np.exp(1j * at.yaw))
        error: Floats = readings.range - true - offset - slope * true
        return error

    fit = optimize.least_squares(residual, np.zeros(3), loss="soft_l1", f_scale=readings.noise)
    return rough + float(fit.x[0])
