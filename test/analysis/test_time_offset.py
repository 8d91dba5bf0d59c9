import numpy as np
import pytest
from support.paths import START, moved, noisy, part, wander

from uwb_pose.analysis.time_offset import estimate_time_offset
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory


@pytest.mark.parametrize("delay", [0.0, 0.073, -1.51, 8 * 3600, START])
@pytest.mark.parametrize("same_frame", [True, False])
def test_a_delay_of_any_size_is_found_despite_wild_poses_and_gaps(delay, same_frame):
    poses = moved(noisy(wander(delay=delay, start=0)), 5e5, 4e6, 1.0)
    poses.x[::97] += 30
    poses = part(poses, np.r_[300:1200, 1500:3000])
    reference = wander(50, rate=13, start=0)
    reference = moved(reference, 5e5, 4e6, 1.0) if same_frame else reference
    found = estimate_time_offset(poses, reference, same_frame=same_frame)
    assert found == pytest.approx(delay, abs=0.01, rel=0)


def laps(delay):
    time = np.arange(0, 60, 0.02)
    return Trajectory(time + delay, 2 * np.cos(time * 0.6), np.sin(time * 1.2), 0 * time)


def test_among_identical_laps_the_offset_near_zero_wins():
    assert estimate_time_offset(laps(0.31), laps(0), same_frame=True) == pytest.approx(
        0.31, abs=0.005
    )


def test_identical_laps_on_unrelated_clocks_are_refused():
    with pytest.raises(UwbPoseError, match="many offsets fit"):
        estimate_time_offset(noisy(laps(5000)), laps(0), same_frame=True)


def test_a_steady_straight_drive_in_another_frame_is_refused():
    time = np.arange(0, 30, 0.02)
    line = Trajectory(time, 0.5 * time, 0 * time, 0 * time)
    with pytest.raises(UwbPoseError, match="many offsets fit"):
        estimate_time_offset(noisy(line), moved(line, 1, 2, 3), same_frame=False)


@pytest.mark.parametrize("count", [1, 2, 1000])
def test_a_standing_robot_is_refused(count):
    still = Trajectory(np.arange(count) / 50, *np.ones((3, count)))
    with pytest.raises(UwbPoseError, match="hardly moves"):
        estimate_time_offset(noisy(still), still, same_frame=True)
