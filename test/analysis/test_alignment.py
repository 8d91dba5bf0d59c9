from dataclasses import replace

import numpy as np
import pytest
from support.paths import moved, noisy, part, wander

from uwb_pose.analysis.alignment import align
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory

FRAME = (12.0, -3.5, 2.9)


def assert_found(fit):
    assert (fit.x, fit.y) == pytest.approx(FRAME[:2], abs=0.03)
    assert fit.yaw == pytest.approx(FRAME[2], abs=0.005)


def test_the_frame_and_the_noise_are_found_from_paths_of_different_rates():
    fit = align(noisy(wander()), moved(wander(rate=5), *FRAME))
    assert_found(fit)
    assert fit.residual == pytest.approx(0.03 * 2**0.5, rel=0.15)
    assert fit.agreeing > 0.99
    assert abs(fit.heading_difference) < 0.02


def test_a_third_of_the_map_path_may_be_wrong():
    in_map = moved(wander(rate=10), *FRAME)
    in_map.x[:200] += 1.5
    fit = align(noisy(wander()), in_map)
    assert_found(fit)
    assert 0.55 < fit.agreeing < 0.75


def test_a_long_stop_does_not_outvote_the_drive():
    drive = wander(20)
    rows = np.r_[np.zeros(10_000, dtype=int), : len(drive)]
    path = replace(part(drive, rows), time=np.arange(len(rows)) / 50)
    poses = noisy(path)
    poses.x[:10_000] += 0.2
    assert_found(align(poses, moved(path, *FRAME)))


def test_a_dropout_is_not_bridged():
    poses = part(noisy(wander()), np.r_[:500, 2500:3000])
    assert_found(align(poses, moved(wander(rate=5), *FRAME)))


def creeping(length):
    time = np.arange(0, 30, 0.02)
    return Trajectory(time, length * time / 30, 0 * time, time % 6 - 3)


@pytest.mark.parametrize(
    ("poses", "in_map", "message"),
    [
        (creeping(0), creeping(0), "cannot tell the frame's yaw"),
        (creeping(0.6), creeping(0.6), "cannot tell the frame's yaw"),
        (wander(), replace(wander(), y=-wander().y), "mirror image"),
        (wander(), replace(wander(), x=1000 * wander().x, y=1000 * wander().y), "times as large"),
        (wander(), wander(delay=7), "try --time-offset auto"),
        (wander(), wander(delay=3600), "too little time in common"),
        (wander(), part(wander(), [5]), "too little time in common"),
    ],
)
def test_paths_that_cannot_tell_are_refused_with_the_reason(poses, in_map, message):
    with pytest.raises(UwbPoseError, match=message):
        align(noisy(poses), moved(in_map, *FRAME))
