"""Play a virtual LinkTrack on a pseudo-terminal, from a made-up drive or from a recording. Prints
the ports to read, one a line, and runs until Ctrl-C."""

from __future__ import annotations

import argparse
import itertools
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from uwb_pose.cli.options import add_layout, add_settings, read_settings
from uwb_pose.cli.stopping import add_duration, on_interrupt
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.helpers.output import check_output
from uwb_pose.formats.layout_file import load_layout
from uwb_pose.formats.pose_files import write_poses
from uwb_pose.formats.range_files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import DEFAULT_FRAME, FRAMES
from uwb_pose.simulation.player import Player


def configure(parser: argparse.ArgumentParser) -> None:
    add_layout(parser)
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument(
        "--from",
        dest="recording",
        type=Path,
        metavar="RANGES",
        help="play this recording once, from when a reader opens the port",
    )
    origin.add_argument(
        "--truth", type=Path, metavar="POSES", help="write the drive's true poses (.tum or .csv)"
    )
    parser.add_argument(
        "--frame",
        type=lambda name: name.lower().replace("-", "_"),
        choices=FRAMES,
        default=DEFAULT_FRAME,
        help="anchor_frame0 and node_frame4 use one port, the others one for each tag "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--link",
        type=Path,
        metavar="PATH",
        help="a fixed name for the port; several get the device's id appended",
    )
    add_duration(parser, "stop after this many seconds")
    add_settings(parser, "the made-up drive", DriveSettings)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout)
    check_output(args.truth, [args.layout])
    drive = Drive(layout, read_settings(args, DriveSettings))
    batches = _recording(args, layout) if args.recording else drive.ranges(args.duration)
    with closing(Player(layout, args.frame, args.link)) as player, on_interrupt(player.stop):
        print(*player.ports, sep="\n", flush=True)
        if args.recording:
            print("waiting for a reader", file=sys.stderr)
            player.wait_for_reader(args.duration)
        played = player.play(batches)
        if args.truth:
            truth = (_true_pose(drive, *times) for times in played)
            write_poses(args.truth, truth, layout.base_height, live=True)
        else:
            deque(played, maxlen=0)


def _recording(args: argparse.Namespace, layout: Layout) -> Iterator[Ranges]:
    """Read the first batch now, so that a bad file fails before a port appears."""
    batches = read_ranges(args.recording, layout)
    first = next(batches, None)
    if first is None:
        raise UwbPoseError(f"{args.recording} holds no ranges to play; check the file")
    end = first.time + args.duration
    return itertools.takewhile(lambda ranges: ranges.time < end, itertools.chain([first], batches))


def _true_pose(drive: Drive, elapsed: float, host_time: float) -> Pose:
    true = drive.truth(np.array([elapsed]))
    return Pose(host_time, true.x.item(), true.y.item(), true.yaw.item(), np.zeros((3, 3)), 0)
