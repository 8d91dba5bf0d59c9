"""The launch file, under the real `ros2 launch`."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import tf2_ros
import yaml
from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import GetParameters
from rclpy.time import Time
from support.drives import CORNERS, ONE_TAG
from support.room import room
from support.ros import OK, needs_launch, needs_tf_buffer, stamps_of

from tools.graph import trajectory_of
from uwb_pose.nodes.messages import seconds
from uwb_pose.nodes.parameter_file import parameters_of

pytestmark = needs_launch


def launch(rig, file="estimator", **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return rig.run("ros2", "launch", "uwb_pose", f"{file}.launch.py", *words)


@needs_tf_buffer
@pytest.mark.parametrize(("composed", "processes"), [("true", 2), ("false", 4)])
def test_the_simulation_gives_a_transform_and_ctrl_c_ends_it_cleanly(live, composed, processes):
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), live.node)
    process = launch(live, sim="true", composed=composed)
    live.wait(lambda: listener.buffer.can_transform("map", "base_link_uwb_tag_0", Time()), "TF")
    live.wait_for_poses()
    found = listener.buffer.lookup_transform("map", "base_link", Time())
    live.wait_for_poses()
    pose = live.poses[abs(stamps_of(live.poses) - seconds(found.header.stamp)).argmin()].pose
    assert found.transform.translation.x == pytest.approx(pose.position.x)
    assert process.stop() == 0
    assert process.log.count("process has finished cleanly") == processes
    assert "ERROR" not in process.log
    assert "no calibration" not in process.log


@needs_tf_buffer
@pytest.mark.parametrize("tf", [{}, {"tf": "map_to_base"}], ids=["map_to_odom", "map_to_base"])
def test_the_simulation_adds_odometry_and_blocked_paths(live, tf):
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), live.node)
    transforms = live.record_tf()
    launch(live, sim="true", odometry="wheels", blocked=0.2, **tf)
    live.status("uwb_estimator", lambda _, values: any("distrusted" in key for key in values))
    live.status("uwb_estimator", lambda status, _: status.level == OK)
    live.wait(lambda: listener.buffer.can_transform("map", "base_link", Time()), "TF")
    tree = {("map", "base_link")} if tf else {("map", "odom"), ("odom", "base_link")}
    assert {(t.header.frame_id, t.child_frame_id) for t in transforms()} == tree


def test_the_simulation_has_other_radios_too(live):
    layout = live.write_layout(room(anchors=CORNERS), "four")
    process = launch(live, sim="true", radio="dwm1001", layout=layout, walls=1, multipath=0.05)
    live.wait_for_poses(5)
    assert "a virtual dwm1001" in process.log


PARENT = """
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource

def generate_launch_description():
    path = get_package_share_directory("uwb_pose") + "/launch/estimator.launch.py"
    ours = IncludeLaunchDescription(PythonLaunchDescriptionSource(path))
    show = OpaqueFunction(function=lambda it: print("set:", *it.launch_configurations, flush=True))
    return LaunchDescription([ours, show])
"""


def test_nothing_leaks_to_what_a_parent_file_includes_next(live):
    (live.folder / "parent.launch.py").write_text(PARENT)
    process = live.run("ros2", "launch", "parent.launch.py", "sim:=true")
    live.wait_for_poses()
    assert "set: sim\n" in process.log


def install(rig, programs):
    """Put scripts in the place of other packages' programs. Return the variable that finds them."""
    prefix = rig.folder / "prefix"
    for name, script in programs.items():
        program = prefix / "lib" / name
        entry = prefix / "share/ament_index/resource_index/packages" / program.parent.name
        for path, text in ((entry, ""), (program, f"#!/bin/sh\n{script}\n")):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        program.chmod(0o755)
    return f"AMENT_PREFIX_PATH={prefix}:{os.environ['AMENT_PREFIX_PATH']}"


NAV2 = (
    "map_server/map_server controller/controller_server planner/planner_server "
    "behaviors/behavior_server velocity_smoother/velocity_smoother bt_navigator/bt_navigator "
    "lifecycle_manager/lifecycle_manager navfn_planner/none regulated_pure_pursuit_controller/none"
)
KEEP_PARAMETERS = 'while [ "$1" != --params-file ]; do shift; done; cp "$2" $$ && mv $$ nav2.yaml'


