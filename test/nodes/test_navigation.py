"""The nodes beside odometry, other robots and a simulated clock."""

import cmath
import math
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import tf2_ros
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.device import Radio
from support.room import TAGS, ranges_at, room
from support.ros import OK, WARN, needs_tf_buffer, stamps_of
from support.stepped import SteppedRig

from tools.graph import COMPOSED, trajectory_of
from uwb_pose.nodes.messages import seconds, set_stamp, transform, yaw_of
from uwb_pose.pose import wrap_angle

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FOOTPRINT_TO_BASE = 0.15 + 0j


def stamped(message, stamp):
    set_stamp(message.header.stamp, stamp)
    return message


@contextmanager
def odometry(rig, delay=0.0):
    """Publish odom -> base_footprint -> base_link, drifting by 0.2 m and 0.1 rad a second."""
    moving, start = tf2_ros.TransformBroadcaster(rig.node), time.time()
    fixed = transform("base_footprint", "base_link", FOOTPRINT_TO_BASE, 0.1)
    tf2_ros.StaticTransformBroadcaster(rig.node).sendTransform(fixed)

    def publish():
        stamp = time.time() - delay
        truth, age = rig.truth([stamp]), stamp - start
        yaw, drift = truth.yaw[0], 1.0 + 0.1 * age
        footprint = complex(truth.x[0], truth.y[0]) - cmath.exp(1j * yaw) * FOOTPRINT_TO_BASE
        drifted = cmath.exp(1j * drift) * footprint + 0.2 * age - 7j
        message = transform("odom", "base_footprint", drifted, yaw=yaw + drift)
        moving.sendTransform(stamped(message, stamp))

    timer = rig.node.create_timer(0.02, publish)
    yield
    timer.cancel()


@needs_tf_buffer
@pytest.mark.parametrize("delay", [0.0, 0.4])
def test_map_to_odom_cancels_the_drift_of_the_odometry(delay):
    with SteppedRig(speed=1.0, rate=50.0) as rig:
        transforms, buffer = rig.record_tf(), tf2_ros.Buffer()
        rig.run_robot(tf="map_to_odom", transform_tolerance=0.25)
        with odometry(rig, delay):
            rig.wait(lambda: sum(t.child_frame_id == "odom" for t in transforms()) > 40, "TF")
            rig.wait_for_poses()
    buffer.set_transform_static(
        transform("base_footprint", "base_link", FOOTPRINT_TO_BASE, 0.1), ""
    )
    assert {t.child_frame_id for t in transforms()} == {"odom", "base_footprint"}
    corrections = [t for t in transforms() if t.child_frame_id == "odom"][:40]
    assert (np.diff(stamps_of(corrections)) > 0).all()
    poses = trajectory_of(rig.poses)
    for correction in corrections:
        # Chained with the odometry at the time of its measurement, each gives that very pose.
        measured = seconds(correction.header.stamp) - 0.25
        twin = abs(poses.time - measured).argmin()
        assert poses.time[twin] == pytest.approx(measured, abs=1e-5)
        buffer.clear()
        buffer.set_transform_static(correction, "")
        for moved in transforms():
            if moved.child_frame_id != "odom" and abs(seconds(moved.header.stamp) - measured) < 2:
                buffer.set_transform(moved, "")
        chain = buffer.lookup_transform("map", "base_link", Time(seconds=measured)).transform
        shift = chain.translation
        expected = (poses.x[twin], poses.y[twin], rig.layout.base_height)
        assert (shift.x, shift.y, shift.z) == pytest.approx(expected, abs=0.01)
        assert abs(wrap_angle(yaw_of(chain.rotation) - poses.yaw[twin])) < 0.01


@needs_tf_buffer
def test_missing_odometry_is_named_and_blocks_no_pose(rig):
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, rig.node)
    rig.run_robot(tf="map_to_odom")
    for _ in range(2):  # never there, and then gone again
        status, _ = rig.status("uwb_estimator", lambda status, _: "odom" in status.message)
        assert status.level == WARN
        rig.wait_for_poses()
        with odometry(rig):
            rig.status("uwb_estimator", lambda status, _: status.level == OK)
            rig.wait(lambda: listener.buffer.can_transform("map", "base_link", Time()), "the chain")
    assert np.diff(stamps_of(rig.poses)).max() < 0.9


