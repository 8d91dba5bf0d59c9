"""Poses and a reference path on one clock, for the commands that compare the two."""

from __future__ import annotations

import argparse
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.bodies import WhichBodyError
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.pose import Trajectory


def add_paths(parser: argparse.ArgumentParser, flag: str, description: str) -> None:
    """Add the poses, the reference under `flag`, and what is needed to read and match them."""
    parser.add_argument(
        "poses", type=Path, metavar="POSES", help="UWB poses: .tum, a table or a bag"
    )
    parser.add_argument("--topic", help="the topic of the UWB poses, if they are in a bag")
    add_reference(parser, flag, description)


def add_reference(
    parser: argparse.ArgumentParser, flag: str, description: str, *, required: bool = True
) -> None:
    """Add the reference poses under `flag`, their topic and their time offset."""
    parser.add_argument(
        flag, dest="reference", type=Path, required=required, metavar="POSES", help=description
    )
    parser.add_argument(
        "--time-offset",
        type=_time_offset,
        default=0.0,
        metavar="S",
        help=f"seconds to add to the times of {flag}, or 'auto' to estimate them (default: 0)",
    )
    parser.add_argument(
        f"{flag}-topic",
        dest="reference_topic",
        metavar="TOPIC",
        help=f"the topic of {flag}, if it is a bag",
    )
    add_body_and_up(parser)
    parser.set_defaults(reference_flag=flag)


def add_body_and_up(parser: argparse.ArgumentParser) -> None:
    """Add what a pose file may leave open, unless the flags of another such file have."""
    with suppress(argparse.ArgumentError):
        parser.add_argument(
            "--body",
            metavar="NAME",
            help="the rigid body or TF frame, if the reference (or else the odometry) has several",
        )
        parser.add_argument(
            "--up",
            type=str.lower,
            choices=("y", "z"),
            help="the axis that points up in that file (default: the data decides)",
        )


def read_reference(args: argparse.Namespace, *, needs_yaw: bool = True) -> Trajectory:
    """Return the reference poses on their own clock: `--time-offset` is not yet added."""
    option = f"{args.reference_flag}-topic"
    poses = read_trajectory(
        args.reference, args.reference_topic, option, body=args.body, up=args.up
    )
    if needs_yaw and np.isnan(poses.yaw).any():
        raise UwbPoseError(
            f"{args.reference} has no yaw, which is needed to place the tags; "
            f"add a column yaw or qx,qy,qz,qw, or leave {args.reference_flag} out"
        )
    return poses


def read_paths(
    args: argparse.Namespace, *, same_frame: bool
) -> tuple[Trajectory, Trajectory, float]:
    """Return the poses, the reference on their clock, and the offset that was added for that."""
    try:
        poses = read_trajectory(args.poses, args.topic)
    except WhichBodyError:
        poses = read_trajectory(args.poses, args.topic, body=args.body)
    reference = read_reference(args, needs_yaw=False)
    offset = args.time_offset
    if offset is None:
        from uwb_pose.analysis.time_offset import estimate_time_offset  # SciPy is slow to import

        offset = estimate_time_offset(poses, reference, same_frame=same_frame)
    return poses, replace(reference, time=reference.time + offset), offset


def finite(text: str) -> float:
    """Read a flag's value, refusing the 'nan' and 'inf' that `float` lets through."""
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _time_offset(text: str) -> float | None:
    return None if text.lower() == "auto" else finite(text)
