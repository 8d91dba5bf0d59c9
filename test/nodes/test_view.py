"""What the launch file works out for rviz2."""

import math
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from scipy.spatial.transform import Rotation
from support.room import ANCHORS, room

from uwb_pose.errors import UwbPoseError
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.parameter_file import parameters_of
from uwb_pose.nodes.view import fit_view

VIEW = Path(__file__).parents[2] / "config/uwb_pose.rviz"
PIXELS = np.array([920, 708])  # of the 3D view in a window of 1300 by 800
ROOMS = {
    "a corner at the origin": (ANCHORS, [0, 0, 0]),
    "turned in a SLAM map": (ANCHORS, [-30, 12, 1.0]),
    "a corridor along y": ({i: [i % 2 * 2, i * 12, 2.5] for i in range(6)}, [0, 0, 0]),
    "a tall hall": ({i: [i % 2 * 6, i // 2 * 5, 9] for i in range(4)}, [0, 0, 0]),
    "a yard": ({i: [1000 + i % 2 * 300, i // 2 * 200, 3] for i in range(4)}, [0, 0, 0]),
}


@pytest.mark.parametrize(("anchors", "placement"), ROOMS.values(), ids=ROOMS)
def test_the_room_fills_the_view_and_lies_on_the_grid(anchors, placement):
    config, layout = yaml.safe_load(VIEW.read_text()), room(anchors=anchors, frame_id="uwb")
    fit_view(config, Frames(FrameSettings(map_frame="hall"), layout, placement))
    assert config["Window Geometry"] == {"Width": 1300, "Height": 800}
    view = yaml.safe_load(yaml.safe_dump(config))["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == "hall"

    camera, grid = view["Views"]["Current"], view["Displays"][0]
    tops = Rotation.from_euler("z", placement[2]).apply(layout.anchor_positions)
    tops += [*placement[:2], 0]
    points = np.vstack([tops, tops * [1, 1, 0]])
    to_camera = Rotation.from_euler("ZY", [camera["Yaw"], -camera["Pitch"]]).inv()
    local = to_camera.apply(points - [camera["Focal Point"][axis] for axis in "XYZ"])
    depth = camera["Distance"] - local[:, :1]
    pixels = local[:, 1:] / depth / math.tan(math.pi / 8) * PIXELS[1] / 2
    assert depth.min() > 0
    assert 0.7 < (abs(pixels) / (PIXELS / 2)).max() < 0.9
    reach = abs(tops[:, :2] - [grid["Offset"][axis] for axis in "XY"]).max()
    assert reach <= grid["Cell Size"] * grid["Plane Cell Count"] / 2 < 2 * reach


def test_a_parameter_file_is_read_as_ros_reads_it(rig):
    file = rig.folder / "mine.yaml"
    file.write_text(
        "/**: {ros__parameters: {base_frame: all, odom_frame: all}}\n"
        "/*/uwb_estimator: {ros__parameters: {odom_frame: too_shallow}}\n"
        "a: {b: {uwb_estimator: {ros__parameters: {base_frame: nested}}}}\n"
        "/**/uwb_driver: {ros__parameters: {map_frame: other_node}}\n"
        "/a/*/uwb_estimator: {ros__parameters: {tf: none, a: {b: 1}}}\n"
    )
    arguments = ["--ros-args", "--params-file", str(file)]
    node = rclpy.create_node(
        "uwb_estimator", namespace="a/b", context=rig.node.context, cli_args=arguments
    )
    expected = {name: value.value for name, value in node._parameter_overrides.items()}
    node.destroy_node()
    assert len(expected) == 4
    assert parameters_of("/a/b/uwb_estimator", file) == expected
    file.write_text("a: [")
    with pytest.raises(UwbPoseError, match="is not YAML"):
        parameters_of("/uwb_estimator", file)
