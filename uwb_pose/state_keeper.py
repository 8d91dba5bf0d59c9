"""Keeps the pose across restarts, as a parked robot with one tag cannot see its heading."""

import cmath
import logging
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.state import State, fingerprint, load_state, save_state
from uwb_pose.layout import Layout
from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.pose import Pose, Position
from uwb_pose.tracking.estimator import Estimator

_log = logging.getLogger(__name__)
_log.setLevel(logging.INFO)
_ORIGIN = Odometry(0.0, 0.0, 0.0, 0.0)
_SIGMA = 0.1  # m, of a stored place
# The robot may have been turned while off. A loose heading still gives a pose, and is soon mended.
_YAW_SIGMA, _SHARE_OF_LIMIT = 0.4, 0.7  # rad, and of max_yaw_sigma
_DOUBT = 5.0  # nats, so that a metre of driving overrules a heading that is the wrong way round
_DRIFT = 0.05  # m more for each metre that the odometry carries it
_SAME_PLACE = 9.0  # squared sigmas
_PATIENCE = 3.0  # s for the ranges to agree; the first may pass through whoever switched on
_NEAR, _FAR = 0.05, 0.25  # m and rad: a change that is worth a write, and one that cannot wait
_MOVING = 0.05  # m/s and rad/s
_SELDOM = 30.0  # s between writes, but for those when the robot has stopped


class StateKeeper:
    """Poses are in the layout's frame. `initial` serves where no stored one does."""

    def __init__(self, path: Path | None, layout: Layout, initial: Odometry | None) -> None:
        self.odometry: Odometry | None = None  # set it to each reading
        self._path, self._layout, self._initial = path, fingerprint(layout), initial
        self._waiting, self._give_up = self._load(path) if path else None, math.inf
        self._saved: State | None = None
        self._saved_at, self._time, self._moved = -math.inf, -math.inf, False
        self._writer = ThreadPoolExecutor(1)  # an SD card can take a second
        self._failure: Problem | None = None

    def restore(self, estimator: Estimator, estimate: Pose | Position | None) -> None:
        """Give the estimator its heading. Call it at the start, and with each estimate."""
        if estimate:
            if abs(estimate.time - self._time) > _PATIENCE and self._saved:
                self._waiting, self._give_up = self._saved, math.inf  # as when the clock is set
            self._time = estimate.time
        if self._waiting and isinstance(estimate, Pose):  # the ranges show a heading themselves
            self._waiting = self._initial = None
        if self._waiting and isinstance(estimate, Position) and self.odometry:
            self._give_up = min(self._give_up, estimate.time + _PATIENCE)
            for pose, sigma in _guesses(self._waiting, self.odometry):
                apart = np.array([pose.x - estimate.x, pose.y - estimate.y])
                spread = estimate.covariance + sigma**2 * np.eye(2)
                if apart @ np.linalg.solve(spread, apart) < _SAME_PLACE:
                    _log.info("the robot is where it last was, so it keeps its heading")
                    loose = min(_YAW_SIGMA, _SHARE_OF_LIMIT * estimator.settings.max_yaw_sigma)
                    covariance = np.diag([sigma, sigma, loose]) ** 2
                    estimator.set_pose(pose.x, pose.y, pose.yaw, covariance, doubt=_DOUBT)
                    self._waiting = self._initial = None
                    return
            if estimate.time > self._give_up:
                _log.warning("the robot is not where it last was, so its old heading is ignored")
                self._waiting = None
        if self._initial and not self._waiting:
            estimator.set_pose(self._initial.x, self._initial.y, self._initial.yaw)
            self._initial = None

    def keep(self, pose: Pose | None, *, ending: bool = False) -> list[Problem]:
        """Store the tracker's pose if that is due. Call it once a second."""
        if pose and self._path and (ending or self._is_due(pose)):
            self._saved, self._saved_at, self._moved = self._state(pose), pose.time, False
            self._writer.submit(self._write, self._path, self._saved)
        if ending:
            self._writer.shutdown()
        return [self._failure] if self._failure else []

    def supersede(self) -> None:
        """A pose has been given, which beats all that is remembered."""
        self._waiting = self._initial = self._saved = None

    def forget(self) -> None:
        self.supersede()
        if self._path:
            self._writer.submit(self._path.unlink, missing_ok=True)

    def carry_over(self, pose: Pose | None, layout: Layout) -> None:
        """Offer the pose to the estimator of a new layout, and no older one."""
        if pose or fingerprint(layout) != self._layout:
            self._waiting = self._state(pose) if pose else None
        self._layout, self._saved, self._give_up = fingerprint(layout), None, math.inf

    def _state(self, pose: Pose) -> State:
        place = Odometry(0.0, pose.x, pose.y, pose.yaw)
        return State(self._layout, place, self.odometry or _ORIGIN)

    def _is_due(self, pose: Pose) -> bool:
        if self._saved is None or pose.velocity is None or pose.velocity_covariance is None:
            return True
        noise = 2 * np.sqrt(pose.velocity_covariance.diagonal())
        moving = bool((abs(pose.velocity) > np.maximum(noise, _MOVING)).any())
        self._moved |= moving
        change = _change(self._saved.pose, self._state(pose).pose)
        stopped = not moving and (self._moved or change > _FAR)
        return stopped or (change > _NEAR and abs(pose.time - self._saved_at) > _SELDOM)

    def _write(self, path: Path, state: State) -> None:
        try:
            save_state(path, state)
            self._failure = None
        except (UwbPoseError, OSError) as error:
            self._failure = Problem("state_file", "the pose is not kept for a restart", str(error))
            self._saved = None

    def _load(self, path: Path) -> State | None:
        try:
            state = load_state(path) if path.exists() else None
        except (UwbPoseError, OSError) as error:
            copy = path.with_name(f"{path.name}.damaged")  # it may be another file of the user's
            with suppress(OSError):
                shutil.copyfile(path, copy)
            _log.warning("the state file is ignored, and kept as %s: %s", copy.name, error)
            return None
        if state and state.layout != self._layout:
            _log.warning("%s is of another layout, so it is ignored", path)
            return None
        return state


def _change(before: Odometry, after: Odometry) -> float:
    return max(map(abs, odometry_step(before, after)))


def _guesses(state: State, odometry: Odometry) -> list[tuple[Odometry, float]]:
    """Return where the robot may be, with sigmas: its odometry has run on, or started afresh."""
    pose, (chord, turn) = state.pose, odometry_step(state.odometry, odometry)
    shift = chord * cmath.rect(1.0, pose.yaw + turn / 2)
    carried = Odometry(0.0, pose.x + shift.real, pose.y + shift.imag, pose.yaw + turn)
    afresh = _change(_ORIGIN, odometry) < _NEAR
    return [(carried, _SIGMA + _DRIFT * abs(chord))] * (not afresh) + [(pose, _SIGMA)]
