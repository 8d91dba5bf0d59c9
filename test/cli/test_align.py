from dataclasses import replace

import numpy as np
import yaml
from support.command import uwb_pose
from support.paths import moved, noisy, save, wander


def test_the_output_is_a_parameter_that_puts_utm_poses_on_the_map(tmp_path):
    in_utm = moved(wander(), 5e5, 9e6, 1.0)
    poses = save(tmp_path / "uwb.csv", noisy(in_utm))
    slam = save(tmp_path / "slam.tum", wander(rate=10, start=0))
    done = uwb_pose("align", poses, "--slam", slam, "--time-offset", "auto")
    assert (done.returncode, done.stderr) == (0, "")
    frame = yaml.safe_load(done.stdout)["anchor_frame_in_map"]
    assert [type(value) for value in frame] == [float] * 3
    placed = moved(in_utm, *frame)
    assert np.hypot(placed.x - wander().x, placed.y - wander().y).max() < 0.02
    assert "residual 4." in done.stdout


def test_a_jump_in_the_map_and_a_turned_base_frame_are_pointed_out(tmp_path):
    in_map = replace(wander(), yaw=wander().yaw - np.pi / 2)
    in_map.x[:900] += 1
    slam = save(tmp_path / "slam.tum", in_map)
    done = uwb_pose("align", save(tmp_path / "uwb.csv", noisy(wander())), "--slam", slam)
    assert "of the path disagrees" in done.stderr
    assert "headings differ by 90 deg" in done.stderr
