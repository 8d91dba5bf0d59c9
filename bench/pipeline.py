"""What the whole pipeline costs, beside a bare rclpy node."""

from __future__ import annotations

import itertools
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from tf2_msgs.msg import TFMessage

from bench.dataset import Recording
from bench.row import Row
from tools.graph import Graph
from uwb_pose.arrays import Floats
from uwb_pose.calibration.file import load_calibration
from uwb_pose.formats.layout_file import load_layout
from uwb_pose.formats.range_files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.linktrack.clock import DeviceClock
from uwb_pose.linktrack.stream import FrameStream
from uwb_pose.linktrack.wiring import Wiring
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import seconds, set_ranges
from uwb_pose.pipeline import Tracker
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import Firmware
from uwb_pose.simulation.virtual_device import VirtualDevice

_BARE = (sys.executable, Path(__file__).with_name("pipeline_bare.py"))
_EXAMPLE = Path(__file__).parents[1] / "config" / "layout.yaml"
_PERIOD = 0.01  # s
_WARM_UP, _BATCHES = 300, 3000
_RELAYED = 1000
_FAST_RATE, _FAST_SECONDS = 200.0, 60.0
_IDLE_SECONDS = 10.0


def rows(recording: Recording) -> Iterator[Row]:
    layout = load_layout(recording.layout)
    recorded = itertools.islice(read_ranges(recording.ranges, layout), _WARM_UP + _BATCHES)
    batches = [replace(ranges, time=i * _PERIOD) for i, ranges in enumerate(recorded)]
    frames = _frames(layout, batches)
    yield from _bytes_to_pose(recording, layout, frames, batches[0])
    yield from _beside_a_bare_node(recording, frames)
    yield from _fast_and_idle()


def _frames(layout: Layout, batches: Sequence[Ranges]) -> list[bytes]:
    firmware = Firmware(layout, every_range=True)
    return [firmware.frames(ranges)[0] for ranges in batches]


def _paced(count: int, period: float) -> Iterator[int]:
    start = time.monotonic()
    for index in range(count):
        time.sleep(max(start + index * period - time.monotonic(), 0))
        yield index


def _ratio(measure: str, ours: float, bare: float, unit: str, most: float, more: str = "") -> Row:
    detail = f"{ours:.0f} {unit} against {bare:.0f} {unit}{more}"
    return Row(measure, ours / bare, "x", most=most, detail=detail)


def _bytes_to_pose(
    recording: Recording, layout: Layout, frames: list[bytes], relayed: Ranges
) -> Iterator[Row]:
    calibration = load_calibration(recording.calibration) if recording.calibration else None

    def microseconds(count: int, period: float) -> float:
        stream, clock, wiring = FrameStream(), DeviceClock(), Wiring(layout, Counter())
        tracker, spent = Tracker(layout, calibration), 0.0
        for index in _paced(count, period) if period else range(count):
            start = time.thread_time()
            decoded = stream.feed(frames[index])
            for frame, stamp in zip(decoded, clock.stamp(decoded, index * _PERIOD), strict=True):
                if ranges := wiring.ranges(frame, stamp):
                    tracker.estimator.push(tracker.corrector.correct(ranges))
            spent += time.thread_time() - start
        return 1e6 * spent / count

    relay = _relay_microseconds(relayed)
    measure = "Bytes to pose with no ROS, {}, against a bare relay"
    yield _ratio(measure.format("in a loop"), microseconds(len(frames), 0), relay, "µs", 0.5)
    # Between two frames of a real device the processor's caches go cold, as they do for the relay.
    yield _ratio(measure.format("at 100 Hz"), microseconds(_RELAYED, _PERIOD), relay, "µs", 0.5)


def _relay_microseconds(ranges: Ranges) -> float:
    message = RangeArray()
    set_ranges(message, ranges)
    with Graph() as graph:
        relay, echoes = graph.run(*_BARE), graph.record(RangeArray, "bare/out")
        publisher = graph.node.create_publisher(RangeArray, "bare/in", 10)
        graph.wait(lambda: publisher.publish(message) or echoes, "the bare relay")
        before, heard = relay.cpu_seconds, len(echoes)
        for _ in _paced(_RELAYED, _PERIOD):
            publisher.publish(message)
        return 1e6 * (relay.cpu_seconds - before) / (len(echoes) - heard)


