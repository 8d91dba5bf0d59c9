from dataclasses import replace

import numpy as np
import pytest
from support.drives import CORNERS, DIAGONAL, ONE_TAG, Radio, gyro, odometry, roam

from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import Layout, Trajectory, UwbPoseError
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.offline.recording import read_runs
from uwb_pose.offline.smoother import PathFit, smooth
from uwb_pose.pose import Position

KIT, SINGLE = Layout(CORNERS, DIAGONAL), Layout(CORNERS, ONE_TAG)
PATH = roam(24, speed=0.9)
RANGES = Radio().ranges(KIT, PATH)
EXACT = Calibration({KIT.link(i): LinkBias(0.15, 0.0, 0.04) for i in range(KIT.link_count)})


def judged(estimates, truth=PATH):
    result = score(compare(Trajectory.from_poses(estimates), truth))
    assert result["wrong"] == result["wrong_yaw"] == 0
    assert min(result["position_in_95"], result["yaw_in_95"]) > 0.85
    return result


def test_each_sensor_helps_and_the_covariances_are_honest():
    ranges = Radio(spread=0).ranges(KIT, PATH)
    motions = (), ((), gyro(PATH)), (odometry(PATH),)
    runs = [list(smooth(KIT, EXACT, ranges, *motion)) for motion in motions]
    alone, turned, wheeled = map(judged, runs)
    assert wheeled["mean_cm"] < 0.7 * alone["mean_cm"] < 0.7 * 2.0
    assert max(turned["mean_deg"], wheeled["mean_deg"]) < 0.5 * alone["mean_deg"]
    poses = Trajectory.from_poses(runs[0])
    claimed = np.sqrt(poses.covariance[:, 0, 0] + poses.covariance[:, 1, 1]).mean()
    assert 100 * claimed < 2 * alone["mean_cm"]  # honest, and not merely wide


def test_there_is_a_pose_for_every_stamp_from_the_very_first():
    done = []
    ranges = Radio(slope=0.03).ranges(SINGLE, PATH)
    poses = list(smooth(SINGLE, None, ranges, odometry(PATH), progress=done.append))
    assert [pose.time for pose in poses] == PATH.time.tolist()
    assert judged(poses)["max_cm"] < 12
    assert done == sorted(done)
    assert 0.9 <= done[-1] <= 1


def test_one_tag_alone_gives_positions():
    found = list(smooth(SINGLE, None, Radio().ranges(SINGLE, PATH)))
    assert {type(estimate) for estimate in found} == {Position}
    assert np.hypot([it.x for it in found] - PATH.x, [it.y for it in found] - PATH.y).max() < 0.3


@pytest.mark.parametrize(("steps", "worst"), [((), 30), (odometry(PATH), 10)])
def test_a_gap_is_bridged_with_a_wider_covariance(steps, worst):
    poses = list(smooth(KIT, None, [it for it in RANGES if not 12 < it.time < 15], steps))
    assert np.diff([pose.time for pose in poses]).max() < 0.11
    assert judged(poses)["max_cm"] < worst
    middle, before = (min(poses, key=lambda pose: abs(pose.time - at)) for at in (13.5, 7))
    assert steps or np.trace(middle.covariance) > 2 * np.trace(before.covariance)


def test_a_gap_that_is_too_long_has_no_poses():
    poses = list(smooth(KIT, None, [it for it in RANGES if not 5 < it.time < 19]))
    assert not [pose for pose in poses if 5.2 < pose.time < 18.8]
    judged(poses)


def test_a_blocked_anchor_is_named_and_does_no_harm():
    extra = (1.0 * (it.anchor == 2) * (it.time < 8) for it in RANGES)
    blocked = [replace(it, range=it.range + more) for it, more in zip(RANGES, extra, strict=True)]
    poses = list(smooth(KIT, None, blocked))
    assert judged(poses)["max_cm"] < 15
    assert (poses[50].distrusted, poses[200].distrusted) == (((0, 2), (1, 2)), ())


