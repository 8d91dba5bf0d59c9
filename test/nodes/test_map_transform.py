"""map -> odom: with the odometry, it gives the pose that was published."""

import cmath
import time
from dataclasses import replace

import numpy as np
import pytest
import tf2_ros
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from support.odometry import drive, odometry_message, odometry_transform
from support.ros import ERROR, OK, needs_tf_buffer, stamps_of
from support.stepped import SteppedRig

from tools.graph import trajectory_of
from uwb_pose.motion import Odometry
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.map_transform import MapToOdom, TopicOdometry
from uwb_pose.nodes.messages import seconds, set_stamp, transform, yaw_of
from uwb_pose.nodes.tf_tree import Mounts
from uwb_pose.pose import Trajectory, wrap_angle


def chained(correction, odometry):
    """Return the position and the yaw that map -> odom and the odometry give together."""
    shift, yaw = correction.transform.translation, yaw_of(correction.transform.rotation)
    position = complex(shift.x, shift.y) + cmath.rect(1, yaw) * complex(odometry.x, odometry.y)
    return position, wrap_angle(yaw + odometry.yaw)


def assert_corrections_give_the_poses(rig, corrections, odometry, ahead=0.2):
    poses = trajectory_of(rig.poses[:])
    wheels = Trajectory(*np.array([(o.time, o.x, o.y, o.yaw) for o in odometry[:]]).T)
    for correction in corrections:
        twin = abs(poses.time + ahead - seconds(correction.header.stamp)).argmin()
        then = wheels.at(poses.time[twin : twin + 1])
        position, yaw = chained(correction, Odometry(0, then.x[0], then.y[0], then.yaw[0]))
        assert position == pytest.approx(complex(poses.x[twin], poses.y[twin]), abs=2e-3)
        assert abs(wrap_angle(yaw - poses.yaw[twin])) < 2e-3


def test_map_to_odom_flows_through_a_gap_and_stops_when_the_pose_is_too_uncertain():
    with SteppedRig(speed=1.0) as rig:
        publisher = rig.node.create_publisher(OdometryMessage, "odom", qos_profile_sensor_data)
        wheels, transforms = tf2_ros.TransformBroadcaster(rig.node), rig.record_tf()
        sent, silent = [], []

        def publish(odometry):
            sent.append(odometry)
            publisher.publish(odometry_message(odometry))
            wheels.sendTransform(odometry_transform(odometry))

        def corrections():
            return [t for t in transforms() if t.child_frame_id == "odom"]

        rig.plug()
        rig.launch(odometry="odom", tf="map_to_odom", max_position_sigma=0.2)
        drive(rig, publish, heard=lambda: not silent)
        rig.wait_for_poses(120)
        rig.status("uwb_estimator", lambda status, _: status.level == OK)
        silent.append(time.time())
        rig.status("uwb_estimator", lambda status, _: status.level == ERROR)
        carried = [t for t in corrections() if seconds(t.header.stamp) - 0.2 > silent[0]]
        last_pose = stamps_of(rig.poses)[-1]
        assert last_pose > silent[0] + 1
        assert np.diff(stamps_of(carried)).max() < 0.5
        assert last_pose - 0.1 < stamps_of(carried)[-1] - 0.2 < last_pose + 1e-3
        assert_corrections_give_the_poses(rig, carried, sent)
        assert rig.errors(rig.poses[-40:]).cm.max() < 60
        silent.clear()
        rig.wait(lambda: stamps_of(corrections())[-1] > last_pose + 2, "map -> odom again")
        assert "is read from TF" not in rig.logs


