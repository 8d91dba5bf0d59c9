"""The flags that name files of the robot's motion: its odometry, its gyro, and reference poses."""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from uwb_pose.cli.options import add_path, finite
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.files import read_gyro, read_odometry, read_trajectory
from uwb_pose.formats.poses.rows import WhichBodyError
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.pose import Trajectory

_Sample = TypeVar("_Sample")
_TOPIC_OF = "the topic of {}, if it is a bag"


def add_motion(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the robot's own motion")
    for flag, text in (
        ("--odometry", "dead-reckoned poses of the base, in any frame: .tum, a table or a bag"),
        ("--gyro", "a table time,yaw_rate, or a bag of Imu messages"),
    ):
        add_path(group, flag, "FILE", text)
        group.add_argument(f"{flag}-topic", metavar="TOPIC", help=_TOPIC_OF.format(flag))
    _add_body_and_up(parser)


def open_motion(args: argparse.Namespace) -> tuple[Iterable[Odometry], Iterable[TurnRate]]:
    """Return both streams, each for one pass. One that is not asked for is `()`."""
    for name in ("odometry", "gyro"):
        if getattr(args, f"{name}_topic") and not getattr(args, name):
            raise UwbPoseError(f"--{name}-topic needs the bag too; give --{name} BAG")
    odometry: Iterable[Odometry] = ()
    if args.odometry:
        # Where there is a reference, --body and --up describe that, unless this needs one too.
        body, up = (None, None) if getattr(args, "reference", None) else (args.body, args.up)
        read = partial(read_odometry, args.odometry, args.odometry_topic, up=up)
        try:
            odometry = _started(read(body=body))
        except WhichBodyError:
            odometry = _started(read(body=args.body))
    return odometry, _started(read_gyro(args.gyro, args.gyro_topic)) if args.gyro else ()


def _started(samples: Iterator[_Sample]) -> Iterator[_Sample]:
    """Read the first sample now, so that a wrong file is refused before the work starts."""
    return itertools.chain(list(itertools.islice(samples, 1)), samples)


def add_paths(parser: argparse.ArgumentParser, flag: str, description: str) -> None:
    """Add the poses, the reference under `flag`, and what is needed to read and match them."""
    add_path(parser, "poses", "POSES", "UWB poses: .tum, a table or a bag")
    parser.add_argument("--topic", help="the topic of the UWB poses, if they are in a bag")
    add_reference(parser, flag, description)


def add_reference(
    parser: argparse.ArgumentParser, flag: str, description: str, *, required: bool = True
) -> None:
    """Add the reference poses under `flag`, their topic and their time offset."""
    add = parser.add_argument
    add_path(parser, flag, "POSES", description, dest="reference", required=required)
    offset = f"seconds to add to the times of {flag}, or 'auto' to estimate them (default: 0)"
    add("--time-offset", type=_time_offset, default=0.0, metavar="S", help=offset)
    add(f"{flag}-topic", dest="reference_topic", metavar="TOPIC", help=_TOPIC_OF.format(flag))
    _add_body_and_up(parser)
    parser.set_defaults(reference_flag=flag)


def _add_body_and_up(parser: argparse.ArgumentParser) -> None:
    """Add what a pose file may leave open, unless the flags of another such file have."""
    body = "the rigid body or TF frame, if the reference (or else the odometry) has several"
    up = "the axis that points up in that file (default: the data decides)"
    with suppress(argparse.ArgumentError):
        parser.add_argument("--body", metavar="NAME", help=body)
        parser.add_argument("--up", type=str.lower, choices=("y", "z"), help=up)


def read_reference(args: argparse.Namespace) -> Trajectory:
    """Return the reference poses on their own clock: `--time-offset` is not yet added."""
    topic, option = args.reference_topic, f"{args.reference_flag}-topic"
    return read_trajectory(args.reference, topic, option, body=args.body, up=args.up)


def read_paths(
    args: argparse.Namespace, *, same_frame: bool
) -> tuple[Trajectory, Trajectory, float]:
    """Return the poses, the reference on their clock, and the offset that was added for that."""
    try:
        poses = read_trajectory(args.poses, args.topic)
    except WhichBodyError:
        poses = read_trajectory(args.poses, args.topic, body=args.body)
    reference = read_reference(args)
    offset = args.time_offset
    if offset is None:
        from uwb_pose.analysis.time_offset import estimate_time_offset  # SciPy is slow to import

        offset = estimate_time_offset(poses, reference, same_frame=same_frame)
    return poses, replace(reference, time=reference.time + offset), offset


def _time_offset(text: str) -> float | None:
    return None if text.lower() == "auto" else finite(text)