def test_odometry_that_resets_is_no_jump():
    steps = odometry(PATH)
    steps[120:] = [replace(it, x=it.x - steps[120].x, y=it.y - steps[120].y) for it in steps[120:]]
    assert judged(smooth(KIT, None, RANGES, steps))["max_cm"] < 12


def test_wheels_that_slip_do_not_move_the_path():
    spun = np.interp(PATH.time, [10, 12], [0, 1]) * np.exp(1j * np.interp(11, PATH.time, PATH.yaw))
    steps = odometry(replace(PATH, x=PATH.x + spun.real, y=PATH.y + spun.imag))
    assert judged(smooth(SINGLE, None, Radio().ranges(SINGLE, PATH), steps))["max_cm"] < 20


@pytest.mark.parametrize("layout", [KIT, SINGLE])
def test_a_robot_that_is_kidnapped_has_no_wrong_pose(layout):
    driven = roam(50, speed=0.9)
    late = driven.time > 25
    x, y = np.where(late, 8 - driven.x, driven.x), np.where(late, 6 - driven.y, driven.y)
    path = Trajectory(driven.time, x, y, driven.yaw + np.pi * late)
    poses = list(smooth(layout, None, Radio().ranges(layout, path), odometry(driven)))
    assert len(poses) > 0.9 * len(path)
    judged(poses, path)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda it: replace(it, y=-it.y, yaw=-it.yaw), "the odometry is left out"),
        (lambda it: replace(it, time=it.time + 3600), "no time in common"),
    ],
)
def test_faulty_odometry_is_named_and_left_out(fault, words, caplog):
    assert judged(smooth(KIT, None, RANGES, map(fault, odometry(PATH))))["mean_cm"] < 5
    assert words in caplog.text


def test_a_robot_that_moves_sideways_keeps_its_heading():
    path = replace(PATH, yaw=PATH.time / 7)
    assert judged(smooth(KIT, None, Radio().ranges(KIT, path)), path)["mean_deg"] < 3


@pytest.mark.parametrize("seed", range(3))
def test_standing_for_long_does_not_shrink_an_error_that_lasts(seed):
    path = Trajectory(PATH.time, *np.outer([3, 2, 1], np.ones(len(PATH))))
    ranges = Radio(spread=0, seed=seed).ranges(KIT, path)
    poses = Trajectory.from_poses(smooth(KIT, EXACT, ranges, odometry(path)))
    assert np.sqrt(poses.covariance[:, 0, 0]).min() > 0.01
    assert score(compare(poses, path))["position_in_95"] > 0.85


def test_a_tag_that_rises_and_falls_does_no_harm():
    anchors = {**CORNERS, 4: [4, 0, 0.3], 5: [4, 6, 0.3]}
    layout, rise = Layout(anchors, DIAGONAL), 0.8 * np.sin(PATH.time / 5) ** 2
    above = layout.anchor_positions[layout.anchor_row, 2] - 0.3
    ranges = [
        replace(it, range=np.sqrt(it.range**2 - above**2 + (above - up) ** 2))
        for it, up in zip(Radio(offset=0).ranges(layout, PATH), rise, strict=True)
    ]
    path = PathFit(layout, None, read_runs(layout, ranges)[0], PATH).unknowns.path
    assert np.abs(path[: len(rise), 3] - rise).mean() < 0.15
    assert np.hypot(*(path[: len(rise), :2] - np.c_[PATH.x, PATH.y]).T).mean() < 0.04


def test_time_that_jumps_back_starts_a_new_run():
    times = [pose.time for pose in smooth(KIT, None, RANGES[:30] * 2)]
    assert times == PATH.time[:30].tolist() * 2


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_shortest_recordings_give_their_poses(count):
    poses = list(smooth(KIT, None, RANGES[:count]))
    assert [pose.x for pose in poses] == pytest.approx(PATH.x[:count], abs=0.2)


def test_two_anchors_give_the_cause():
    with pytest.raises(UwbPoseError, match=r"no pose: .*anchors"):
        list(smooth(KIT, None, [it.select(it.anchor < 2) for it in RANGES[:50]]))