@pytest.mark.parametrize("static", [False, True], ids=["moving", "static"])
def test_a_base_frame_with_a_parent_is_noticed_and_not_given_a_second(rig, static):
    kind = tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster
    transforms, broadcaster = rig.record_tf(), kind(rig.node)
    rig.node.create_timer(0.1, lambda: broadcaster.sendTransform(transform("odom", "base_link")))
    rig.run_robot()
    rig.wait_for_log("base_link already has the parent odom")
    assert "tf:=map_to_odom" in rig.logs
    noticed = time.time()
    rig.wait_for_poses()
    assert (stamps_of([t for t in transforms() if t.header.frame_id == "map"]) <= noticed).all()


def test_a_second_parent_is_noticed_however_long_its_publisher_was_silent(rig):
    broadcaster = tf2_ros.TransformBroadcaster(rig.node)
    rig.launch(["estimator_node"])
    for _ in range(13):  # a report a second
        rig.status("uwb_estimator")
    rig.node.create_timer(0.1, lambda: broadcaster.sendTransform(transform("odom", "base_link")))
    rig.wait_for_log("base_link already has the parent odom")


def test_other_transforms_are_no_conflict(rig):
    transforms, broadcaster = rig.record_tf(), tf2_ros.TransformBroadcaster(rig.node)
    rig.node.create_timer(0.1, lambda: broadcaster.sendTransform(transform("base_link", "wheel")))
    rig.run_robot()
    for _ in range(2):
        rig.status("uwb_estimator", lambda status, _: status.level == OK)
    now = time.time()
    rig.wait(lambda: (stamps_of(transforms()) > now).any(), "TF")


def test_tf_none_sends_no_transform(rig):
    rig.run_robot(tf="none")
    assert rig.node.count_publishers("/tf") == rig.node.count_publishers("/tf_static") == 0


def test_the_anchors_frame_is_placed_in_the_map():
    # Anchors along x see x well and y poorly, so the covariance has a direction to turn.
    anchors = {0: [-9, 1, 1], 1: [-9, -1, 1], 2: [9, 1, 1], 3: [9, -1, 1]}
    with SteppedRig(room(anchors=anchors, frame_id="uwb")) as rig:
        full = rig.record(PoseWithCovarianceStamped, "uwb/pose_with_covariance")
        static, moving = rig.record_tf("/tf_static", LATCHED), rig.record_tf()
        placement = {"map_frame": "slam", "anchor_frame_in_map": [10.0, 20.0, math.pi / 2]}
        rig.launch(["estimator_node"], **placement)
        send = rig.range_sender("uwb/ranges")
        ranges = replace(ranges_at(rig.layout, 1, 0.5, 3), sigma=np.full(12, 0.02))
        send(replace(ranges, time=time.time()))
        rig.wait(lambda: rig.poses, "a pose")
    pose = trajectory_of(rig.poses[:1])
    assert [*pose.x, *pose.y, *pose.yaw] == pytest.approx([9.5, 21, 3 - 1.5 * math.pi], abs=1e-3)
    assert rig.poses[0].header.frame_id == moving()[0].header.frame_id == "slam"
    assert full[0].pose.covariance[0] > 10 * full[0].pose.covariance[7]
    fixed = {
        (t.header.frame_id, t.child_frame_id): (s.x, s.y, s.z, yaw_of(t.transform.rotation))
        for t in static()
        for s in [t.transform.translation]
    }
    assert fixed["slam", "uwb"] == pytest.approx((10, 20, 0, math.pi / 2))
    assert fixed["slam", "uwb_anchor_2"] == pytest.approx((9, 29, 1, 0))
    assert fixed["base_link", "base_link_uwb_tag_1"] == pytest.approx((*TAGS[1], 0))


