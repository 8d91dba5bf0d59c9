"""Play a virtual radio on a pseudo-terminal, from a made-up drive or from a recording. Prints
the ports to read, one a line, and runs until Ctrl-C."""

import argparse
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from uwb_pose.cli.options import add_layout, add_settings, read_settings
from uwb_pose.cli.source import add_recordings, read_recordings
from uwb_pose.cli.stopping import add_duration, on_interrupt
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import write_poses
from uwb_pose.formats.text.output import check_output
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose
from uwb_pose.radios.known import LINKTRACK, RADIOS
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
        nargs="+",
        type=Path,
        metavar="RANGES",
        help="play this recording once, from when a reader opens the port",
    )
    origin.add_argument(
        "--truth", type=Path, metavar="POSES", help="write the drive's true poses (.tum or .csv)"
    )
    parser.add_argument(
        "--odometry",
        type=Path,
        metavar="POSES",
        help="write the drive's wheel odometry (.tum or .csv), on the clock of --truth",
    )
    parser.add_argument(
        "--radio",
        choices=RADIOS,
        default=LINKTRACK.name,
        help="any but the default, linktrack, has a port for each tag and its own rate and offsets",
    )
    parser.add_argument(
        "--frame",
        type=lambda name: name.lower().replace("-", "_"),
        choices=FRAMES,
        default=DEFAULT_FRAME,
        help="a LinkTrack's; anchor_frame0 and node_frame4 use one port, the others one for each "
        "tag (default: %(default)s)",
    )
    parser.add_argument(
        "--link",
        type=Path,
        metavar="PATH",
        help="a fixed name for the port; several get the device's id appended",
    )
    add_duration(parser, "stop after this many seconds")
    add_recordings(parser)
    add_settings(parser, "the made-up drive", DriveSettings)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout)
    _check_outputs(args)
    radio = RADIOS[args.radio]
    args.rate = args.rate if "rate" in args.given else radio.rate
    drive = Drive(layout, read_settings(args, DriveSettings), radio)
    batches = _recording(args, layout) if args.recording else drive.ranges(args.duration)
    with closing(Player(layout, args.frame, args.link, radio)) as player, on_interrupt(player.stop):
        print(*player.ports, sep="\n", flush=True)
        if args.recording:
            print("waiting for a reader", file=sys.stderr)
            player.wait_for_reader(args.duration)
        played = player.play(batches)
        if args.truth or args.odometry:
            _write_drive(args, drive, played)
        else:
            deque(played, maxlen=0)


def _check_outputs(args: argparse.Namespace) -> None:
    if args.odometry and args.recording:
        raise UwbPoseError("only the made-up drive has odometry; leave out --from or --odometry")
    outputs = [path for path in (args.truth, args.odometry) if path]
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise UwbPoseError(f"--truth and --odometry both name {args.truth}; give each a file")
    for path in outputs:
        check_output(path, [args.layout])
        write_poses(path, [])  # writes nothing, but refuses a name that is no format


def _recording(args: argparse.Namespace, layout: Layout) -> Iterator[Ranges]:
    """Read the first batch now, so that a bad file fails before a port appears."""
    batches = read_recordings(args.recording, layout, args)
    first = next(batches, None)
    if first is None:
        raise UwbPoseError(f"{args.recording[0]} holds no ranges to play; check the file")
    end = first.time + args.duration
    return itertools.takewhile(lambda ranges: ranges.time < end, itertools.chain([first], batches))


def _write_drive(
    args: argparse.Namespace, drive: Drive, played: Iterator[tuple[float, float]]
) -> None:
    with (
        _pose_log(args.truth, drive.layout.base_height) as log_truth,
        _pose_log(args.odometry, 0.0) as log_odometry,
    ):
        exact = np.zeros((3, 3))
        cycles = zip(played, drive.poses(), drive.odometry(), strict=False)
        for (_, host_time), true, wheels in cycles:
            log_truth(Pose(host_time, true.x, true.y, true.yaw, exact, 0))
            log_odometry(Pose(host_time, wheels.x, wheels.y, wheels.yaw, exact, 0))


@contextmanager
def _pose_log(path: Path | None, height: float) -> Iterator[Callable[[Pose], None]]:
    """Yield a function that appends a pose. `write_poses` pulls them, so each file has a thread."""
    if path is None:
        yield lambda _: None
        return
    queue: SimpleQueue[Pose | None] = SimpleQueue()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write_poses, path, iter(queue.get, None), height, live=True)

        def log(pose: Pose) -> None:
            if writing.done():
                writing.result()  # raises what ended it
            queue.put(pose)

        try:
            yield log
        finally:
            queue.put(None)
        writing.result()
