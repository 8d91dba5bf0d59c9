"""The nodes held to a quarter of one core, which stands in for a Raspberry Pi."""

import signal
import time
from collections.abc import Iterator

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped

from bench.dataset import Recording
from bench.row import Row
from bench.scenes import ROOMS, TWO_TAGS
from tools.graph import Graph, Process, trajectory_of

SECONDS = 60.0
_SHARE = 0.25  # of a core
_RATE = 50.0  # Hz, of the ranges and of the odometry
_TICK = 0.005  # s between looks at the CPU that the nodes have used
_SAVED = 0.025  # s of CPU that they may save up, as under a quota of the kernel's


def rows(_: Recording) -> Iterator[Row]:
    with Graph() as graph:
        layout, port = graph.folder / "layout.yaml", graph.folder / "uwb"
        layout.write_text(yaml.safe_dump({"anchors": ROOMS["four"][0], "tags": TWO_TAGS}))
        poses, shared = (
            graph.record(PoseStamped, "uwb/pose"),
            {"layout": layout, "odometry": "odom"},
        )
        nodes = graph.start("composed_node", ports=port, tf="map_to_odom", **shared)
        graph.start("simulator_node", link=port, rate=_RATE, **shared)
        graph.wait(lambda: len(poses) > _RATE, "the first poses")
        start, before = time.time(), nodes.cpu_seconds
        _hold(nodes, SECONDS + 1)
        used = (nodes.cpu_seconds - before) / (time.time() - start)
    # The cycles' stamps lie at one phase of the period, and the cells are centred on it.
    cycle = _RATE * trajectory_of(poses, start).time
    cycle -= np.angle(np.exp(2j * np.pi * cycle).sum()) / (2 * np.pi)
    posed = np.isin(np.arange(round(_RATE * SECONDS)), cycle.round())
    measure = "Cycles with a pose on a quarter of a core: 2 tags, 4 anchors and odometry at 50 Hz"
    detail = f"{posed.sum()} of {len(posed)}, using {used:.0%} of a core"
    yield Row(measure, 100 * posed.mean(), "%", least=100, detail=detail)


def _hold(process: Process, seconds: float) -> None:
    """Stop the process whenever it has used more than its share. A cgroup would need root."""
    now, used, credit, stopped = time.monotonic(), process.cpu_seconds, 0.0, False
    end = now + seconds
    while now < end:
        time.sleep(_TICK)
        then, before, now, used = now, used, time.monotonic(), process.cpu_seconds
        credit = min(credit + _SHARE * (now - then) - (used - before), _SAVED)
        if stopped != (credit < 0):
            stopped = not stopped
            process.signal(signal.SIGSTOP if stopped else signal.SIGCONT)
    process.signal(signal.SIGCONT)
