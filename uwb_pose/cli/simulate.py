"""Play a virtual radio on a pseudo-terminal, from a made-up drive or from a recording. Prints
the ports to read, one a line, and runs until Ctrl-C."""

import argparse
import itertools
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np

from uwb_pose.cli import options
from uwb_pose.cli.running import on_interrupt
from uwb_pose.cli.source import add_recordings, first_seconds, read_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import pose_file
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose
from uwb_pose.radios.known import LINKTRACK, RADIOS
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import DEFAULT_FRAME, FRAMES
from uwb_pose.simulation.player import Player


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_layout(parser)
    origin = parser.add_mutually_exclusive_group()
    replay = "play this recording once, from when a reader opens the port"
    options.add_path(origin, "--from", "RANGES", replay, dest="recording", nargs="+")
    options.add_output(origin, "--truth", "POSES", "write the drive's true poses (.tum or .csv)")
    wheels = "write the drive's wheel odometry (.tum or .csv), on the clock of --truth"
    options.add_output(parser, "--odometry", "POSES", wheels)
    radio = "any but the default, linktrack, has a port for each tag and its own rate and offsets"
    parser.add_argument("--radio", choices=RADIOS, default=LINKTRACK.name, help=radio)
    parser.add_argument(
        "--frame",
        type=lambda name: name.lower().replace("-", "_"),
        choices=FRAMES,
        default=DEFAULT_FRAME,
        help="a LinkTrack's; anchor_frame0 and node_frame4 use one port, the others one for each "
        "tag (default: %(default)s)",
    )
    link = "a fixed name for the port; several get the device's id appended"
    options.add_path(parser, "--link", "PATH", link)
    options.add_duration(parser, "stop after this many seconds")
    add_recordings(parser)
    options.add_settings(parser, "the made-up drive", DriveSettings)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout)
    if args.odometry and args.recording:
        raise UwbPoseError("only the made-up drive has odometry; leave out --from or --odometry")
    radio = RADIOS[args.radio]
    args.rate = args.rate if "rate" in args.given else radio.rate
    drive = Drive(layout, options.read_settings(args, DriveSettings), radio)
    batches = _recording(args, layout) if args.recording else drive.ranges(args.duration)
    outputs = (args.truth, layout.base_height, drive.poses), (args.odometry, 0.0, drive.odometry)
    with ExitStack() as stack:
        logs = [
            (stack.enter_context(pose_file(path, height, live=True)), poses())
            for path, height, poses in outputs
            if path
        ]
        player = stack.enter_context(closing(Player(layout, args.frame, args.link, radio)))
        stack.enter_context(on_interrupt(player.stop))
        print(*player.ports, sep="\n", flush=True)
        if args.recording:
            print("waiting for a reader", file=sys.stderr)
            player.wait_for_reader(args.duration)
        for _, host_time in player.play(batches):
            for file, poses in logs:
                pose = next(poses)
                file.write(Pose(host_time, pose.x, pose.y, pose.yaw, np.zeros((3, 3)), 0))


def _recording(args: argparse.Namespace, layout: Layout) -> Iterator[Ranges]:
    """Read the first batch now, so that a bad file fails before a port appears."""
    batches = read_recordings(args.recording, layout, args)
    first = next(batches, None)
    if first is None:
        raise UwbPoseError(f"{args.recording[0]} holds no ranges to play; check the file")
    return first_seconds(itertools.chain([first], batches), args.duration)
