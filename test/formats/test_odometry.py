"""Odometry messages in recordings: a child frame that is not the base, and a twist alone."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.drive_files import BagMaker, header, transform, write, xyzw

from uwb_pose.formats.poses.files import (
    position_file,
    read_gyro,
    read_odometry,
    read_trajectory,
    write_poses,
)
from uwb_pose.mount import Mount, Transform, TwistIntegrator
from uwb_pose.pose import Pose, wrap_angle

TIMES = 100 + np.arange(100) / 20
SPEED, RATE = 0.5, 0.4
YAW = RATE * (TIMES - TIMES[0])
CIRCLE = np.c_[np.sin(YAW), 1 - np.cos(YAW), 0 * YAW] * SPEED / RATE
CAMERA = np.array([0.3, -0.1, 0.5]), Rotation.from_euler("xyz", [-1.6, 0.2, 2.0])
BASE = np.zeros(3), Rotation.identity()
TF = "tf2_msgs/TFMessage"


def messages(mount, blank=None):
    """Yield the time, position, quaternion and twist that a sensor gives on the circle."""
    at, turn = mount
    twist = turn.inv().apply([np.cross([0, 0, RATE], at) + np.array([SPEED, 0, 0]), [0, 0, RATE]])
    for time, position, yaw in zip(TIMES, CIRCLE, YAW, strict=True):
        base = Rotation.from_euler("z", yaw)
        pose = position + base.apply(at), (base * turn).as_quat()
        yield time, *(([0, 0, 0], blank) if blank else pose), *twist


def bag(tmp_path, frame, mount, static=(), blank=None):
    sent = [("/tf_static", TF, 99, {"transforms": [transform(0, *it) for it in static]})]
    for time, at, turn, linear, angular in messages(mount, blank):
        message = {
            "header": header(time),
            "child_frame_id": frame,
            "pose": {"pose": {"position": xyzw(at), "orientation": xyzw(turn)}},
            "twist": {"twist": {"linear": xyzw(linear), "angular": xyzw(angular)}},
        }
        sent.append(("/odom", "nav_msgs/Odometry", time, message))
    return BagMaker(False).write(tmp_path / "run", sent)


def assert_is_the_circle(odometry):
    time, x, y, yaw = np.array([(it.time, it.x, it.y, it.yaw) for it in odometry])[-99:].T
    assert time == pytest.approx(TIMES[1:])
    assert np.c_[x, y] == pytest.approx(CIRCLE[1:, :2], abs=1e-3)
    assert wrap_angle(yaw - YAW[1:]) == pytest.approx(0, abs=1e-3)


def hung(parent, child, mount, inverse=False):
    at, turn = mount
    at, turn = (-turn.inv().apply(at), turn.inv()) if inverse else mount
    return parent, child, at, turn.as_quat()


@pytest.mark.parametrize("blank", [None, (0, 0, 0, 1), (0, 0, 0, 0)])
@pytest.mark.parametrize(
    "link", [hung("base_link", "camera", CAMERA), hung("camera", "base_link", CAMERA, True)]
)
def test_a_cameras_odometry_is_turned_into_the_bases(tmp_path, caplog, link, blank):
    assert_is_the_circle(read_odometry(bag(tmp_path, "camera", CAMERA, [link], blank)))
    assert caplog.text.count("twist is integrated") == bool(blank)
    assert "no static transform" not in caplog.text


def test_a_base_by_another_name_and_a_camera_on_tf(tmp_path):
    path = bag(tmp_path, "camera", CAMERA, [hung("camera", "cart", CAMERA, True)])
    assert_is_the_circle(read_odometry(path, "/odom", body="cart"))
    link = transform(0, *hung("camera", "base_link", CAMERA, True))
    sent = [("/tf_static", TF, 99, {"transforms": [link]})]
    for time, at, turn, *_ in messages(CAMERA):
        sent += [("/tf", TF, time, {"transforms": [transform(time, "odom", "camera", at, turn)]})]
    assert_is_the_circle(read_odometry(BagMaker(False).write(tmp_path / "tf", sent)))


@pytest.mark.parametrize("frame", ["", "base_link", "robot/base_footprint", "camera"])
def test_a_frame_that_nothing_joins_to_the_base_is_named_once(tmp_path, caplog, frame):
    assert_is_the_circle(read_odometry(bag(tmp_path, frame, BASE)))
    assert ["odometry is of 'camera'" in it for it in caplog.messages] == [True] * (
        frame == "camera"
    )


@pytest.mark.parametrize("blank", [None, (0, 0, 0, 1)])
def test_a_rostopic_dump_with_a_twist(tmp_path, caplog, blank):
    names = [f"pose.pose.position.{axis}" for axis in "xyz"]
    names += [f"pose.pose.orientation.{axis}" for axis in "xyzw"]
    names += [f"twist.twist.{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
    lines = [["%time", *(f"field.{name}" for name in ("child_frame_id", *names))]]
    for time, *parts in messages(BASE, blank):
        lines.append([round(time * 1e9), "base_link", *np.concatenate(parts).tolist()])
    assert_is_the_circle(read_odometry(write(tmp_path / "odom.csv", lines)))
    assert ["twist is integrated" in it for it in caplog.messages] == [True] * bool(blank)


def follow(times, speed, rate=0.0):
    integrator = TwistIntegrator()
    twist = (speed, 0, 0), (0, 0, rate)
    return [integrator.follow(t, Transform(), *twist, Mount()) for t in times], integrator


def test_the_noise_of_a_parked_robots_twist_is_not_integrated():
    assert not any(follow(np.arange(1000) / 10, 0.005, 0.02)[0])


def test_a_pose_that_is_slow_to_leave_zero_is_no_fault():
    assert not follow([0, 0.05, 0.1], 0.5)[1].is_needed


def test_a_twist_covers_neither_a_silence_nor_the_same_time_twice():
    assert follow([0, 0.2, 0.1, 0.3, 60, 60.1, 0, 0.1], 1.0)[0][-1].x == pytest.approx(0.5)
    assert not any(follow([0, 0.1], math.nan)[0])


def test_a_gyro_in_degrees_and_upside_down_is_left_for_the_tracker_to_name(tmp_path):
    reading = {"angular_velocity": xyzw((0, 0, -90)), "header": header(5, "imu")}
    path = BagMaker(False).write(tmp_path / "imu", [("/imu", "sensor_msgs/Imu", 5, reading)])
    assert [it.yaw_rate for it in read_gyro(path)] == [-90]


@pytest.mark.parametrize("title", [[], ["# timestamp tx ty tz qx qy qz qw"]])
def test_a_tum_file_is_in_seconds_however_sparse(tmp_path, caplog, title):
    times = [5, 59, 65, 119, 125, 179, 185]
    lines = [*title, *(f"{time}.0000 {time} {time} 1 0 0 0 1" for time in times)]
    assert read_trajectory(write(tmp_path / "truth.tum", lines)).time.tolist() == times
    assert not caplog.messages


def test_our_own_poses_read_back_however_sparse(tmp_path, caplog):
    poses = [Pose(60.0 * minute, 1, 2, 0, np.eye(3), 4) for minute in range(9)]
    write_poses(tmp_path / "a.csv", poses)
    write_poses(tmp_path / "a.tum", poses)
    position_file(tmp_path / "b.csv", live=False).write_all(poses)
    for name in ("a.csv", "a.tum", "b.csv"):
        assert read_trajectory(tmp_path / name).time.tolist() == [pose.time for pose in poses]
    assert not caplog.messages


def test_a_tum_file_that_counts_milliseconds_is_still_read_so(tmp_path, caplog):
    lines = [f"{81000 + 40 * step} {step} {step} 1 0 0 0 1" for step in range(9)]
    assert read_trajectory(write(tmp_path / "truth.tum", lines)).time[-1] == pytest.approx(81.32)
    assert "milliseconds" in caplog.text
