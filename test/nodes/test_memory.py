"""A long run, played as fast as the nodes can take it."""

import itertools
import os

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from support.ros import Rig
from visualization_msgs.msg import MarkerArray

from tools.graph import COMPOSED
from uwb_pose.msg import RangeArray

RATE = 200
# The whole hour takes some minutes, so only the full run plays it.
MINUTES = 60 if os.environ.get("UWB_POSE_REQUIRE_ALL") else 6
TOPICS = {
    "ranges_raw": RangeArray,
    "ranges": RangeArray,
    "pose_with_covariance": PoseWithCovarianceStamped,
    "path": Path,
    "markers": MarkerArray,
}


def test_memory_stays_flat_at_200_hz():
    cycles = MINUTES * 60 * RATE
    with Rig(rate=float(RATE)) as rig:
        # Every topic has a reader, but none that spins: it would only slow the test down.
        reader = rclpy.create_node("reader", context=rig.node.context)
        for topic, kind in TOPICS.items():
            reader.create_subscription(kind, f"long/uwb/{topic}", lambda _: None, 1)
        radio, batches = rig.plug(), rig.drive.ranges()
        (nodes,) = rig.launch(COMPOSED, "--ros-args", "-r", "__ns:=/long")
        radio.wait_for_readers()
        megabytes = []
        for _ in range(6):
            for ranges in itertools.islice(batches, cycles // 6):
                radio.send(ranges, lossless=True)
            megabytes.append(nodes.megabytes)
        _, values = rig.status("long/uwb_estimator")
        reader.destroy_node()
    print(megabytes, values["poses"])
    assert int(values["poses"]) > 0.9 * cycles
    assert max(megabytes) - megabytes[0] < 5
