"""`./run demo`: the three nodes on a virtual LinkTrack, with live poses and an error summary."""

import argparse
import math
import signal
import sys
from contextlib import closing, suppress
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped

from tools.graph import COMPOSED, Graph, trajectory_of
from uwb_pose.analysis.scoring import compare
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.pose import Trajectory
from uwb_pose.simulation.drive import Drive
from uwb_pose.simulation.player import Player

_LAYOUT = Path(__file__).parents[1] / "config" / "layout.yaml"
_PRINT_PERIOD = 0.5  # s


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=20.0, help="how long to drive")
    duration = parser.parse_args().seconds
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes end with us
    drive = Drive(load_layout(_LAYOUT))
    with Graph() as graph, closing(Player(drive.layout)) as player:
        poses = graph.record(PoseStamped, "uwb/pose")
        reports = graph.record(DiagnosticArray, "/diagnostics")  # the first shows that DDS is up
        nodes = graph.start(*COMPOSED, layout=_LAYOUT, ports=player.ports)
        print(
            f"A simulated robot with {len(drive.layout.tags)} tags drives among "
            f"{len(drive.layout.anchors)} anchors, with no calibration.\n"
            f"Its LinkTrack is {player.ports[0]}, and these poses come from the topic /uwb/pose.\n"
        )
        sent, start, due = 0, 0.0, _PRINT_PERIOD
        with suppress(KeyboardInterrupt):
            graph.wait(lambda: reports or nodes.child.poll(), "the nodes")
            print("  time s      x m      y m  yaw deg   error cm  error deg")
            for elapsed, host_time in player.play(drive.ranges(duration)):
                sent, start = sent + 1, host_time - elapsed
                if nodes.child.poll() is not None:
                    break
                if elapsed >= due and poses:
                    due = elapsed + _PRINT_PERIOD
                    _print_pose(trajectory_of(poses[-1:], start), drive)
        if nodes.stop() or not poses:
            print(f"{nodes.log}the demo got no poses, or the nodes failed", file=sys.stderr)
            return 1
    _print_summary(trajectory_of(poses, start), drive, sent)
    return 0


def _print_pose(pose: Trajectory, drive: Drive) -> None:
    error = compare(pose, drive.truth(pose.time))
    place = (
        f"{pose.time[0]:8.1f} {pose.x[0]:8.3f} {pose.y[0]:8.3f} {math.degrees(pose.yaw[0]):8.1f}"
    )
    print(f"{place} {error.cm[0]:10.1f} {abs(error.deg[0]):10.1f}", flush=True)


def _print_summary(poses: Trajectory, drive: Drive, sent: int) -> None:
    error = compare(poses, drive.truth(poses.time))
    print(f"\n{len(poses)} poses from {sent} ranging cycles")
    for name, size, unit in (("position", error.cm, "cm"), ("yaw", abs(error.deg), "deg")):
        print(f"{name:8} error  mean {size.mean():4.1f} {unit:3}  worst {size.max():4.1f} {unit}")


if __name__ == "__main__":
    sys.exit(main())