class _Probe:
    """Feeds one node's port, and notes when each of its poses reaches a callback."""

    def __init__(self, graph: Graph, namespace: str, device: VirtualDevice) -> None:
        self._device = device
        self._written: list[float] = []
        self._heard: list[tuple[float, float]] = []  # stamp, and time of the callback
        graph.node.create_subscription(PoseStamped, f"{namespace}/pose", self._hear, 100)

    def write(self, frame: bytes) -> None:
        self._written.append(time.time())
        self._device.write(frame)

    def latencies(self) -> Floats:
        """In microseconds, from each write to the first pose that is at least as new as it."""
        written, (stamp, heard) = np.array(self._written), np.array(self._heard).T
        # Our stamps follow the device's clock, so they do not slip when a write is late.
        ticks = _PERIOD * np.arange(len(written))
        due = ticks + (written - ticks).min()
        first = np.maximum(stamp.searchsorted(due - _PERIOD / 2), heard.searchsorted(written))
        measured = (first < len(heard)) & (np.arange(len(written)) >= _WARM_UP)
        latency: Floats = 1e6 * (heard[first[measured]] - written[measured])
        return latency

    def _hear(self, pose: PoseStamped) -> None:
        now = time.time()
        self._heard.append((seconds(pose.header.stamp), now))


def _beside_a_bare_node(recording: Recording, frames: list[bytes]) -> Iterator[Row]:
    """Both run at once and get each frame half a period apart, so they see the same machine."""
    with VirtualDevice() as our_port, VirtualDevice() as bare_port, Graph() as graph:
        ours = graph.start(
            "composed_node",
            *("--ros-args", "-r", "/tf:=uwb/tf"),
            ports=our_port.port,
            layout=recording.layout,
            calibration=recording.calibration,
        )
        bare = graph.run(*_BARE, "--port", bare_port.port, "--ros-args", "-r", "/tf:=bare/tf")
        probes = _Probe(graph, "uwb", our_port), _Probe(graph, "bare", bare_port)
        # The transforms need a reader or they would not be sent. It never spins, so it delays none.
        reader = rclpy.create_node("tf_reader", context=graph.node.context)
        for topic in ("uwb/tf", "bare/tf"):
            reader.create_subscription(TFMessage, topic, lambda _: None, 1)
        graph.wait(lambda: our_port.connected and bare_port.connected, "both nodes")

        for turn in _paced(2 * len(frames), _PERIOD / 2):
            if turn == 2 * _WARM_UP:
                before = np.array([ours.cpu_seconds, bare.cpu_seconds])
            probes[turn % 2].write(frames[turn // 2])
        spent = np.array([ours.cpu_seconds, bare.cpu_seconds]) - before
        memory = ours.megabytes, bare.megabytes
        reader.destroy_node()

    for name, percent, most in (("median", 50, 1.5), ("99th percentile", 99, 2.0)):
        our, its = (float(np.percentile(probe.latencies(), percent)) for probe in probes)
        yield _ratio(
            f"Last byte to a subscriber, {name}, against a bare node", our, its, "µs", most
        )
    our, its = 1e6 * spent / (len(frames) - _WARM_UP)
    yield _ratio("CPU at 100 Hz against a bare node", our, its, "µs", 2.0, ", for each batch")
    yield _ratio("Memory at 100 Hz against a bare node", *memory, "MB", 1.5)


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
        for index in _paced(len(frames), 1 / _FAST_RATE):
            device.write(frames[index])
        time.sleep(1.0)
    measure = (
        f"Poses delivered at {_FAST_RATE:g} Hz from {len(anchors)} anchors and {len(tags)} tags"
    )
    detail = f"{len(poses)} of {len(frames)}"
    yield Row(measure, 100 * len(poses) / len(frames), "%", least=99.9, detail=detail)
    yield Row("CPU with no data, of one core", 100 * idle, "%", most=2.0)