def test_two_robots_share_the_anchors_with_no_crosstalk(rig):
    """Each one's console hears the tags of both."""
    places = {"left": (2.0, 2.0, 0.5), "right": (6.0, 4.0, -2.0)}
    layouts = {"left": room(), "right": room(tags={tag + 10: at for tag, at in TAGS.items()})}
    both = room(tags=layouts["left"].tags | layouts["right"].tags)
    rng, transforms, poses, radios = np.random.default_rng(0), rig.record_tf(), {}, []
    for name, layout in layouts.items():
        (rig.folder / name).mkdir()
        radios.append(Radio(both, rig.folder / name))
        poses[name] = rig.record(PoseStamped, f"{name}/uwb/pose")
        own = {"layout": rig.write_layout(layout, name), "base_frame": f"{name}/base_link"}
        rig.launch(COMPOSED, "--ros-args", "-r", f"__ns:=/{name}", ports=radios[-1].ports, **own)

    def cycles():
        for cycle in range(10_000):
            left, right = (ranges_at(both, *at, noise=0.02, rng=rng) for at in places.values())
            yield replace(
                left, time=cycle / 20, range=np.where(left.tag < 10, left.range, right.range)
            )

    with radios[0], radios[1]:
        for radio in radios:
            rig.play(cycles(), radio)
        rig.wait(lambda: all(len(own) > 40 for own in poses.values()), "poses of both")
        for name in places:
            rig.status(f"{name}/uwb_estimator", lambda status, _: status.level == OK)
    assert not rig.poses
    for name, (x, y, _) in places.items():
        own = trajectory_of(poses[name])
        assert np.hypot(own.x - x, own.y - y).max() < 0.1
        sent = [t.transform for t in transforms() if t.child_frame_id == f"{name}/base_link"]
        assert max(math.hypot(t.translation.x - x, t.translation.y - y) for t in sent) < 0.1


def test_the_driver_waits_for_simulated_time_and_stamps_with_it(rig):
    clock, start = rig.node.create_publisher(Clock, "/clock", 10), time.time()

    def tick():
        message = Clock()
        set_stamp(message.clock, 1000 + time.time() - start)
        clock.publish(message)

    rig.plug()
    rig.launch(use_sim_time=True)
    rig.play()
    rig.wait_for_log("nothing comes on /clock")
    rig.node.create_timer(0.01, tick)
    rig.wait(lambda: len(rig.poses) > 40, "poses")
    stamps = stamps_of(rig.poses)
    assert 990 < stamps[0] < stamps[-1] < 1000 + time.time() - start
    assert (np.diff(stamps) > 0).all()


@pytest.mark.parametrize("tf", ["map_to_base", pytest.param("map_to_odom", marks=needs_tf_buffer)])
def test_a_bag_that_loops_starts_afresh(rig, tf):
    """The second lap is elsewhere, so anything left over from the first would show."""
    clock, transforms = rig.node.create_publisher(Clock, "/clock", 10), rig.record_tf()
    wheels, rng = tf2_ros.TransformBroadcaster(rig.node), np.random.default_rng(0)
    rig.launch(COMPOSED, "--no-driver", use_sim_time=True, filter=True, tf=tf)
    send = rig.range_sender("uwb/ranges_raw")
    rig.status("uwb_estimator")  # which reports even before the clock runs
    for start, x in ((1100.0, 2.0), (1000.0, 6.0)):
        for stamp in start + np.arange(100) / 50:
            message = Clock()
            set_stamp(message.clock, stamp)
            clock.publish(message)
            if tf == "map_to_odom":
                wheels.sendTransform(stamped(transform("odom", "base_link"), stamp))
            send(ranges_at(rig.layout, x, 3, 0, time=stamp, noise=0.02, rng=rng))
            rig.sleep(0.02)
    rig.wait(lambda: 1001.9 < stamps_of(rig.poses)[-1] < 1100, "the end of the second lap")
    poses = trajectory_of(rig.poses)
    second = poses.time < 1100
    assert second.sum() >= 95
    assert poses.x == pytest.approx(np.where(second, 6, 2), abs=0.1)
    sent = [t for t in transforms() if t.header.frame_id == "map" and t.header.stamp.sec < 1100]
    assert sent
    assert [t.transform.translation.x for t in sent] == pytest.approx([6] * len(sent), abs=0.1)
