"""The estimator node with odometry, a gyro, one tag, and a guess of the pose."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Imu
from support.odometry import drive, odometry_message
from support.room import room
from support.ros import ERROR, WARN, stamps_of
from support.stepped import SteppedRig
from visualization_msgs.msg import MarkerArray

from tools.graph import COMPOSED, trajectory_of
from uwb_pose.motion import Odometry
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.messages import set_yaw
from uwb_pose.nodes.motion_topics import pose_input
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Trajectory, wrap_angle

ONE_TAG = {0: [0.0, 0.0, 0.4]}


def test_one_tag_with_odometry_gives_the_offline_poses():
    with SteppedRig(room(tags=ONE_TAG), speed=1.0, rate=50.0) as rig:
        publisher = rig.node.create_publisher(OdometryMessage, "odom", 1000)
        tracked = rig.record(OdometryMessage, "uwb/odometry")
        rig.launch(COMPOSED, "--no-driver", odometry="odom", tf="none")
        send = rig.range_sender("uwb/ranges_raw")
        start = math.ceil(time.time())
        odometry = [replace(o, time=start + o.time + 0.007) for o in rig.drive.odometry(6)]
        ranges = [
            replace(r, time=start + r.time, range=r.range.astype(np.float32))
            for r in rig.drive.ranges(6)
        ]
        for cycle, step in zip(ranges, odometry, strict=True):
            rig.sleep(cycle.time - time.time())
            send(cycle)
            rig.sleep(step.time - time.time())
            publisher.publish(odometry_message(step))
        rig.status("uwb_estimator", lambda status, _: status.level == ERROR)
    offline = Tracker(rig.layout, odometry=True).track(ranges, odometry=odometry)
    offline, live = Trajectory.from_poses(offline), trajectory_of(rig.poses)
    assert len(offline) > 300
    assert live.time == pytest.approx(offline.time, abs=1e-6, rel=0)
    assert np.hypot(live.x - offline.x, live.y - offline.y).max() < 1e-4
    assert abs(wrap_angle(live.yaw - offline.yaw)).max() < 1e-3
    assert [message.pose.pose for message in tracked] == [message.pose for message in rig.poses]


def test_one_tag_alone_gives_a_position_and_says_why_there_is_no_pose():
    with SteppedRig(room(tags=ONE_TAG)) as rig:
        points, transforms = rig.record(PointStamped, "uwb/position"), rig.record_tf()
        arrays = rig.record(MarkerArray, "uwb/markers")
        rig.plug()
        rig.launch(anchor_frame_in_map=[100.0, 0.0, 0.0])
        rig.play()
        status, _ = rig.status("uwb_estimator", lambda status, _: "odometry" in status.message)
        shown = {"position", "cause"}
        rig.wait(lambda: arrays and shown <= {m.ns for m in arrays[-1].markers}, "the markers")
        rig.wait(lambda: len(points) > 40, "positions")
    assert status.level == WARN
    assert "one tag" in status.message
    assert not rig.poses
    assert not transforms()
    truth = rig.truth(stamps_of(points))
    found = np.array([complex(message.point.x - 100, message.point.y) for message in points])
    assert abs(found - truth.x - 1j * truth.y).mean() < 0.1


def test_the_trackers_pose_and_velocity_come_beside_each_batchs_own_pose(rig):
    tracked = rig.record(OdometryMessage, "uwb/odometry")
    points = rig.record(PointStamped, "uwb/position")
    rig.run_robot(anchor_frame_in_map=[0.0, 0.0, math.pi])
    rig.wait(lambda: len(tracked) > 80 and points, "the tracker's poses")
    tracked, times = tracked[40:80], stamps_of(tracked[40:80])
    truth, later = rig.truth(times), rig.truth(times + 0.01)
    assert {(m.header.frame_id, m.child_frame_id) for m in tracked} == {("map", "base_link")}
    assert [-m.pose.pose.position.x for m in tracked] == pytest.approx(truth.x, abs=0.15)
    speed = np.hypot(later.x - truth.x, later.y - truth.y).mean() / 0.01
    assert np.mean([m.twist.twist.linear.x for m in tracked]) == pytest.approx(speed, abs=0.1)
    assert all(min(*m.pose.covariance[::7], *m.twist.covariance[::7]) > 0 for m in tracked)
    pose = next(m for m in rig.poses if m.header.stamp == points[-10].header.stamp)
    assert pose.pose.position == points[-10].point


def test_an_initial_pose_is_handed_on_in_the_layouts_frame(rig):
    frames = Frames(FrameSettings(map_frame="slam"), room(frame_id="uwb"), [10, 0, math.pi / 2])
    rig.launch(["estimator_node"], map_frame="slam")
    hints, publisher = [], rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
    pose_input(rig.node, frames, lambda *given: hints.append(given))
    message = PoseWithCovarianceStamped()
    message.pose.pose.position.x, message.pose.pose.position.y = 8.0, 3.0
    set_yaw(message.pose.pose.orientation, 2.0)
    message.pose.covariance[[0, 7, 35]] = 1, 2, 3
    for frame in ("odom", "slam", "uwb"):
        message.header.frame_id = frame
        publisher.publish(message)
    rig.wait_for_log("/initialpose with another frame; its publisher must send a pose in slam")
    given = np.array([[it.x, it.y, it.yaw, *covariance.diagonal()] for it, covariance in hints])
    assert given == pytest.approx(np.array([[3, 2, 2 - math.pi / 2, 2, 1, 3], [8, 3, 2, 1, 2, 3]]))
    message.header.frame_id, message.pose.covariance[0] = "slam", -1
    publisher.publish(message)
    rig.status("uwb_estimator", lambda _, values: any("a covariance" in key for key in values))


def test_faulty_odometry_and_gyros_are_named_and_the_poses_go_on(rig):
    wheels = rig.node.create_publisher(OdometryMessage, "odom", 100)
    gyro = rig.node.create_publisher(Imu, "imu", 100)
    rig.run_robot(odometry="odom", gyro="imu", tf="none")
    rig.status("uwb_estimator", lambda s, _: "odometry" in s.message and "gyro" in s.message)

    now = time.time()
    steps = [odometry_message(Odometry(t, x, 0.0, 0.0)) for t, x in [(0, 0.0), (now, math.nan)]]
    steps.append(odometry_message(Odometry(now, 0.0, 0.0, 0.0)))
    steps[-1].pose.pose.orientation.w = 0.0
    rates = [Imu(header=steps[-1].header) for _ in range(2)]
    rates[0].angular_velocity.x, rates[1].angular_velocity_covariance[0] = math.inf, -1
    for message in steps + rates:
        (gyro if isinstance(message, Imu) else wheels).publish(message)
    expected = {
        "malformed odometry: no valid stamp": "1",
        "malformed odometry: a pose that is not finite": "1",
        "malformed odometry: an orientation that is no unit quaternion": "1",
        "malformed gyro: an angular velocity that is not finite": "1",
        "malformed gyro: no angular velocity": "1",
    }
    rig.status("uwb_estimator", lambda _, values: expected.items() <= values.items())
    assert "dropped a message on /odom" in rig.logs
    assert "dropped a message on /imu" in rig.logs

    def an_hour_ahead():
        wheels.publish(odometry_message(Odometry(time.time() + 3600, 0.0, 0.0, 0.0)))

    rig.node.create_timer(0.05, an_hour_ahead)
    rig.wait_for_log("the clock of the odometry is")
    rig.wait_for_poses()
    rig.assert_sound()


def test_a_topic_of_another_type_is_named(live):
    live.node.create_publisher(Twist, "cmd_vel", 1)  # within one process, DDS refuses a second type
    live.launch(["estimator_node"], odometry="cmd_vel")
    live.wait_for_log("/cmd_vel carries geometry_msgs/msg/Twist; name a topic of nav_msgs/msg/Odom")


def test_an_initial_pose_gives_a_parked_robot_with_one_tag_its_heading():
    with SteppedRig(room(tags=ONE_TAG), speed=0.0) as rig:
        wheels = rig.node.create_publisher(OdometryMessage, "odom", 100)
        hints = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        rig.plug()
        rig.launch(odometry="odom", tf="none", anchor_frame_in_map=[10.0, 0.0, math.pi / 2])
        drive(rig, lambda o: wheels.publish(odometry_message(Odometry(o.time, 0.0, 0.0, 0.0))))
        rig.status("uwb_estimator", lambda _, values: int(values["positions with no heading"]) > 20)
        assert not rig.poses
        truth, hint = rig.truth([time.time()]), PoseWithCovarianceStamped()
        hint.header.frame_id = "elsewhere"
        hint.pose.pose.position.x, hint.pose.pose.position.y = 10.3 - truth.y[0], truth.x[0].item()
        set_yaw(hint.pose.pose.orientation, -2.4)
        hints.publish(hint)
        rig.wait_for_log("/initialpose with another frame; its publisher must send a pose in map")
        hint.header.frame_id = "map"
        hints.publish(hint)
        rig.wait_for_poses()
    poses = trajectory_of(rig.poses)
    assert abs(wrap_angle(poses.yaw + 2.4)).max() < 0.4
    assert poses.x == pytest.approx(10 - truth.y[0], abs=0.15), "the ranges' place, not the hint's"
