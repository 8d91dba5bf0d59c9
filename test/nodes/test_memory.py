"""A long run, played as fast as the nodes can take it."""

import ctypes
import gc
import os
import sys

import pytest
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from support.drives import CORNERS, IN_LINE
from support.stepped import SteppedRig
from visualization_msgs.msg import MarkerArray

from tools.graph import COMPOSED
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray

RATE = 200
WARM_UP, MEASURED = 2000, 2000  # cycles
DRAWN = 3600 * RATE if os.environ.get("UWB_POSE_SOAK") else 600
EVERY_CYCLE = {
    "ranges_raw": RangeArray,
    "ranges": RangeArray,
    "pose_with_covariance": PoseWithCovarianceStamped,
}
DRAWINGS = {"path": Path, "markers": MarkerArray}
SMALL_OBJECT = 64  # bytes, about; Python keeps those in blocks that malloc knows nothing of


class Mallinfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def bytes_in_use():
    """By Python, NumPy and DDS. Resident memory would also count freed space and paged-in code."""
    gc.collect()
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Mallinfo
    counts = mallinfo().counts
    mapped, on_the_heap = counts[4], counts[7]
    return mapped + on_the_heap + SMALL_OBJECT * sys.getallocatedblocks()


def test_memory_stays_flat_at_200_hz():
    # Links are lost often, so that the warm-up sees many shapes of frame.
    with SteppedRig(Layout(CORNERS, IN_LINE), rate=float(RATE), dropouts=0.1) as rig:
        # Every topic gets a reader, but none that keeps the messages.
        reader = rclpy.create_node("reader", context=rig.node.context)
        rig.plug()
        rig.launch(COMPOSED, "--ros-args", "-r", "__ns:=/long")
        rig.play()

        def read(topics):
            for topic, kind in topics.items():
                reader.create_subscription(kind, f"long/uwb/{topic}", lambda _: None, 1)

        def bytes_after(cycles):
            for _ in range(cycles // RATE):
                _, values = rig.status("long/uwb_estimator")  # a report a second
                rig.radio.sent.clear()
                rig.diagnostics.clear()
            return bytes_in_use(), int(values["poses"])

        read(EVERY_CYCLE)
        (warm, before), (measured, after) = bytes_after(WARM_UP), bytes_after(MEASURED)
        read(DRAWINGS)  # only now: the path grows for its first two minutes, and would hide a leak
        drawn, _ = bytes_after(DRAWN)
        reader.destroy_node()
    print(measured - warm, drawn - warm)
    assert after - before == pytest.approx(MEASURED, rel=0.05)
    assert (measured - warm) / MEASURED < 80, "bytes a cycle; a kept pose takes hundreds"
    assert drawn - warm < 5e6
