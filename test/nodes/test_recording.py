"""The real recording, as bytes through a pseudo-terminal and the nodes."""

import itertools
from dataclasses import replace

import numpy as np
from support.ros import both_ways, stamps_of
from support.stepped import SteppedRig

from tools.graph import trajectory_of
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.msg import RangeArray
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Trajectory, wrap_angle

RATE, BATCHES = 100, 300


@both_ways
def test_the_nodes_give_the_offline_poses_at_100_hz(data, executables):
    layout = load_layout(data / "room/layout.yaml")
    calibration = data / "room/published_calibration.yaml"
    moving = itertools.islice(read_ranges(data / "room/fast.csv", layout), 3000, 3000 + BATCHES)
    # The times are the device's own, which do not come in bursts as the log's host stamps do.
    batches = [replace(ranges, time=cycle / RATE) for cycle, ranges in enumerate(moving)]

    with SteppedRig(layout) as rig:
        transforms, radio = rig.record_tf(), rig.plug()
        raw = rig.record(RangeArray, "uwb/ranges_raw")
        rig.launch(executables, calibration=calibration)
        rig.play(batches)
        rig.wait(lambda: len(raw) == BATCHES, "every frame")

    assert [it.header for it in transforms()] == [it.header for it in rig.poses]
    assert [it.header.stamp for it in raw] == [it.header.stamp for it in rig.poses]
    for sent, pose in zip(transforms(), rig.poses, strict=True):
        moved, position = sent.transform, pose.pose.position
        assert (sent.header.frame_id, sent.child_frame_id) == ("map", "base_link")
        assert (moved.translation.x, moved.translation.y) == (position.x, position.y)
        assert moved.translation.z == position.z == layout.base_height
        assert moved.rotation == pose.pose.orientation

    # The tracker has memory, so it is given the very stamps that the driver made.
    stamps = stamps_of(raw)
    assert abs(stamps - [sent_at for sent_at, _ in radio.sent]).max() < 0.01
    stamped = [replace(ranges, time=t) for ranges, t in zip(batches, stamps.tolist(), strict=True)]
    offline = Trajectory.from_poses(Tracker(layout, load_calibration(calibration)).track(stamped))

    # Both ways equal the offline result, pose for pose.
    live = trajectory_of(rig.poses)
    twins = offline.at(live.time)
    assert np.hypot(live.x - twins.x, live.y - twins.y).max() < 1e-4
    assert abs(wrap_angle(live.yaw - twins.yaw)).max() < 1e-3
