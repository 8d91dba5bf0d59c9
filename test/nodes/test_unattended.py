"""The nodes on a robot that is left alone: restarts, services, live parameters and the log."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger
from support.closed_loop import steer
from support.odometry import drive, odometry_message
from support.room import ANCHORS, room
from support.ros import ERROR, OK, both_ways, stamps_of
from support.stepped import SteppedRig
from visualization_msgs.msg import MarkerArray

from uwb_pose.formats.state import load_state
from uwb_pose.nodes.display import Display
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.messages import set_stamp, set_yaw, yaw_of
from uwb_pose.nodes.tf_tree import STATIC
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.estimator import Estimator

ONE_TAG = {0: [0.1, 0.0, 0.4]}


def virtual_robot(rig, **parameters):
    """Start a parked one, and return what the estimator needs for it."""
    shared = {"layout": rig.layout_file, "odometry": "odom"}
    parameters = {"speed": 0, "rate": 20, **parameters}
    rig.start("simulator_node", link=rig.folder / "uwb", **shared, **parameters)
    return {"ports": str(rig.folder / "uwb"), "odometry": "odom", "tf": "map_to_odom"}


def last(messages):
    pose = messages[-1].pose
    return pose.position.x, pose.position.y, yaw_of(pose.orientation)


def set_parameters(rig, **values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    service = "uwb_estimator/set_parameters_atomically"
    return rig.call(SetParametersAtomically, service, parameters=parameters).result


@pytest.mark.parametrize("tags", [ONE_TAG, {0: [0.3, 0], 1: [-0.3, 0]}])
def test_the_virtual_robot_reaches_a_goal_behind_it_and_another_after_a_restart(tags):
    with SteppedRig(room(tags=tags)) as rig:
        truth, file = rig.record(PoseStamped, "uwb/truth"), rig.folder / "state.yaml"
        wheels, dock = rig.node.create_publisher(Twist, "cmd_vel", 1), next(rig.drive.poses())
        robot = virtual_robot(rig) | {"state_file": file}

        def go_to(goal):
            def arrived():
                command, message = steer(*last(rig.poses), goal), Twist()
                message.linear.x, message.angular.z = map(float, command or (0, 0))
                wheels.publish(message)
                return not command

            rig.wait_for_poses(5)
            rig.wait(arrived, "the goal")
            rig.wait_for_poses(30)
            assert abs(complex(*last(truth)[:2]) - goal) < 0.3

        (node,) = rig.launch(initial_pose=[dock.x, dock.y, dock.yaw], **robot)
        goal = complex(dock.x, dock.y) - 0.8 * np.exp(1j * dock.yaw)
        go_to(goal)
        rig.wait(lambda: abs(load_state(file).pose.x - last(truth)[0]) < 0.15, "the state file")
        node.end(killed=True)
        rig.launch(**robot)
        go_to(goal + 0.6 * np.exp(1j * last(truth)[2]))
        assert rig.logs.count("the robot is at") == 2


def test_as_processes_it_obeys_stamped_commands_and_ctrl_c_stores_the_last_pose(live):
    truth, transforms = live.record(PoseStamped, "uwb/truth"), live.record_tf()
    wheels, message = live.node.create_publisher(TwistStamped, "cmd_vel", 1), TwistStamped()
    live.node.create_timer(0.05, lambda: wheels.publish(message))
    file = live.folder / "state.yaml"
    (nodes,) = live.launch(state_file=file, **virtual_robot(live))
    live.wait(lambda: any(it.child_frame_id == "odom" for it in transforms()), "map -> odom")
    live.wait(lambda: truth and live.poses and file.exists(), "both poses and the state file")
    before, message.twist.angular.z = last(truth)[2], 0.2

    def turn(yaw):
        return abs(wrap_angle(yaw - before))

    live.wait(lambda: min(turn(last(truth)[2]), turn(last(live.poses)[2])) > 0.3, "a turn")
    assert nodes.stop() == 0
    assert turn(load_state(file).pose.yaw) > 0.15


def test_a_given_pose_counts_each_time_and_outlives_a_reload_but_not_a_reset():
    with SteppedRig(room(tags=ONE_TAG)) as rig:
        clicks = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        file, dock = rig.folder / "state.yaml", next(rig.drive.poses())
        rig.launch(state_file=file, **virtual_robot(rig))
        rig.wait_for_log("2D Pose Estimate, initial_pose, or state_file")

        def click(x, yaw):
            message = PoseWithCovarianceStamped()
            message.pose.pose.position.x, message.pose.pose.position.y = x, dock.y
            set_yaw(message.pose.pose.orientation, yaw)
            clicks.publish(message)

        def faces(yaw):
            return rig.poses and abs(wrap_angle(last(rig.poses)[2] - yaw)) < 0.3

        click(dock.x, 1.0)
        rig.wait(lambda: faces(1.0), "a heading")
        click(dock.x, -2.0)
        rig.wait(lambda: faces(-2.0), "the second heading")
        rig.wait(lambda: file.exists() and load_state(file).pose.yaw < -1.7, "the state file")
        rig.wait_for_log("no longer so: no pose: one tag")
        assert rig.call(Trigger, "uwb/reload").success
        rig.wait_for_poses(5)
        assert faces(-2)
        assert rig.call(Trigger, "uwb/reset").success
        rig.status("uwb_estimator", lambda s, _: s.level == ERROR and "one tag" in s.message)
        rig.wait(lambda: not file.exists(), "the state file to go")
        click(dock.x + 5, 0.0)
        rig.wait_for_log("have overruled it")


@both_ways
def test_a_reload_takes_new_places_and_anchors_or_keeps_the_old_ones(rig, executables):
    static = rig.record_tf("/tf_static", STATIC)
    shifted = {anchor: [x + 10, y, z] for anchor, (x, y, z) in ANCHORS.items() if anchor != 7}
    rig.write_layout(room(anchors=shifted))
    rig.run_robot(executables)
    rig.layout_file.write_text("anchors: {0: [0]}")
    answer = rig.call(Trigger, "uwb/reload")
    assert not answer.success
    assert str(rig.layout_file) in answer.message
    rig.wait_for_poses()
    assert last(rig.poses)[0] > 10

    rig.write_layout(rig.layout)
    assert rig.call(Trigger, "uwb/reload").success
    rig.status("uwb_calibration", lambda _, it: it.get("tag 0, anchor 7", "").startswith("ok"))
    rig.wait_for_poses(20)
    rig.assert_accurate(rig.poses[-10:])
    places = {it.child_frame_id: it.transform.translation.x for it in static()}
    assert (places["uwb_anchor_0"], places["uwb_anchor_7"]) == (0, ANCHORS[7][0])


def test_limits_the_tolerance_and_the_placement_change_while_running(rig):
    transforms, static = rig.record_tf(), rig.record_tf("/tf_static", STATIC)
    rig.launch(**virtual_robot(rig))
    rig.wait_for_poses(5)
    refused = set_parameters(rig, anchor_frame_in_map=[50.0, 0.0, 0.0], max_yaw_sigma=-1)
    assert "max_yaw_sigma is -1" in refused.reason
    assert not set_parameters(rig, base_frame="other").successful
    rig.wait_for_poses(5)
    assert last(rig.poses)[0] < 9
    assert set_parameters(rig, anchor_frame_in_map=[9, 0, 0], transform_tolerance=7).successful
    rig.wait(lambda: stamps_of(transforms()).max() > time.time() + 5, "a later stamp")
    rig.wait(lambda: last(rig.poses)[0] > 9, "the pose in the map")
    rig.wait(lambda: any(it.transform.translation.x == 17 for it in static()), "anchor 2's frame")
    assert set_parameters(rig, max_position_sigma=0.001).successful
    rig.status("uwb_estimator", lambda _, values: "no pose: uncertain position" in values)


def test_dead_radios_end_the_poses_with_an_error_and_their_return_is_logged(rig):
    robot = virtual_robot(rig)
    driver, *_ = rig.launch(["driver_node", "calibration_node"], ports=robot["ports"])
    rig.launch(["estimator_node"], dead_reckoning_timeout=1, **robot)
    rig.wait_for_log("the robot is at")

    def log():
        return [line for line in rig.logs.splitlines() if "[uwb_estimator]" in line]

    driver.stalled, died = True, time.time()
    rig.status("uwb_estimator", lambda status, _: status.level == ERROR)
    assert died + 0.5 < stamps_of(rig.poses)[-1] < died + 1.5
    (line,) = (line for line in log() if "[ERROR]" in line)
    assert "no usable ranges" in line
    driver.stalled = False
    rig.wait(lambda: "no longer so" in log()[-1], "the good news")
    assert rig.logs.count("the robot is at") == 2


def test_a_robot_that_is_set_down_elsewhere_is_logged_as_relocalized(rig):
    """The true pose comes from a topic, as it would from Gazebo."""
    gazebo, message = rig.node.create_publisher(PoseStamped, "truth", 10), PoseStamped()
    message.pose.position.x = message.pose.position.y = 2.0
    set_yaw(message.pose.orientation, 1.0)

    def tell():
        set_stamp(message.header.stamp, time.time())
        gazebo.publish(message)

    rig.node.create_timer(0.02, tell)
    rig.launch(ports=virtual_robot(rig, truth="truth")["ports"], filter=True)
    rig.wait_for_log("the robot is at")
    rig.wait_for_poses(1)
    assert last(rig.poses) == pytest.approx((2, 2, 1), abs=0.2)
    message.pose.position.x = 6.0
    rig.wait_for_log("relocalized: the robot is at")
    rig.wait(lambda: abs(last(rig.poses)[0] - 6) < 0.2, "the new place")


def test_a_paused_simulation_is_no_fault(rig):
    clock, message = rig.node.create_publisher(Clock, "/clock", 10), Clock()
    message.clock.sec = 1000
    rig.node.create_timer(0.05, lambda: clock.publish(message))
    rig.launch(["estimator_node"], use_sim_time=True)
    for _ in range(4):  # for longer than a silence is borne
        status, _ = rig.status("uwb_estimator", lambda status, _: "paused" in status.message)
        assert status.level == OK
    rig.node.create_timer(0.05, lambda: set_stamp(message.clock, time.time()))
    rig.status("uwb_estimator", lambda status, _: "no usable ranges" in status.message)


def test_an_anchor_that_seems_to_be_elsewhere_is_marked_there(rig):
    arrays = rig.record(MarkerArray, "uwb/markers")
    display = Display(rig.node, Frames(FrameSettings(), rig.layout, [10, 0, math.pi / 2]))
    display.misplaced = {2: (7.0, 1.0)}
    rig.wait(lambda: display.check(posed=True) or arrays, "markers")
    markers = {marker.ns: marker for marker in arrays[0].markers}
    ends = [[point.x, point.y, point.z] for point in markers["misplaced_by"].points]
    assert np.array(ends) == pytest.approx(np.array([[10, 8, 1.6], [9, 7, 1.6]]))
    assert markers["misplaced_labels"].text == "A2?"


def test_an_estimator_that_lacks_cpu_stays_current_and_says_so(rig, monkeypatch):
    wheels, transforms = rig.node.create_publisher(Odometry, "odom", 100), rig.record_tf()
    push, ages = Estimator.push, []

    def slowly(estimator, measured):
        rig.spend(0.02)  # twice the time between two messages
        return push(estimator, measured)

    def sampled():
        ages.append(time.time() + 0.2 - stamps_of(transforms()[-1:])[0])
        return len(ages) > 50

    rig.drive_in(rate=50.0)
    rig.plug()
    rig.launch(odometry="odom", tf="map_to_odom")
    drive(rig, lambda odometry: wheels.publish(odometry_message(odometry)))
    rig.wait_for_poses(100)
    monkeypatch.setattr(Estimator, "push", slowly)
    rig.wait_for_log("overloaded")
    rig.wait_for_poses()
    rig.wait(sampled, "the transforms' ages")
    assert max(ages) < 1, "which is what Nav2 bears"


def test_a_virtual_robot_that_was_held_up_sends_no_backlog(rig):
    truth = rig.record(PoseStamped, "uwb/truth")
    virtual_robot(rig)
    rig.wait(lambda: truth, "the true pose")
    rig.started[0].stalled, stopped = True, time.time()
    rig.sleep(1)
    rig.started[0].stalled = False
    rig.wait(lambda: stamps_of(truth)[-1] > stopped + 1, "a current pose")
    assert not (abs(stamps_of(truth) - stopped - 0.5) < 0.3).any()
