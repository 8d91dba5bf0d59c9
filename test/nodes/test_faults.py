"""What goes wrong on a robot, done to the nodes on a pseudo-terminal."""

import signal
import sys
import time

import numpy as np
import pytest
from support.device import corrupt
from support.ros import ERROR, OK, WARN, both_ways, signal_twice, stamps_of

from tools.graph import COMPOSED, SPLIT
from uwb_pose.msg import RangeArray


def first_pose_after(rig, moment):
    stamps = stamps_of(rig.poses)
    return stamps[stamps > moment][0]


def test_poses_return_within_two_seconds_of_a_replug_under_another_name(rig):
    rig.run_robot(COMPOSED)
    name = rig.radio.devices[0].name
    rig.radio.unplug()
    status, _ = rig.status("uwb_driver", lambda status, _: status.level == ERROR)
    assert rig.radio.ports[0] in status.message
    replugged = time.time()
    rig.radio.replug()
    rig.wait_for_poses()
    assert rig.radio.devices[0].name != name
    assert first_pose_after(rig, replugged) - replugged < 2
    rig.status("uwb_driver", lambda status, _: status.level == OK)
    rig.assert_sound()


def test_the_driver_waits_for_a_port_that_is_not_there_yet(rig):
    rig.plug().unplug()
    rig.launch()
    rig.wait_for_log(rig.radio.ports[0])
    rig.radio.replug()
    rig.play()
    rig.wait_for_poses()
    rig.assert_sound()


def test_poses_go_on_when_the_device_reboots(rig):
    rig.run_robot(COMPOSED)
    for _ in range(2):
        rig.wait_for_poses(20)
        rig.radio.reboot()
    rig.wait_for_poses()
    rig.assert_sound()


def test_two_tags_go_on_when_the_third_dies(rig):
    rig.run_robot(COMPOSED, "node_frame3")
    dead = rig.radio.devices[1]
    rig.radio.distort = lambda device, data: b"" if device is dead else data
    rig.wait_for_log("no ranges from tag 1")
    rig.wait_for_poses()
    rig.assert_sound()


def test_one_tag_alone_gives_no_pose_and_the_reason(rig):
    rig.run_robot(COMPOSED, "node_frame3")
    alive = rig.radio.devices[0]
    rig.radio.distort = lambda device, data: data if device is alive else b""
    died = time.time()
    status, _ = rig.status("uwb_estimator", lambda status, _: status.level == ERROR)
    assert "tag" in status.message
    assert status.message in rig.logs
    assert stamps_of(rig.poses).max() < died + 0.1
    rig.assert_sound()


@both_ways
def test_a_frozen_anchor_is_named_and_does_not_drag_the_pose(rig, executables):
    lost = set()
    batches = (r.select(~np.isin(r.anchor, list(lost))) for r in rig.drive.ranges())
    rig.run_robot(executables, "anchor_frame0", batches)  # this frame holds a lost anchor's value
    lost.add(3)
    status, values = rig.status("uwb_calibration", lambda status, _: "frozen" in status.message)
    assert status.level == WARN
    assert "anchor 3" in status.message
    assert values["tag 0, anchor 3"].startswith("frozen")
    rig.wait_for_poses(40)
    rig.assert_sound()


@pytest.mark.parametrize(
    ("executables", "frame"),
    [(SPLIT, "node_frame4"), (COMPOSED, "anchor_frame0"), (COMPOSED, "node_frame3")],
)
def test_one_corrupt_byte_in_a_thousand_gives_no_wrong_pose(rig, executables, frame):
    rng = np.random.default_rng(0)
    rig.drive_in(rate=50.0)
    rig.run_robot(executables, frame)
    rig.radio.distort = lambda _, data: corrupt(data, rng)
    rig.wait_for_poses(150)
    if frame != "anchor_frame0":  # which has no checksum
        _, values = rig.status("uwb_driver")
        assert int(values[f"{rig.radio.ports[0]} checksum failures"]) > 0
    rig.assert_sound()


def test_each_process_can_be_killed_and_restarted_and_ends_cleanly_on_ctrl_c(live):
    for executable, node in zip(SPLIT, live.run_robot(SPLIT), strict=True):
        node.signal(signal.SIGKILL)
        node.child.wait()
        live.launch([executable])
        live.wait_for_poses()
    live.assert_sound()
    for node in live.processes[len(SPLIT) :]:
        assert signal_twice(node, signal.SIGINT) == 0


STALLING_SUBSCRIBER = """
import rclpy
from geometry_msgs.msg import PoseStamped
from uwb_pose.msg import RangeArray
rclpy.init()
node = rclpy.create_node("stalling")
for kind, topic in (RangeArray, "ranges_raw"), (RangeArray, "ranges"), (PoseStamped, "pose"):
    node.create_subscription(kind, f"uwb/{topic}", lambda _, t=topic: print("heard", t), 1)
rclpy.spin(node)
"""


def stall(live, process):
    """Stop a process between messages, and return when that was.

    Within one it may hold a lock in shared memory, for which Fast DDS makes a sender wait a second.
    """
    live.radio.distort = lambda *_: b""
    sent = len(live.radio.sent)
    live.wait(lambda: len(live.radio.sent) > sent, "the radio's silence")
    live.wait(lambda: all(it.is_idle for it in live.processes), "the last message to pass")
    process.signal(signal.SIGSTOP)
    live.radio.distort = lambda _, data: data
    return time.time()


def test_a_stalled_subscriber_blocks_nothing(live):
    live.drive_in(rate=100.0)
    live.plug()
    live.launch(robust=False)
    subscriber = live.run(sys.executable, "-u", "-c", STALLING_SUBSCRIBER)
    live.play()
    live.wait_for_poses()
    for topic in ("ranges_raw", "ranges", "pose"):
        live.wait_for_log(f"heard {topic}\n")
    stalled = stall(live, subscriber)
    live.wait_for_poses(400)  # on three topics, more than every queue on the way holds
    subscriber.signal(signal.SIGKILL)
    assert live.longest_gap(live.poses, stalled) < 0.9
    live.assert_sound()


def test_a_stalled_calibration_node_leaves_the_driver_running(live):
    raw = live.record(RangeArray, "uwb/ranges_raw")
    corrected = live.record(RangeArray, "uwb/ranges")
    live.drive_in(rate=100.0)
    live.plug()
    _, calibration = live.launch(SPLIT[:2])
    live.play()
    live.wait(lambda: raw and corrected, "both range topics")
    stalled, before = stall(live, calibration), len(raw)
    live.wait(lambda: len(raw) > before + 250, "raw ranges")
    assert live.longest_gap(raw, stalled) < 0.9


@both_ways
def test_after_a_stall_the_estimator_gives_the_newest_pose_and_no_backlog(rig, executables):
    estimator = rig.run_robot(executables)[-1]
    estimator.stalled, stalled = True, time.time()
    rig.sleep(3)
    estimator.stalled, resumed = False, time.time()
    rig.wait_for_poses()
    stamps = stamps_of(rig.poses)
    assert not ((stamps > stalled + 0.1) & (stamps < resumed - 0.2)).any()
    _, values = rig.status("uwb_estimator")
    assert int(values["messages skipped after a stall"]) > 0
    rig.assert_sound()
