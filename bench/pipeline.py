"""What the whole pipeline costs, beside a bare rclpy node."""

from __future__ import annotations

import itertools
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped

from bench.dataset import Recording
from bench.row import Row, ratio
from bench.side_by_side import BARE, PERIOD, WARM_UP, paced, with_odometry, with_ranges_alone
from bench.simulated import simulated_odometry
from tools.graph import Graph
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import set_ranges
from uwb_pose.pipeline import Tracker
from uwb_pose.radios.clock import DeviceClock
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.linktrack.wiring import Wiring
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import Firmware
from uwb_pose.simulation.virtual_device import VirtualDevice

_EXAMPLE = Path(__file__).parents[1] / "config" / "layout.yaml"
_BATCHES = 3000
_RELAYED = 1000
_FAST_RATE, _FAST_SECONDS = 200.0, 60.0
_IDLE_SECONDS = 10.0


def rows(recording: Recording) -> Iterator[Row]:
    layout = load_layout(recording.layout)
    recorded = list(itertools.islice(read_ranges(recording.ranges, layout), WARM_UP + _BATCHES))
    batches = [replace(ranges, time=i * PERIOD) for i, ranges in enumerate(recorded)]
    frames = _frames(layout, batches)
    yield from _bytes_to_pose(recording, layout, frames, batches[0])
    yield from with_ranges_alone(recording, frames)
    odometry = simulated_odometry(recording, np.array([ranges.time for ranges in recorded]))
    yield from with_odometry(recording, frames, odometry)
    yield from _fast_and_idle()


def _frames(layout: Layout, batches: Sequence[Ranges]) -> list[bytes]:
    firmware = Firmware(layout, every_range=True)
    return [firmware.frames(ranges)[0] for ranges in batches]


def _bytes_to_pose(
    recording: Recording, layout: Layout, frames: list[bytes], relayed: Ranges
) -> Iterator[Row]:
    calibration = load_calibration(recording.calibration) if recording.calibration else None

    def microseconds(count: int, period: float) -> float:
        stream, clock, wiring = FrameStream(), DeviceClock(), Wiring(layout, Counter())
        tracker, spent = Tracker(layout, calibration), 0.0
        for index in paced(count, period) if period else range(count):
            start = time.thread_time()
            decoded = stream.feed(frames[index])
            for frame, stamp in zip(decoded, clock.stamp(decoded, index * PERIOD), strict=True):
                if ranges := wiring.ranges(frame, stamp):
                    tracker.estimator.push(tracker.corrector.correct(ranges))
                    tracker.estimator.settle()
            spent += time.thread_time() - start
        return 1e6 * spent / count

    relay = _relay_microseconds(relayed)
    measure = "Bytes to pose with no ROS, {}, against a bare relay"
    yield ratio(measure.format("in a loop"), microseconds(len(frames), 0), relay, "µs", 0.5)
    # Between two frames of a real device the processor's caches go cold, as they do for the relay.
    # The same code then costs several times what it does in a loop, mostly on the first use of
    # each kind of NumPy call. That is why the stages' per-link loops are plain Python.
    yield ratio(measure.format("at 100 Hz"), microseconds(_RELAYED, PERIOD), relay, "µs", 0.5)


def _relay_microseconds(ranges: Ranges) -> float:
    message = RangeArray()
    set_ranges(message, ranges)
    with Graph() as graph:
        relay, echoes = graph.run(*BARE), graph.record(RangeArray, "bare/out")
        publisher = graph.node.create_publisher(RangeArray, "bare/in", 10)
        graph.wait(lambda: publisher.publish(message) or echoes, "the bare relay")
        before, heard = relay.cpu_seconds, len(echoes)
        for _ in paced(_RELAYED, PERIOD):
            publisher.publish(message)
        return 1e6 * (relay.cpu_seconds - before) / (len(echoes) - heard)


def _fast_and_idle() -> Iterator[Row]:
    anchors = load_layout(_EXAMPLE).anchors
    tags = {0: [0.3, 0.2], 1: [0.3, -0.2], 2: [-0.3, -0.2], 3: [-0.3, 0.2]}
    layout = Layout(anchors, tags)
    drive = Drive(layout, DriveSettings(rate=_FAST_RATE))
    frames = _frames(layout, list(drive.ranges(_FAST_SECONDS)))
    with VirtualDevice() as device, Graph() as graph:
        file = graph.folder / "layout.yaml"
        file.write_text(yaml.safe_dump({"anchors": anchors, "tags": tags}))
        poses = graph.record(PoseStamped, "uwb/pose")
        reports = graph.record(DiagnosticArray, "/diagnostics")
        nodes = graph.start("composed_node", layout=file, ports=device.port)
        graph.wait(lambda: len(reports) > 3, "the nodes")

        before = nodes.cpu_seconds
        time.sleep(_IDLE_SECONDS)
        idle = (nodes.cpu_seconds - before) / _IDLE_SECONDS
        for index in paced(len(frames), 1 / _FAST_RATE):
            device.write(frames[index])
        time.sleep(1.0)
    measure = (
        f"Poses delivered at {_FAST_RATE:g} Hz from {len(anchors)} anchors and {len(tags)} tags"
    )
    detail = f"{len(poses)} of {len(frames)}"
    yield Row(measure, 100 * len(poses) / len(frames), "%", least=99.9, detail=detail)
    yield Row("CPU with no data, of one core", 100 * idle, "%", most=2.0)
