"""Starting and stopping, parameters, and the files in config/."""

import re
import signal
from pathlib import Path

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from support.ros import signal_twice
from support.surface import RELEASES

from tools.graph import COMPOSED
from uwb_pose.errors import UwbPoseError

ROOT = Path(__file__).parents[2]
NODES = ("uwb_driver", "uwb_calibration", "uwb_estimator")
LIVE = {"max_position_sigma", "max_yaw_sigma", "transform_tolerance", "anchor_frame_in_map"}


def parameters_of(rig, node):
    names = rig.call(ListParameters, f"{node}/list_parameters").result.names
    names = sorted(set(names) - {"use_sim_time", "start_type_description_service"})
    values = rig.call(GetParameters, f"{node}/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


def test_the_parameter_file_holds_every_parameter_at_its_default(rig):
    rig.plug()
    rig.launch()
    # A baud rate that is given is obeyed, so the file has it as a comment.
    file = yaml.safe_load((ROOT / "config/params.yaml").read_text().replace("# baud:", "baud:"))
    for node in NODES:
        actual = parameters_of(rig, node)
        actual |= {name: "" for name in ("layout", "ports") if name in actual}  # the rig set these
        shared = {k: v for k, v in file["/**"]["ros__parameters"].items() if k in actual}
        assert shared | file[f"/**/{node}"]["ros__parameters"] == actual
        described = rig.call(DescribeParameters, f"{node}/describe_parameters", names=[*actual])
        assert all(item.description for item in described.descriptors)
        live = {item.name for item in described.descriptors if not item.read_only}
        assert live == (LIVE if node == "uwb_estimator" else set())


def test_the_released_parameters_and_topics_remain(rig):
    rig.run_robot()
    for node in NODES:
        actual = parameters_of(rig, node)
        actual |= {name: "" for name in ("layout", "ports") if name in actual}  # the rig set these
        for release in RELEASES.values():
            defaults = release["parameters"][node]
            assert {name: actual.get(name) for name in defaults} == defaults
    topics = {item for release in RELEASES.values() for item in release["topics"].items()}

    def published():
        found = rig.node.get_publishers_info_by_topic
        return {(topic, end.topic_type) for topic, _ in topics for end in found(topic)}

    rig.wait(lambda: published() == topics, "every released topic")


@pytest.mark.parametrize("name", ["params", "nav2", "robot_localization"])
def test_the_example_files_load_and_set_only_real_parameters(rig, name):
    file = ROOT / f"config/{name}.yaml"
    wanted = yaml.safe_load(file.read_text())["/**/uwb_estimator"]["ros__parameters"]
    overrides = ["-p", f"layout:={ROOT / 'config/layout.yaml'}"]
    (rig.folder / "tf.yaml").write_text("/**/uwb_estimator: {ros__parameters: {tf: none}}")
    files = ["--params-file", file, "--params-file", rig.folder / "tf.yaml"]
    rig.start("estimator_node", "--ros-args", *files, *overrides)
    actual = parameters_of(rig, "uwb_estimator")
    assert {key: actual[key] for key in wanted} == wanted | {"tf": "none"}


def test_rviz_shows_topics_that_exist_with_their_types(rig):
    rig.launch(["estimator_node"])
    types = dict(rig.node.get_publisher_names_and_types_by_node("uwb_estimator", "/"))
    view = yaml.safe_load((ROOT / "config/uwb_pose.rviz").read_text())["Visualization Manager"]
    shown = {d["Topic"]["Value"]: d["Class"] for d in view["Displays"] if "Topic" in d}
    shown = {topic: display for topic, display in shown.items() if topic.startswith("uwb/")}
    assert len(shown) == 3
    for topic, display in shown.items():
        assert types[f"/{topic}"][0].split("/")[-1].startswith(display.split("/")[-1])


def test_whole_numbers_serve_as_doubles_and_a_misspelt_parameter_is_named(rig):
    rig.run_robot(max_speed=3, anchor_frame_in_map=[0, 0, 0], base_frmae="robot")
    assert rig.logs.count("is no parameter") == 1
    assert "`base_frmae` is no parameter; did you mean `base_frame`?" in rig.logs


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"layout": None}, "no layout is given"),
        ({"layout": "/nowhere/room.yaml"}, "/nowhere/room.yaml"),
        ({"calibration": 3}, "path of a file"),
        ({"ports": None}, "no serial port is named"),
        ({"ports": [1, 2]}, "must name ports"),
        ({"method": "best"}, "one of gn-uls"),
        ({"odometry": "wheel odom"}, "is no topic name"),
        ({"nlink_topics": "frames"}, "add driver:=false"),
        ({"window": -1}, "window is -1"),
        ({"tf": "map_to_odom", "odom_frame": "map"}, "a name of its own"),
        ({"anchor_frame_in_map": [1.0, 2.0]}, "[x, y, yaw]"),
        ({"initial_pose": "on the dock"}, "initial_pose is 'on the dock'"),
        ({"state_file": "layout.yaml"}, "is also an input"),
    ],
)
def test_a_bad_parameter_is_refused_in_one_line(rig, monkeypatch, parameters, words):
    rig.plug()
    monkeypatch.chdir(rig.folder)
    with pytest.raises((UwbPoseError, OSError), match=f"^.*{re.escape(words)}.*$"):
        rig.launch(**parameters)


def test_a_refusal_is_one_line_and_status_1(live):
    (node,) = live.launch()  # the last node refuses, so the others have been built
    assert node.child.wait(60) == 1
    (line,) = (line for line in node.log.splitlines() if "no calibration" not in line)
    assert "no serial port is named" in line


def test_a_parameter_file_that_ros_refuses_is_one_line_and_status_1(live):
    (node,) = live.launch(["estimator_node"], anchor_frame_in_map=[1, 2.5, 0])
    assert node.child.wait(60) == 1
    assert "check the ROS arguments and the parameter file" in node.log.splitlines()[-1]


def test_sigterm_ends_the_nodes_with_status_0_even_when_repeated(live):
    (nodes,) = live.run_robot(COMPOSED)
    assert signal_twice(nodes, signal.SIGTERM) == 0


def test_ctrl_c_during_start_up_is_clean(live):
    live.plug()
    (node,) = live.launch(COMPOSED)
    maps = Path(f"/proc/{node.child.pid}/maps")
    live.wait(lambda: "rclpy" in maps.read_text(), "the imports to begin")
    assert node.stop() == 0
