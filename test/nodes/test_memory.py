"""A long run, played as fast as the nodes can take it."""

import itertools
import os
import time

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from support.drives import CORNERS, IN_LINE
from support.ros import Rig
from visualization_msgs.msg import MarkerArray

from tools.graph import COMPOSED
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray

RATE = 200
WARM_UP, MEASURED = 2000, 6000  # cycles
DRAWN = 3600 * RATE if os.environ.get("UWB_POSE_SOAK") else 1200
EVERY_CYCLE = {
    "ranges_raw": RangeArray,
    "ranges": RangeArray,
    "pose_with_covariance": PoseWithCovarianceStamped,
}
DRAWINGS = {"path": Path, "markers": MarkerArray}


def test_memory_stays_flat_at_200_hz(monkeypatch):
    # Left to adapt this limit, glibc keeps the megabytes that a look for the robot has freed.
    monkeypatch.setenv("MALLOC_MMAP_THRESHOLD_", str(128 * 1024))
    # Links are lost often, so that the warm-up sees many shapes of frame.
    # The robot creeps, because playing faster than real time makes it lurch by the host's stamps.
    with Rig(Layout(CORNERS, IN_LINE), rate=float(RATE), dropouts=0.1, speed=0.03) as rig:
        # Every topic gets a reader, but none that spins: it would only slow the test down.
        reader = rclpy.create_node("reader", context=rig.node.context)
        radio, batches = rig.plug(), rig.drive.ranges()
        (nodes,) = rig.launch(COMPOSED, "--ros-args", "-r", "__ns:=/long")

        def read(topics):
            for topic, kind in topics.items():
                reader.create_subscription(kind, f"long/uwb/{topic}", lambda _: None, 1)
            rig.status("long/uwb_estimator")

        def poses():
            reports = (report for message in rig.diagnostics[::-1] for report in message.status)
            return next(int(it.value) for r in reports for it in r.values if it.key == "poses")

        def megabytes_after(cycles):
            """The least of the last readings: a leak raises it, and a passing peak does not."""
            readings, wanted, deadline = [], poses() + cycles, time.monotonic() + 60 + cycles / RATE
            while poses() < wanted:  # the estimator skips what comes too fast for it
                assert time.monotonic() < deadline
                for ranges in itertools.islice(batches, RATE):
                    radio.send(ranges, lossless=True)
                readings.append(nodes.megabytes)
            return min(readings[-5:])

        read(EVERY_CYCLE)
        radio.wait_for_readers()
        warm, measured = megabytes_after(WARM_UP), megabytes_after(MEASURED)
        read(DRAWINGS)  # only now: the path grows for its first two minutes, and would hide a leak
        drawn = megabytes_after(DRAWN)
        reader.destroy_node()
    print(warm, measured, drawn)
    assert 1e6 * (measured - warm) / MEASURED < 80, "bytes a cycle; a kept pose takes hundreds"
    assert drawn - warm < 5
