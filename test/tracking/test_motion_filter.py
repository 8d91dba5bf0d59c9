import numpy as np
import pytest
from support.room import wander

from uwb_pose.analysis.scoring import compare, score
from uwb_pose.errors import NoPoseError
from uwb_pose.pose import Pose, Trajectory, wrap_angle
from uwb_pose.tracking.motion_filter import MotionFilter

SIGMA = np.array([0.015, 0.015, 0.05])
TIME = np.arange(0, 40, 0.01)


def measured(path):
    noisy = np.array([path.x, path.y, path.yaw]).T + np.random.default_rng(0).normal(
        0, SIGMA, (len(path), 3)
    )
    return [
        Pose(t, x, y, wrap_angle(yaw), np.diag(SIGMA**2), 24)
        for t, (x, y, yaw) in zip(path.time, noisy, strict=True)
    ]


def filtered(poses):
    motion, out = MotionFilter(), []
    for pose in poses:
        try:
            out.append(motion.update(pose))
        except NoPoseError:
            continue
    return Trajectory.from_poses(out)


@pytest.mark.parametrize(
    ("speed", "every", "gain"), [(0.5, 1, 2.5), (2.0, 1, 1.8), (0.5, 10, 1.3), (0.5, 100, 0.9)]
)
def test_it_beats_the_raw_poses_and_knows_by_how_much(speed, every, gain):
    path = wander(np.arange(4000) * 0.01 * every, speed)
    poses = measured(path)
    raw, smooth = (score(compare(p, path)) for p in (Trajectory.from_poses(poses), filtered(poses)))
    assert raw["mean_cm"] / smooth["mean_cm"] > gain
    assert raw["mean_deg"] / smooth["mean_deg"] > gain
    assert smooth["position_in_95"] > 0.88


def test_spinning_through_the_wrap_leaves_no_glitch():
    path = Trajectory(TIME, 0 * TIME, 0 * TIME, wrap_angle(2 * TIME))
    smooth = filtered(measured(path))
    assert np.abs(compare(smooth, path).deg[20:]).max() < 5
    assert np.abs(smooth.yaw).max() <= np.pi


def test_bursts_of_stamps_do_not_throw_it():
    path = wander(TIME)
    poses = measured(path)
    for index, pose in enumerate(poses):
        if index % 100 < 25:  # a stall, then all that piled up a millisecond apart
            pose.time = TIME[index - index % 100] + 0.225 + 0.001 * (index % 100)
    raw, smooth = (score(compare(p, path)) for p in (Trajectory.from_poses(poses), filtered(poses)))
    assert smooth["poses"] > 0.98 * raw["poses"]
    assert smooth["max_cm"] < 1.1 * raw["max_cm"]


@pytest.mark.parametrize(
    ("shift", "turn", "pause"), [(2, 0, 0), (0, 2, 0), (0.2, 0, 0), (2, 1, 0.5), (2, 1, 60)]
)
def test_a_robot_that_is_carried_off_is_found_at_once(shift, turn, pause):
    after = TIME >= 20
    path = wander(TIME)
    path = Trajectory(TIME + pause * after, path.x + shift * after, path.y, path.yaw + turn * after)
    smooth = filtered(measured(path))
    assert len(smooth) >= len(path) - 1
    assert compare(smooth, path).cm.max() < 6
    assert np.abs(compare(smooth, path).deg).max() < 10


def test_one_wild_pose_is_withheld_and_forgotten():
    poses = measured(wander(TIME))
    poses[1000].x += 1
    smooth = filtered(poses)
    assert set(TIME) - set(smooth.time) == {TIME[1000]}
    assert compare(smooth, wander(TIME)).cm[990:1100].max() < 2
