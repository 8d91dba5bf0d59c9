"""The robot's own account of its motion: odometry and a gyro, from files."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from uwb_pose.cli.reference import add_body_and_up
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.bodies import WhichBodyError
from uwb_pose.formats.poses.motion import read_gyro, read_odometry
from uwb_pose.motion import Odometry, TurnRate

_Sample = TypeVar("_Sample")


def add_motion(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the robot's own motion").add_argument
    add(
        "--odometry",
        type=Path,
        metavar="FILE",
        help="dead-reckoned poses of the base, in any frame: .tum, a table or a bag",
    )
    add("--odometry-topic", metavar="TOPIC", help="the topic of --odometry, if it is a bag")
    add("--gyro", type=Path, metavar="FILE", help="a table time,yaw_rate, or a bag of Imu messages")
    add("--gyro-topic", metavar="TOPIC", help="the topic of --gyro, if it is a bag")
    add_body_and_up(parser)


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


def motion_files(args: argparse.Namespace) -> list[Path]:
    """Return the files that `open_motion` reads, which no output may replace."""
    return [path for path in (args.odometry, args.gyro) if path]


def _started(samples: Iterator[_Sample]) -> Iterator[_Sample]:
    """Read the first sample now, so that a wrong file is refused before the work starts."""
    return itertools.chain(list(itertools.islice(samples, 1)), samples)
