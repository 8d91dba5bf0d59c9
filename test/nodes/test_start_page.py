"""docs/start.md: its own commands and files, on a virtual LinkTrack, print what it shows.

A bag written here stands in for `ros2 bag record`. rviz2 is not started, and Nav2 only where
it is installed.
"""

import re
import shlex
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import tf2_ros
import yaml
from ament_index_python.packages import get_packages_with_prefixes
from nav_msgs.msg import Odometry
from rclpy.time import Time
from support.command import succeed
from support.drive_files import BagMaker, about_z, header, xyzw
from support.odometry import drive, odometry_message, odometry_transform
from support.ros import OK, Rig, needs_launch, needs_tf_buffer

from tools.graph import PATIENCE, Graph
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_odometry
from uwb_pose.simulation.drive import Drive, DriveSettings

pytestmark = pytest.mark.real_time

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/start.md").read_text(encoding="utf-8")
HEIGHTS, TRUE_ANCHORS = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
DOCTOR, BAG, RECORD, SURVEY, CHECK, LAUNCH, SIMULATE = (
    block.replace("\\\n", "").splitlines()
    for block in re.findall(r"```console\n\$ (.*?)```", PAGE, re.DOTALL)
)


def command(step, ports=()):
    line = re.sub(r"/dev/ttyUSB(\d)", lambda port: str(ports[int(port[1])]), step[0])
    return shlex.split(line)


def value_of(flag, step):
    words = shlex.split(step[0])
    return words[words.index(flag) + 1]


def assert_shows(step, output):
    """Every line on the page is in the output, but for its numbers, ports and spacing."""

    def shape(text):
        text = re.sub(r"\x1b\[\d+m", "", text)  # Nav2's colours
        text = re.sub(r"/(dev|tmp)/[^\s:,]+", "PORT", text)
        return " ".join(re.sub(r"-?\d[\d.,]*", "0", text).split())

    missing = [line for line in step[1:] if line != "..." and shape(line) not in shape(output)]
    assert not missing, output


def assert_succeeds(step, process):
    assert process.child.wait(60) == 0, process.log
    assert_shows(step, process.log)


def write_bag(path, topic, odometry):
    def message(it):
        pose = {"position": xyzw((it.x, it.y)), "orientation": xyzw(about_z(it.yaw))}
        return {"header": header(it.time, "odom"), "pose": {"pose": pose}}

    BagMaker().write(path, [(topic, "nav_msgs/Odometry", it.time, message(it)) for it in odometry])


def seconds_in(recording):
    """From its first row to the last whole one so far."""
    rows = recording.read_bytes().split(b"\n")[1:-1] if recording.exists() else []
    return float(rows[-1].split(b",")[0]) - float(rows[0].split(b",")[0]) if rows else 0.0


def follow_the_page_to_a_layout(kept):
    with Graph() as graph:
        folder = graph.folder
        (folder / "heights.yaml").write_text(HEIGHTS)
        virtual = yaml.safe_load(HEIGHTS) | yaml.safe_load(TRUE_ANCHORS)
        (folder / "virtual.yaml").write_text(yaml.safe_dump(virtual))
        settings = DriveSettings(speed=float(value_of("--speed", SIMULATE)))
        lap = Drive(load_layout(folder / "virtual.yaml"), settings).lap

        link, ports = str(folder / "uwb"), [folder / "uwb0", folder / "uwb1"]
        radios = graph.run(*(word.replace("/tmp/uwb", link) for word in command(SIMULATE)))
        graph.wait(ports[1].exists, "the ports")
        assert_succeeds(DOCTOR, graph.run(*command(DOCTOR, ports)))

        recorder = graph.run(*command(RECORD, ports))
        recording = folder / value_of("-o", RECORD)
        graph.wait(lambda: seconds_in(recording) > lap, "a whole lap", lap + PATIENCE)
        recorder.stop()
        assert_succeeds(RECORD, recorder)
        wheels = read_odometry(folder / value_of("--odometry", SIMULATE))
        write_bag(folder / value_of("-o", BAG), command(BAG)[-1], wheels)

        assert_succeeds(SURVEY, graph.run(*command(SURVEY)))
        assert_succeeds(CHECK, graph.run(*command(CHECK, ports)))
        assert radios.stop() == 0
        return shutil.copytree(folder, kept / "workspace")


@pytest.fixture
def workspace(made_once):
    return made_once("start_page", follow_the_page_to_a_layout)


def assert_is_the_virtual_room(layout_file):
    found, true = load_layout(layout_file).anchors, yaml.safe_load(TRUE_ANCHORS)["anchors"]
    assert np.array([found[anchor] for anchor in true]) == pytest.approx(
        np.array([*true.values()]), abs=0.15
    )


def test_the_survey_finds_the_room_with_two_tags_or_one(workspace, tmp_path):
    assert_is_the_virtual_room(workspace / "room.yaml")

    folder = shutil.copytree(workspace, tmp_path / "one_tag", ignore=lambda *_: ["room.yaml"])
    heights = yaml.safe_load(HEIGHTS)
    del heights["tags"][1]
    (folder / "heights.yaml").write_text(yaml.safe_dump(heights))
    succeed(*command(SURVEY)[1:], cwd=folder)
    assert_is_the_virtual_room(folder / "room.yaml")


@needs_tf_buffer
@needs_launch
def test_the_launch_gives_nav2_the_robots_place_in_the_surveyed_room(workspace):
    with Rig(load_layout(workspace / "virtual.yaml"), rate=50.0) as rig:
        for name in ("room.yaml", "cal.yaml"):
            shutil.copy(workspace / name, rig.folder)
        publisher = rig.node.create_publisher(Odometry, command(BAG)[-1], 100)
        broadcaster = tf2_ros.TransformBroadcaster(rig.node)
        listener = tf2_ros.TransformListener(tf2_ros.Buffer(), rig.node)

        def publish(odometry):
            publisher.publish(odometry_message(odometry))
            broadcaster.sendTransform(odometry_transform(odometry))

        words = command(LAUNCH, rig.plug("node_frame3").ports)
        words.remove("rviz:=true")
        if not (nav2 := "nav2_bt_navigator" in get_packages_with_prefixes()):
            words = [*words[:3], "estimator.launch.py", *words[4:], "odometry:=odom"]
        launch = rig.run("env", f"ROS_HOME={rig.folder}", *words)
        drive(rig, publish)
        rig.wait_for_log("Managed nodes are active" if nav2 else "facing")
        if not nav2:  # which overloads a busy machine
            rig.status("uwb_estimator", lambda status, _: status.level == OK)
        rig.wait_for_poses(100)
        assert_shows(LAUNCH if nav2 else LAUNCH[:-1], launch.log)
        assert rig.errors(rig.poses[-50:]).cm.max() < 15

        now = time.time()
        asked = ("map", "base_link", Time(seconds=now))
        rig.wait(lambda: listener.buffer.can_transform(*asked), "TF")
        found, true = listener.buffer.lookup_transform(*asked).transform, rig.truth([now])
        assert np.hypot(found.translation.x - true.x, found.translation.y - true.y) < 0.2
