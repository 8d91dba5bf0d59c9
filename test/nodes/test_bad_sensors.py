"""A bad sensor on a topic is named once, and never costs what the good ones give."""

import math
import time
from dataclasses import replace

import pytest
import tf2_ros
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from support.odometry import odometry_message
from support.ros import needs_tf_buffer
from support.sensors import CAMERA, EPOCH, SCENE, assert_as_good_as_the_wheels_alone, imu, wheels
from support.stepped import SteppedRig

from tools.graph import COMPOSED, trajectory_of
from uwb_pose import motion
from uwb_pose.nodes.map_transform import TopicOdometry
from uwb_pose.nodes.messages import transform
from uwb_pose.nodes.motion_topics import gyro_input, odometry_input
from uwb_pose.nodes.tf_tree import Mounts


def filled(message, fields):
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


def play(rig, odometry, gyro=(), ranges=SCENE.ranges):
    """Send every message at its time, and return the estimator's figures."""
    rig.launch(COMPOSED, "--no-driver", odometry="odom", gyro="imu" if gyro else None, tf="none")
    send = rig.range_sender("uwb/ranges_raw")
    sent = [(it.time, send, replace(it, time=EPOCH + it.time)) for it in ranges]
    for kind, topic, messages in (Odometry, "odom", odometry), (Imu, "imu", gyro):
        publisher = rig.node.create_publisher(kind, topic, 100)
        sent += [(at, publisher.publish, filled(kind(), fields)) for at, fields in messages]
    sent.sort(key=lambda it: it[0])
    start = time.time() - sent[0][0]
    for at, publish, message in sent:
        rig.sleep(start + at - time.time())
        publish(message)
    return rig.status("uwb_estimator")[1]


@pytest.mark.parametrize(
    ("odometry", "scale", "said"),
    [
        ({"lead": 2.0}, 180 / math.pi, ["the gyro's turn rate seems to be in degrees"]),
        ({"twist_only": True}, -1, ["gyro's turn rate has the wrong sign", "twist is integrated"]),
    ],
    ids=["degrees, and odometry before the ranges", "upside down, and a twist alone"],
)
def test_the_wheels_carry_the_heading(odometry, scale, said):
    with SteppedRig(SCENE.layout) as rig:
        play(rig, wheels(**odometry), imu(scale))
        assert [rig.logs.count(words) for words in said] == [1] * len(said)
        assert "the clock of" not in rig.logs
    assert_as_good_as_the_wheels_alone(trajectory_of(rig.poses))


@needs_tf_buffer
def test_a_cameras_odometry_is_turned_by_its_static_transform():
    with SteppedRig(SCENE.layout) as rig:
        mount = transform("base_link", "camera", CAMERA[0], yaw=CAMERA[1])
        broadcaster = tf2_ros.StaticTransformBroadcaster(rig.node)
        broadcaster.sendTransform(mount)
        play(rig, wheels(camera=True, lead=2.0))
    assert_as_good_as_the_wheels_alone(trajectory_of(rig.poses))


def test_a_cameras_odometry_that_tf_does_not_place_gives_no_turned_heading():
    with SteppedRig(SCENE.layout) as rig:
        odometry = (it for it in wheels(camera=True) if it[0] < 5)
        values = play(rig, odometry, ranges=SCENE.ranges[:50])
        assert "publish base_link -> camera" in rig.logs
    assert int(values["positions with no heading"]) > 25
    assert not rig.poses


def test_a_gyro_that_tf_does_not_place_is_taken_as_upright_after_a_while(rig):
    taken, mounts = [], Mounts(rig.node, "base_link")
    turns = gyro_input(rig.node, "imu", mounts, taken.append).serve(0)
    gyro = rig.node.create_publisher(Imu, "imu", 100)
    reading = filled(Imu(), {"header": {"frame_id": "imu", "stamp": {"sec": 6}}})
    reading.angular_velocity.z = -90.0
    for _ in range(3):  # TF may yet answer during the first two
        gyro.publish(reading)
        next(turns)
        problems = mounts.check()
    assert "imu is taken as upright" in problems[0].cause
    assert taken == [motion.TurnRate(6.0, -90.0)]


def test_odometry_with_a_twist_alone_is_integrated(rig):
    taken, mounts = [], Mounts(rig.node, "base_link")
    steps = odometry_input(rig.node, "odom", mounts, TopicOdometry("odom"), taken.append).serve(0)
    publisher = rig.node.create_publisher(Odometry, "odom", 100)
    for step in range(11):
        message = odometry_message(motion.Odometry(5 + step / 10, 0.0, 0.0, 0.0))
        message.twist.twist.linear.x = 0.5
        publisher.publish(message)
        next(steps)
    assert len(taken) == 11
    assert taken[-1].x == pytest.approx(0.5)
