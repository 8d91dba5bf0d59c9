"""Ranges from the vendor's ROS driver, and from the publisher that the manual gives."""

import os
import re
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from std_msgs.msg import String
from support.drives import CORNERS, IN_LINE
from support.ros import ERROR

from tools.graph import COMPOSED, trajectory_of
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray
from uwb_pose.simulation.virtual_device import VirtualDevice

PAGE = Path(__file__).parents[2] / "docs/ros.md"
SENDER = "uint8 role, uint8 id, uint32 local_time, uint32 system_time, float32 voltage"
# The vendor's messages have no header, and those of some other ports have one.
MESSAGES = {
    "LinktrackNode2": "uint8 role, uint8 id, float32 dis, float32 fp_rssi, float32 rx_rssi",
    "LinktrackNodeframe3": f"{SENDER}, LinktrackNode2[] nodes",
    "LinktrackTagframe0": f"std_msgs/Header header, {SENDER}, float32[8] dis_arr",
}
CMAKE = """
cmake_minimum_required(VERSION 3.16)
project(nlink_parser2)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
rosidl_generate_interfaces(nlink_parser2 {} DEPENDENCIES std_msgs)
ament_package()
"""
MANIFEST = """<package format="3">
<name>nlink_parser2</name><version>0.0.0</version><description>For a test</description>
<maintainer email="uwb_pose@example.invalid">The uwb_pose developers</maintainer>
<license>Apache-2.0</license><member_of_group>rosidl_interface_packages</member_of_group>
<export><build_type>ament_cmake</build_type></export></package>
"""
# Tags 0 and 1 send Node_Frame3, and tag 2 Tag_Frame0. Each device has a clock of its own.
VENDOR = """
import sys, time, rclpy
from nlink_parser2.msg import LinktrackNode2, LinktrackNodeframe3, LinktrackTagframe0
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.simulation.drive import Drive, DriveSettings

rclpy.init()
node = rclpy.create_node("linktrack")
kinds = [LinktrackNodeframe3, LinktrackNodeframe3, LinktrackTagframe0]
publishers = [node.create_publisher(kind, f"tag{i}/frames", 200) for i, kind in enumerate(kinds)]
for ranges in Drive(load_layout(sys.argv[1]), DriveSettings(speed=0.0, rate=10.0)).ranges():
    for tag, kind in enumerate(kinds):
        message = kind(role=2, id=tag, local_time=round(1000 * ranges.time) + 7777 * tag)
        own = ranges.select(ranges.tag == tag)
        if kind is LinktrackTagframe0:
            message.header.stamp = node.get_clock().now().to_msg()
            message.dis_arr[own.anchor] = own.range
        else:
            links = zip(own.anchor.tolist(), own.range.tolist())
            message.nodes = [LinktrackNode2(role=1, id=id, dis=dis) for id, dis in links]
        publishers[tag].publish(message)
    time.sleep(0.1)
"""


def build_messages(folder):
    (folder / "msg").mkdir(exist_ok=True)
    for name, fields in MESSAGES.items():
        (folder / f"msg/{name}.msg").write_text(fields.replace(", ", "\n") + "\n")
    files = " ".join(f"msg/{name}.msg" for name in MESSAGES)
    (folder / "CMakeLists.txt").write_text(CMAKE.format(files))
    (folder / "package.xml").write_text(MANIFEST)
    options = [f"-DPython3_EXECUTABLE={sys.executable}", "-DCMAKE_INSTALL_PREFIX=install"]
    for words in (
        ["-Bbuild", "-DBUILD_TESTING=OFF", *options],
        ["--build", "build", "-t", "install"],
    ):
        subprocess.run(["cmake", *words], cwd=folder, check=True, timeout=600)


@pytest.fixture
def prefix(cache):
    """The build takes longer than any test and holds nothing of ours, so later runs keep it."""
    recipe = MESSAGES, CMAKE, MANIFEST, sys.executable, os.environ["AMENT_PREFIX_PATH"]
    folder = cache.mkdir(f"nlink_parser2-{zlib.crc32(repr(recipe).encode())}")
    if not (folder / "built").exists():
        build_messages(folder)
        (folder / "built").touch()
    return folder / "install"


def test_the_vendors_driver_can_take_the_place_of_ours(live, prefix):
    paths = {"PYTHONPATH": next(prefix.rglob("*-packages")), "LD_LIBRARY_PATH": prefix / "lib"}
    sourced = ["env", *(f"{name}={path}:{os.environ[name]}" for name, path in paths.items())]
    raw, topics = live.record(RangeArray, "uwb/ranges_raw"), "tag0/frames,tag1/frames,/tag2/frames"

    (unsourced,) = live.launch(["calibration_node"], nlink_topics=topics)
    status, _ = live.status("uwb_calibration", lambda status, _: "nobody" in status.message)
    assert status.level == ERROR
    assert "nobody publishes /tag1/frames" in status.message
    vendor = live.run(*sourced, sys.executable, "-c", VENDOR, live.layout_file)
    assert unsourced.child.wait(60) == 1
    assert "source the workspace that holds nlink_parser2" in unsourced.log

    program, *arguments = unsourced.command
    live.run(*sourced, Path(program).with_name(*COMPOSED), "--no-driver", *arguments)
    live.wait_for_poses(30)
    live.wait(lambda: len({message.tag[0] for message in raw}) == 3, "each tag's raw ranges")
    vendor.signal(9)
    poses, truth = trajectory_of(live.poses[-20:]), live.drive.truth(np.zeros(1))
    assert np.hypot(poses.x - truth.x, poses.y - truth.y).mean() < 0.05
    assert abs(poses.yaw - truth.yaw).mean() < 0.1
    held = {(message.tag[0], message.header.frame_id) for message in raw}
    assert held == {(0, ""), (1, ""), (2, "linktrack_frame0")}


def test_a_topic_that_is_not_the_vendors_is_refused(rig):
    rig.node.create_publisher(String, "chatter", 1)
    rig.launch(["calibration_node"], nlink_topics="chatter")
    with pytest.raises(UwbPoseError, match="/chatter carries std_msgs/msg/String"):
        rig.status("uwb_calibration")


def test_the_manuals_publisher_for_another_radio_gives_poses(live):
    section = PAGE.read_text().partition("### Another radio")[2]
    (live.folder / "radio.py").write_text(re.search(r"```python\n(.*?)```", section, re.S)[1])
    layout = Layout(CORNERS, IN_LINE)  # each link is a message
    live.write_layout(layout)
    live.drive_in(layout, speed=0.0, rate=10.0)
    with VirtualDevice() as device:
        live.launch(COMPOSED, "--no-driver")
        radio = live.run(sys.executable, "radio.py", device.port)
        live.wait(lambda: device.connected, "the publisher to open its port")
        device.write(b"\xff booting\r\n")
        for ranges in live.drive.ranges(60):
            for link in zip(ranges.tag, ranges.anchor, ranges.range, strict=True):
                device.write("{},{},{:.3f}\r\n".format(*link).encode())
                time.sleep(0.1 / len(ranges))
            if len(live.poses) > 20:
                break
        assert radio.stop() == 0
    poses, truth = trajectory_of(live.poses[-10:]), live.drive.truth(np.zeros(1))
    assert np.hypot(poses.x - truth.x, poses.y - truth.y).mean() < 0.05
