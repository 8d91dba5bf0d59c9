"""A bad sensor in a recording is named once, and never costs what the good ones give."""

import math
from dataclasses import replace

import pytest
import yaml
from support.command import succeed
from support.drive_files import BagMaker, about_z, transform, write
from support.room import write_table
from support.sensors import CAMERA, EPOCH, SCENE, assert_as_good_as_the_wheels_alone, imu, wheels

from uwb_pose.formats.poses.files import read_trajectory

RANGES = [replace(it, time=EPOCH + it.time) for it in SCENE.ranges]


@pytest.fixture
def track(tmp_path):
    """Record a bag, run `track`, and return its poses and what it says beside the usual."""

    def run(odometry, gyro=(), static=(), files=("ranges.csv",), ranges=RANGES):
        layout = {"anchors": SCENE.layout.anchors, "tags": SCENE.layout.tags}
        (tmp_path / "layout.yaml").write_text(yaml.safe_dump(layout))
        write_table(tmp_path / "ranges.csv", ranges)
        sent = [("/odom", "nav_msgs/Odometry", EPOCH + time, it) for time, it in odometry]
        sent += [("/imu", "sensor_msgs/Imu", EPOCH + time, it) for time, it in gyro]
        sent += [("/tf_static", "tf2_msgs/TFMessage", EPOCH, {"transforms": [it]}) for it in static]
        BagMaker().write(tmp_path / "bag", sent)
        flags = ["--layout=layout.yaml", "--odometry=bag", *["--gyro=bag"] * bool(gyro)]
        said = succeed("track", *files, *flags, "-o", "poses.csv", cwd=tmp_path).stderr
        assert "clock" not in said
        remarks = [line for line in said.splitlines() if ";" in line and "calibrat" not in line]
        return read_trajectory(tmp_path / "poses.csv"), remarks

    return run


@pytest.mark.parametrize(("scale", "words"), [(180 / math.pi, "in degrees"), (-1, "wrong sign")])
def test_a_gyro_in_degrees_or_upside_down(track, scale, words):
    poses, (remark,) = track(wheels(), imu(scale))
    assert "the gyro's turn rate" in remark
    assert words in remark
    assert_as_good_as_the_wheels_alone(poses)


def test_a_tracking_cameras_odometry(track):
    arm, turn = CAMERA
    mount = transform(0, "base_link", "camera", (arm.real, arm.imag, 0), about_z(turn))
    poses, remarks = track(wheels(camera=True), static=[mount])
    assert remarks == []
    assert_as_good_as_the_wheels_alone(poses)


def test_the_same_with_no_static_transform(track):
    assert "give a bag with /tf_static" in track(wheels(camera=True))[1][0]


def test_odometry_with_a_twist_alone(track):
    poses, (remark,) = track(wheels(twist_only=True))
    assert "the twist is integrated" in remark
    assert_as_good_as_the_wheels_alone(poses)


def test_files_split_by_anchor(track, tmp_path):
    for row, anchor in enumerate(SCENE.layout.anchors):
        table = [(it.time, anchor, it.range[row]) for it in RANGES]
        write(tmp_path / f"{anchor}.csv", ["time,anchor,range", *table])
    poses, remarks = track(wheels(), files=[f"{anchor}.csv" for anchor in SCENE.layout.anchors])
    assert remarks == []
    assert_as_good_as_the_wheels_alone(poses)


def test_odometry_that_starts_a_minute_before_the_ranges(track):
    poses, remarks = track(wheels(lead=60))
    assert remarks == []
    assert_as_good_as_the_wheels_alone(poses)


def test_an_anchor_that_falls_silent(track):
    ranges = [it.select((it.anchor != 2) | (it.time < EPOCH + 3.5)) for it in RANGES]
    poses, (remark,) = track(wheels(), ranges=ranges)
    assert "no ranges from anchor 2 in the last" in remark
    assert poses.time[-1] > RANGES[-2].time