@pytest.mark.parametrize("distribution", ["humble", "jazzy"])
def test_nav2_starts_at_the_first_pose_with_parameters_that_fit_the_robot(live, distribution):
    """Scripts in the place of Nav2 keep the parameters that they are given."""
    path = install(live, {f"nav2_{name}": KEEP_PARAMETERS for name in NAV2.split()})
    (live.folder / "mine.yaml").write_text("/**: {ros__parameters: {base_frame: body}}")
    (live.folder / "big.yaml").write_text(
        "global_costmap: {global_costmap: {ros__parameters: {inflation_layer: {enabled: false}}}}"
    )
    layout = live.write_layout(room(anchors=CORNERS, tags=ONE_TAG), "one")
    words = f"sim:=true layout:={layout} namespace:=r1 scan:=front params_file:=mine.yaml"
    command = f"ros2 launch uwb_pose nav2.launch.py {words} nav2_params_file:=big.yaml"
    process = live.run("env", path, f"ROS_DISTRO={distribution}", *command.split())
    live.wait(lambda: process.log.count("finished cleanly") == 7, "wait_for_pose and six of Nav2")
    assert process.log.index("the robot is at") < process.log.index("controller_server")
    file = live.folder / "nav2.yaml"
    costmap = parameters_of("/r1/global_costmap/global_costmap", file)
    expected = {
        "robot_base_frame": "body",
        "width": 26,
        "rolling_window": True,
        "plugins": ["obstacle_layer", "inflation_layer"],
        "obstacle_layer.scan.topic": "/r1/front",
        "inflation_layer.enabled": False,
        "inflation_layer.inflation_radius": 0.6,
    }
    assert costmap.items() >= expected.items()
    frame = parameters_of("/r1/behavior_server", file)["global_frame"]
    assert frame == {"humble": "odom", "jazzy": "map"}[distribution]
    names = ["dead_reckoning_timeout", "state_file"]
    timeout, state = live.call(GetParameters, "r1/uwb_estimator/get_parameters", names=names).values
    assert timeout.double_value == 20
    live.wait(Path(state.string_value).exists, "the state file")


def test_nav2_takes_the_virtual_robot_to_a_goal_or_the_launch_says_what_to_install(live):
    truth = live.record(PoseStamped, "uwb/truth", 1)
    process = launch(live, "nav2", sim="true")
    if "nav2_bt_navigator" not in get_packages_with_prefixes():
        assert process.child.wait(60) == 1
        assert "sudo apt install" in process.log
        return
    goals, goal = live.node.create_publisher(PoseStamped, "goal_pose", 1), PoseStamped()
    live.wait(lambda: "Managed nodes are active" in process.log, "Nav2", timeout=180)
    goal.header.frame_id, goal.pose.position.x = "map", -1.0
    live.wait(goals.get_subscription_count, "Nav2 to listen")
    goals.publish(goal)
    live.wait_for_log("Goal succeeded")
    assert np.hypot(truth[-1].pose.position.x + 1, truth[-1].pose.position.y) < 0.4


def test_arguments_beat_the_parameter_file_and_defaults_do_not(live):
    file = live.folder / "mine.yaml"
    file.write_text(
        "/**: {ros__parameters: {ports: /dev/nowhere, tf: none}}\n"
        "/**/uwb_driver: {ros__parameters: {ports: /dev/nowhere}}\n"
        "/r1/uwb_driver: {ros__parameters: {layout: /nowhere.yaml}}\n"
        "/**/uwb_estimator: {ros__parameters: {map_frame: hall}}\n"
    )
    poses, ports = live.record(PoseStamped, "r1/uwb/pose"), ",".join(live.plug("node_frame3").ports)
    launch(
        live, params_file=file, layout=live.layout_file, ports=ports, baud=115200, namespace="r1"
    )
    live.play()
    live.wait(lambda: len(poses) > 25, "poses")
    assert poses[0].header.frame_id == "hall"
    live.assert_accurate(poses)
    assert live.node.count_publishers("/tf") == live.node.count_publishers("/r1/tf") == 0


