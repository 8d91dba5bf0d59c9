"""The virtual robot, steered by its own estimated pose, with time driven by the test."""

import cmath
import itertools
import math
from dataclasses import replace

import numpy as np

from support.drives import CORNERS, IN_LINE, ONE_TAG
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, wrap_angle
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.robot import Robot
from uwb_pose.state_keeper import StateKeeper
from uwb_pose.tracking.settings import EstimatorSettings

RATE = 10
KITS = {"one tag": Layout(CORNERS, ONE_TAG), "two tags": Layout(CORNERS, IN_LINE)}


def steer(x, y, yaw, goal):
    """Turn on the spot towards the goal and then drive, as Nav2 does. None when it is reached."""
    way = goal - complex(x, y)
    off = wrap_angle(cmath.phase(way) - yaw)
    if abs(way) < 0.15:
        return None
    return min(0.5, 0.1 + abs(way)) * (abs(off) < 0.5), min(max(2 * off, -1.2), 1.2)


class Loop:
    """The robot starts parked in the middle. `errors` has each pose's, in m and rad."""

    def __init__(self, layout, seed=0, file=None, **drive):
        self.layout, self.file, self.heard, self.clock = layout, file, True, 0.0
        settings = DriveSettings(**{"rate": RATE, "speed": 0, "multipath": 0.1, **drive}, seed=seed)
        self.drive = Drive(layout, settings)
        self.robot, self._turn = Robot(self.drive.poses()), 0.0
        rolled, wheels = itertools.tee(self.robot.poses())
        truth, carried = itertools.tee(self._turned(rolled))
        ranges = self.drive.ranges_along(carried)
        self._cycles = zip(truth, ranges, self.drive.odometry_along(wheels), strict=True)
        self.true, self._zero = next(self.drive.poses()), Odometry(0.0, 0.0, 0.0, 0.0)
        self.odometry, self.keeper, self.errors, self.gaps = self._zero, None, [], 0

    def turn_by_hand(self, angle):
        """The wheels do not notice."""
        self._turn = angle

    def _turned(self, poses):
        shift, angle = 0j, 0.0
        for pose in poses:
            at = shift + cmath.rect(1, angle) * complex(pose.x, pose.y)
            angle, self._turn = angle + self._turn, 0.0
            shift = at - cmath.rect(1, angle) * complex(pose.x, pose.y)
            yield Odometry(pose.time, at.real, at.imag, wrap_angle(pose.yaw + angle))

    def start(self, initial=None, *, power_cut=False):
        """Start the estimator, in the place of one that was killed."""
        if self.keeper:
            self.keeper.keep(None, ending=True)
        self._zero = self.odometry if power_cut else self._zero
        settings = EstimatorSettings(dead_reckoning_timeout=20.0)
        self.tracker = Tracker(self.layout, estimator=settings, odometry=True)
        self.estimator, self.pose = self.tracker.estimator, None
        self.keeper = StateKeeper(self.file, self.layout, initial)
        self.keeper.restore(self.estimator, None)
        return self

    def step(self, speed=0.0, turn_rate=0.0):
        self.robot.command(speed, turn_rate)
        self.true, ranges, self.odometry = next(self._cycles)
        zero, wheels, time = self._zero, self.odometry, ranges.time + self.clock
        at = complex(wheels.x - zero.x, wheels.y - zero.y) * cmath.rect(1, -zero.yaw)
        self.keeper.odometry = Odometry(time, at.real, at.imag, wheels.yaw - zero.yaw)
        estimates = self.estimator.push(self.keeper.odometry)
        if self.heard:
            estimates += self.estimator.push(
                self.tracker.corrector.correct(replace(ranges, time=time))
            )
        self.pose = None
        for estimate in estimates:
            self.keeper.restore(self.estimator, estimate)
            self.pose = estimate if isinstance(estimate, Pose) else self.pose
        if pose := self.pose:
            off = math.hypot(pose.x - self.true.x, pose.y - self.true.y)
            self.errors.append((off, abs(wrap_angle(pose.yaw - self.true.yaw))))
        self.gaps += not pose
        if round(self.true.time * RATE) % RATE == 0:
            self.problems = self.keeper.keep(self.estimator.tracked())

    def run(self, seconds, speed=0.0, turn_rate=0.0):
        for _ in range(round(seconds * RATE)):
            self.step(speed, turn_rate)
        return self

    def go_to(self, goal):
        """Return how far from the goal the robot truly stops. With no pose it stands still."""
        for _ in range(60 * RATE):
            command = self.pose and steer(self.pose.x, self.pose.y, self.pose.yaw, goal)
            if self.pose and not command:
                break
            self.step(*command or ())
        self.run(1)
        return abs(complex(self.true.x, self.true.y) - goal)

    def goal(self, rng, *, behind):
        """Draw one in the room, 1 to 3 m away."""
        for _ in range(1000):
            goal = complex(rng.uniform(1, 7), rng.uniform(1, 5))
            way = (goal - complex(self.true.x, self.true.y)) * cmath.rect(1, -self.true.yaw)
            if 1 < abs(way) < 3 and (way.real < 0) == behind:
                return goal
        return 4 + 3j  # it faces a wall

    def worst(self):
        return np.max(self.errors, axis=0)
