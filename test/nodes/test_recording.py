"""The real recording, as bytes through a pseudo-terminal and the node processes."""

import itertools
import time
from dataclasses import replace

import numpy as np
from support.ros import Rig, both_ways, stamps_of

from tools.graph import trajectory_of
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.msg import RangeArray
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Trajectory, wrap_angle

RATE, BATCHES = 100, 600


def at_rate_after_the_first_pose(rig, batches):
    """The first cycle costs as much as a hundred others, which on a busy core is a stall.

    The times are the device's own, which do not come in bursts as the log's host stamps do.
    """
    began = time.time()
    yield replace(next(batches), time=0.0)
    rig.wait(lambda: rig.poses, "the first pose")
    waited = round((time.time() - began) * RATE)
    for cycle, ranges in enumerate(batches, waited + 1):
        yield replace(ranges, time=cycle / RATE)


@both_ways
def test_the_nodes_give_the_offline_poses_at_100_hz(data, executables):
    layout = load_layout(data / "room/layout.yaml")
    calibration = data / "room/published_calibration.yaml"
    moving = itertools.islice(read_ranges(data / "room/fast.csv", layout), 3000, 3000 + BATCHES)
    batches = list(moving)

    with Rig(layout) as rig:
        transforms, radio = rig.record_tf(), rig.plug()
        raw = rig.record(RangeArray, "uwb/ranges_raw")
        rig.launch(executables, calibration=calibration)
        radio.wait_for_readers()
        for node in ("uwb_driver", "uwb_calibration", "uwb_estimator"):
            rig.status(node)
        radio.play(at_rate_after_the_first_pose(rig, iter(batches)), lossless=True)
        _, counts = rig.status(
            "uwb_estimator", lambda status, _: "no usable ranges" in status.message
        )
        assert int(counts["poses"]) >= 0.99 * BATCHES, str(counts)
        rig.wait(lambda: len(raw) == BATCHES, "every frame")
        for heard in (lambda: rig.poses, transforms):
            rig.wait(lambda h=heard: h()[-1].header.stamp == raw[-1].header.stamp, "the last pose")

    assert len(rig.poses) >= 0.99 * BATCHES
    assert len(transforms()) >= 0.99 * BATCHES
    sent = dict(zip(stamps_of(transforms()), transforms(), strict=True))
    for stamp, pose in zip(stamps_of(rig.poses), rig.poses, strict=True):
        if stamp in sent:
            moved, position = sent[stamp].transform, pose.pose.position
            assert (sent[stamp].header.frame_id, sent[stamp].child_frame_id) == ("map", "base_link")
            assert (moved.translation.x, moved.translation.y) == (position.x, position.y)
            assert moved.translation.z == position.z == layout.base_height
            assert moved.rotation == pose.pose.orientation
    assert len(set(sent) & set(stamps_of(rig.poses))) >= 0.99 * BATCHES

    # The tracker has memory, so it is given the very stamps that the driver made.
    stamps = stamps_of(raw)
    assert np.median(abs(stamps - [sent_at for sent_at, _ in radio.sent])) < 0.01
    stamped = [replace(ranges, time=t) for ranges, t in zip(batches, stamps.tolist(), strict=True)]
    offline = Trajectory.from_poses(Tracker(layout, load_calibration(calibration)).track(stamped))

    # Both ways equal the offline result, pose for pose.
    live = trajectory_of(rig.poses)
    twins = offline.at(live.time)
    gaps = np.hypot(live.x - twins.x, live.y - twins.y)
    same = (gaps < 1e-4) & (abs(wrap_angle(live.yaw - twins.yaw)) < 1e-3)
    assert same.mean() >= 0.99
    assert gaps.max() < 0.05