@needs_tf_buffer
def test_sensors_in_other_frames_are_turned_into_the_base_frame():
    """The gyro lies on its side, and the odometry is of a frame that is behind and turned."""
    tilt, behind, turned = Rotation.from_euler("xz", [-90, 30], degrees=True), -0.4 + 0.1j, 2.0
    with SteppedRig(speed=1.0, rate=50.0) as rig:
        wheels = rig.node.create_publisher(OdometryMessage, "odom", 100)
        gyro = rig.node.create_publisher(Imu, "imu", qos_profile_sensor_data)
        transforms, sent = rig.record_tf(), []

        def publish(base):
            sent.append(base)
            at = complex(base.x, base.y) + cmath.rect(1, base.yaw) * behind
            axle = Odometry(base.time, at.real, at.imag, base.yaw + turned)
            wheels.publish(odometry_message(axle, "axle"))
            rate = wrap_angle(np.diff(rig.truth([base.time - 0.01, base.time + 0.01]).yaw)) / 0.02
            reading = Imu()
            reading.header.frame_id, turning = "imu", reading.angular_velocity
            set_stamp(reading.header.stamp, base.time)
            turning.x, turning.y, turning.z = tilt.inv().apply([0.3, 0, rate[0]]).tolist()
            gyro.publish(reading)

        rig.plug()
        rig.launch(odometry="odom", gyro="imu", tf="map_to_odom")
        drive(rig, publish)
        rig.wait_for_log("publish base_link -> axle")
        rig.wait_for_log("publish base_link -> imu")
        mounts = [transform("base_link", "axle", behind, yaw=turned), transform("base_link", "imu")]
        rotation = mounts[1].transform.rotation
        rotation.x, rotation.y, rotation.z, rotation.w = tilt.as_quat().tolist()
        tf2_ros.StaticTransformBroadcaster(rig.node).sendTransform(mounts)
        # Nobody sends the odometry on /tf, and that is then the only complaint.
        rig.status("uwb_estimator", lambda status, _: status.message.startswith("TF has no way"))
        assert_corrections_give_the_poses(rig, transforms()[:-20], sent)
        rig.assert_sound()
        ends = rig.node.get_subscriptions_info_by_topic("/tf_static")
        assert not ends, "the listener has gone"


@needs_tf_buffer
@pytest.mark.parametrize("topic", ["odom", "misnamed"])
def test_map_to_odom_follows_tf_where_the_topic_does_not_match_it(rig, topic):
    publisher = rig.node.create_publisher(OdometryMessage, topic, 100)
    broadcaster, transforms, fused = tf2_ros.TransformBroadcaster(rig.node), rig.record_tf(), []

    def publish(odometry):
        fused.append(replace(odometry, x=odometry.x + 0.3, yaw=odometry.yaw + 0.1))
        publisher.publish(odometry_message(odometry))
        broadcaster.sendTransform(odometry_transform(fused[-1]))

    rig.plug()
    rig.launch(odometry="odom", tf="map_to_odom")
    drive(rig, publish)
    rig.wait_for_log("is read from TF")
    rig.wait_for_poses(80)
    corrections = [t for t in transforms() if t.child_frame_id == "odom"]
    assert stamps_of(corrections)[-1] > time.time() - 1
    assert_corrections_give_the_poses(rig, corrections[-20:-5], fused)


@pytest.mark.parametrize("shift", [0.0, 0.3], ids=["the same", "another"])
def test_map_to_odom_returns_to_a_topic_that_starts_late_if_it_matches_tf(shift):
    with SteppedRig(rate=10.0) as rig:
        publisher = rig.node.create_publisher(OdometryMessage, "odom", 100)
        broadcaster, transforms, sent = tf2_ros.TransformBroadcaster(rig.node), rig.record_tf(), []

        def publish(odometry):
            sent.append(odometry)
            broadcaster.sendTransform(odometry_transform(odometry))
            if "is read from TF" in rig.logs:
                publisher.publish(odometry_message(replace(odometry, x=odometry.x + shift)))

        rig.plug()
        rig.launch(odometry="odom", tf="map_to_odom")
        drive(rig, publish)
        rig.wait_for_log("is read from TF, as the topic is silent")
        rig.wait_for_poses(40)
        assert rig.logs.count("is read from the topic again") == (not shift)
        if not shift:
            corrections = [t for t in transforms() if t.child_frame_id == "odom"]
            assert_corrections_give_the_poses(rig, corrections[-10:], sent)
            assert stamps_of(corrections)[-1] > time.time()
            assert not rig.node.get_subscriptions_info_by_topic("/tf_static"), "no listener"


def test_readings_that_the_topic_has_lost_are_no_mismatch_with_tf(rig):
    """A listener costs so much that a machine which loses messages would fall far behind."""
    topic, frames = TopicOdometry("odom"), Frames(FrameSettings(), rig.layout, [0, 0, 0])
    sender = MapToOdom(rig.node, frames, topic, Mounts(rig.node, "base_link"))
    turning = [Odometry(9 + t, 0.0, 0.0, 1.6 * t**2) for t in (0.0, 0.2, 0.4)]
    for reading in turning[::2]:
        topic.add(reading, 0.0, "odom")
    assert sender._matches(odometry_transform(turning[1]), topic)
    assert sender._matches(odometry_transform(replace(turning[1], yaw=0.3)), topic) is False
    assert sender._matches(odometry_transform(replace(turning[2], x=0.03)), topic) is False