def test_a_parameter_file_alone_is_enough(live):
    values = {"layout": str(live.layout_file), "ports": live.plug().ports}
    (live.folder / "mine.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    launch(live, params_file="mine.yaml")
    live.play()
    live.wait_for_poses()
    live.assert_sound()


@pytest.mark.parametrize(("shared", "used", "unused"), [(0, "/r1/tf", "/tf"), (1, "/tf", "/r1/tf")])
def test_a_namespace_has_its_own_tf_unless_it_is_shared(live, shared, used, unused):
    transforms = live.record_tf(used)
    launch(live, sim="true", namespace="r1", shared_tf=shared)
    live.wait(transforms, "TF")
    assert live.node.count_publishers(unused) == 0


@pytest.mark.parametrize("composed", ["true", "false"])
def test_without_the_driver_the_ranges_come_from_the_topic(live, composed):
    launch(live, driver="false", composed=composed, layout=live.layout_file, filter="true")
    live.plug()
    live.launch(["driver_node"])
    live.play()
    live.wait_for_poses()
    live.wait(lambda: {"uwb_driver", "uwb_calibration"} <= {*live.node.get_node_names()}, "names")
    assert live.node.get_node_names().count("uwb_driver") == 1
    live.assert_sound()


FIRST_POSE_FIRST = """
from launch import LaunchDescription
from launch.actions import LogInfo
from uwb_pose.nodes.launching import after_first_pose

def generate_launch_description():
    return LaunchDescription([after_first_pose(LogInfo(msg="off we go"))])
"""


def test_a_launch_file_can_wait_for_the_first_pose(live):
    (live.folder / "mine.launch.py").write_text(FIRST_POSE_FIRST)
    patient, interrupted = (live.run("ros2", "launch", "mine.launch.py") for _ in range(2))
    live.wait(lambda: live.logs.count("waiting for a pose") == 2, "both to wait")
    interrupted.stop()
    assert "off we go" not in live.logs
    live.run_robot()
    assert patient.child.wait(60) == 0
    assert "off we go" in patient.log


def test_rviz_gets_a_view_of_the_room_as_the_parameter_file_places_it(live):
    """A script in the place of rviz2 prints the configuration that it is given."""
    path = install(live, {"rviz2/rviz2": 'cp "$2" copy && mv copy given.rviz'})
    values = {
        "layout": str(live.layout_file),
        "map_frame": "slam",
        "anchor_frame_in_map": [50, 9, 0],
    }
    (live.folder / "mine.yaml").write_text(
        yaml.safe_dump({"r1": {"uwb_estimator": {"ros__parameters": values}}})
    )
    words = ("params_file:=mine.yaml", "namespace:=r1", "sim:=true", "rviz:=true")
    command = ("ros2", "launch", "uwb_pose", "estimator.launch.py")
    live.run("env", path, *command, *words, f"layout:={live.layout_file}")
    live.wait((live.folder / "given.rviz").exists, "rviz2 to start")
    view = yaml.safe_load((live.folder / "given.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == "slam"
    corners = live.layout.anchor_positions[:, :2]
    middle = (corners.min(axis=0) + corners.max(axis=0)) / 2 + [50, 9]
    assert [view["Views"]["Current"]["Focal Point"][axis] for axis in "XY"] == pytest.approx(middle)
    live.status("r1/uwb_estimator")  # so that Ctrl-C finds every process started


def test_a_killed_node_is_started_again(live):
    process = launch(live, sim="true")
    live.wait_for_poses()
    os.kill(int(re.search(r"composed_node.*pid \[(\d+)", process.log)[1]), signal.SIGKILL)
    live.wait_for_poses()
    assert (np.diff(trajectory_of(live.poses).time) > 0).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"layout": "bad.yaml", "ports": "/dev/nowhere"}, "anchors"),
        ({"layout": "bad.yaml", "sim": "true"}, "anchors"),
        ({"ports": "/dev/nowhere"}, "no layout is given"),
        ({"sim": "true", "params_file": "missing.yaml"}, "missing.yaml"),
        ({"sim": "true", "ports": "/dev/nowhere"}, "its own port"),
        ({"sim": "yes please"}, "true or false"),
        ({"sim": "true", "nlink_topics": "frames"}, "add driver:=false"),
        ({"sim": "true", "blocked": "often"}, "from 0 to 1"),
        ({"sim": "true", "initial_pose": "[1, 2]"}, "must be [x, y, yaw]"),
        ({"sim": "true", "dead_reckoning_timeout": "20s"}, "a number of seconds"),
        ({"layout": "bad.yaml", "blocked": "0.1"}, "add sim:=true"),
    ],
)
def test_a_bad_argument_stops_the_launch_with_one_line(live, arguments, words):
    (live.folder / "bad.yaml").write_text("anchor: {0: [0, 0]}\ntags: {0: [0, 0]}\n")
    process = launch(live, **arguments)
    assert process.child.wait(60) == 1
    (line,) = (line for line in process.log.splitlines() if "[INFO]" not in line)
    assert words in line
    assert "process started" not in process.log


def test_a_node_that_refuses_its_parameters_stops_the_launch(live):
    process = launch(live, layout=live.layout_file, composed="false")
    assert process.child.wait(60) == 1
    assert process.log.count("no serial port is named") == 1
    assert "virtual_linktrack" not in process.log
