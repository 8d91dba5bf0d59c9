"""Our nodes and a bare one, run at once and fed half a period apart on the same machine."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry as OdometryMessage
from tf2_msgs.msg import TFMessage

from bench.dataset import Recording
from bench.row import Row, ratio
from tools.graph import Graph
from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.motion import Odometry
from uwb_pose.nodes.messages import seconds, set_stamp, set_yaw, transform
from uwb_pose.simulation.virtual_device import VirtualDevice

BARE = (sys.executable, Path(__file__).with_name("pipeline_bare.py"))
PERIOD = 0.01  # s
WARM_UP = 300  # frames
_FRAMES_PER_ODOMETRY = 2
_LEAST_POSES = 0.9  # for each frame; a node that gives fewer has not done the work


@dataclass(frozen=True)
class _Cost:
    latencies: Floats  # µs
    cpu: float  # µs for each frame
    megabytes: float


def paced(count: int, period: float) -> Iterator[int]:
    start = time.monotonic()
    for index in range(count):
        time.sleep(max(start + index * period - time.monotonic(), 0))
        yield index


def with_ranges_alone(recording: Recording, frames: Sequence[bytes]) -> Iterator[Row]:
    ours, bare = _race(recording, frames, [])
    for name, percent, most in (("median", 50, 1.5), ("99th percentile", 99, 2.0)):
        our, its = (float(np.percentile(cost.latencies, percent)) for cost in (ours, bare))
        yield ratio(f"Last byte to a subscriber, {name}, against a bare node", our, its, "µs", most)
    yield ratio("CPU for each batch at 100 Hz, against a bare node", ours.cpu, bare.cpu, "µs", 1.8)
    yield ratio("Memory at 100 Hz against a bare node", ours.megabytes, bare.megabytes, "MB", 1.5)


def with_odometry(
    recording: Recording, frames: Sequence[bytes], odometry: Sequence[Odometry]
) -> Iterator[Row]:
    """`odometry` has one entry for each frame."""
    ours, bare = _race(recording, frames, odometry)
    measure = "CPU with odometry at 50 Hz too, against a bare node that subscribes"
    yield ratio(measure, ours.cpu, bare.cpu, "µs", 1.8)
    our, its = (float(np.median(cost.latencies)) for cost in (ours, bare))
    yield ratio("Last byte to a subscriber with that odometry, median", our, its, "µs", 2.5)


def _race(
    recording: Recording, frames: Sequence[bytes], odometry: Sequence[Odometry]
) -> list[_Cost]:
    with VirtualDevice() as our_port, VirtualDevice() as bare_port, Graph() as graph:
        ours = graph.start(
            "composed_node",
            *("--ros-args", "-r", "/tf:=uwb/tf"),
            ports=our_port.port,
            layout=recording.layout,
            calibration=recording.calibration,
            odometry="uwb/wheels" if odometry else None,
            tf="map_to_odom" if odometry else None,
        )
        options = ["--port", bare_port.port] + ["--odometry", "bare/wheels"] * bool(odometry)
        bare = graph.run(*BARE, *options, "--ros-args", "-r", "/tf:=bare/tf")
        probes = (
            _Probe(graph, "uwb", our_port, odometry),
            _Probe(graph, "bare", bare_port, odometry),
        )
        # The transforms need a reader or they would not be sent. It never spins, so it delays none.
        reader = rclpy.create_node("tf_reader", context=graph.node.context)
        for topic in ("uwb/tf", "bare/tf"):
            reader.create_subscription(TFMessage, topic, lambda _: None, 1)
        graph.wait(lambda: all(probe.is_ready for probe in probes), "both nodes")

        for turn in paced(2 * len(frames), PERIOD / 2):
            if turn == 2 * WARM_UP:
                before = np.array([ours.cpu_seconds, bare.cpu_seconds])
            probes[turn % 2].write(frames[turn // 2])
        spent = 1e6 * (np.array([ours.cpu_seconds, bare.cpu_seconds]) - before)
        memory = ours.megabytes, bare.megabytes
        reader.destroy_node()
    cpu = spent / (len(frames) - WARM_UP)
    return list(map(_Cost, (probe.latencies() for probe in probes), cpu.tolist(), memory))


class _Probe:
    """Feeds one node's port and odometry, and notes when each of its poses reaches a callback."""

    def __init__(
        self, graph: Graph, namespace: str, device: VirtualDevice, odometry: Sequence[Odometry]
    ) -> None:
        self._namespace, self._device, self._odometry = namespace, device, odometry
        self._written: list[float] = []
        self._heard: list[tuple[float, float]] = []  # stamp, and time of the callback
        graph.node.create_subscription(PoseStamped, f"{namespace}/pose", self._hear, 100)
        if odometry:
            self._wheels = graph.node.create_publisher(OdometryMessage, f"{namespace}/wheels", 100)
            self._tf = graph.node.create_publisher(TFMessage, f"{namespace}/tf", 100)

    @property
    def is_ready(self) -> bool:
        """Poses with no odometry would make our node listen to TF for a while."""
        listens = not self._odometry or self._wheels.get_subscription_count() > 0
        return self._device.connected and listens

    def write(self, frame: bytes) -> None:
        count = len(self._written)
        self._written.append(time.time())
        self._device.write(frame)
        if self._odometry and count % _FRAMES_PER_ODOMETRY == 0:
            self._publish(self._odometry[count])

    def latencies(self) -> Floats:
        """In microseconds, from each write to the first pose that is at least as new as it."""
        if len(self._heard) < _LEAST_POSES * len(self._written):
            raise UwbPoseError(
                f"{self._namespace}/pose had {len(self._heard)} poses for {len(self._written)} "
                "frames, so no timing is fair; is the machine busy?"
            )
        written, (stamp, heard) = np.array(self._written), np.array(self._heard).T
        # Our stamps follow the device's clock, so they do not slip when a write is late.
        ticks = PERIOD * np.arange(len(written))
        due = ticks + (written - ticks).min()
        first = np.maximum(stamp.searchsorted(due - PERIOD / 2), heard.searchsorted(written))
        measured = (first < len(heard)) & (np.arange(len(written)) >= WARM_UP)
        latency: Floats = 1e6 * (heard[first[measured]] - written[measured])
        return latency

    def _publish(self, odometry: Odometry) -> None:
        """On the topic and as a transform, as a robot's base does."""
        moved = transform("odom", "base_link", complex(odometry.x, odometry.y), yaw=odometry.yaw)
        set_stamp(moved.header.stamp, self._written[-1])
        message = OdometryMessage(header=moved.header, child_frame_id="base_link")
        message.pose.pose.position.x, message.pose.pose.position.y = odometry.x, odometry.y
        set_yaw(message.pose.pose.orientation, odometry.yaw)
        self._wheels.publish(message)
        self._tf.publish(TFMessage(transforms=[moved]))

    def _hear(self, pose: PoseStamped) -> None:
        now = time.time()
        self._heard.append((seconds(pose.header.stamp), now))
