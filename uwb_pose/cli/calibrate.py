"""Fit the range biases to a drive with reference poses, to standstill logs or to a drive alone."""

import argparse
import logging
import math
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.cli.drive import check_outputs, read_drive
from uwb_pose.cli.motion import add_motion, add_reference, motion_files, read_reference
from uwb_pose.cli.options import add_layout
from uwb_pose.cli.progress import progress_bar
from uwb_pose.cli.source import add_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import save_calibration
from uwb_pose.formats.layout.file import load_layout, require_yaml_name
from uwb_pose.formats.poses.table import read_parked
from uwb_pose.layout import Layout
from uwb_pose.offline import first_path
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.fit import Fit, fit_free_poses, fit_known_poses
from uwb_pose.offline.calibrate.references import time_offset
from uwb_pose.offline.recording import MOST_READINGS, join, unseen
from uwb_pose.offline.terms import FULL_MODEL, LINEAR_MODEL

_log = logging.getLogger(__name__)
_NOTABLE_DELAY = 0.1  # s
_MODELS = {"full": FULL_MODEL, "linear": LINEAR_MODEL}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "ranges",
        nargs="*",
        default=[],
        type=Path,
        metavar="RANGES",
        help="a drive, in one file or several",
    )
    add_layout(parser)
    add("-o", "--output", type=Path, required=True, metavar="YAML", help="the calibration")
    add_recordings(parser)
    add_reference(
        parser, "--truth", "the drive's poses, from motion capture or SLAM", required=False
    )
    add("--parked", type=Path, metavar="TABLE", help="standstill logs, as rows of file,x,y,yaw_deg")
    add(
        "--sideways",
        action="store_true",
        help="the robot moves sideways too, so take no yaw from its direction of travel",
    )
    add(
        "--model",
        choices=_MODELS,
        default="full",
        help="'linear' is the paper's offset and slope alone (default: full)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the range errors before and after")
    add_motion(parser)


def run(args: argparse.Namespace) -> None:
    if bool(args.ranges) == bool(args.parked) or (
        args.parked and (args.reference or motion_files(args))
    ):
        raise UwbPoseError("give either RANGES, with or without --truth, or --parked TABLE alone")
    layout = load_layout(args.layout)
    spots = read_parked(args.parked) if args.parked else []
    inputs = [*args.ranges, args.layout, args.reference, args.parked, *motion_files(args)]
    inputs += [spot.file for spot in spots]
    check_outputs({"-o": args.output}, args.plot, inputs)
    require_yaml_name(args.output)

    model = _MODELS[args.model]
    if spots:
        logs = [(join(read_drive([it.file], layout, args)), (it.x, it.y, it.yaw)) for it in spots]
        samples = references.parked(logs)
    elif args.reference:
        samples = _with_truth(layout, args)
    else:
        recording = join(read_drive(args.ranges, layout, args)).thinned(MOST_READINGS)
        with progress_bar("tracking") as progress:
            samples = references.guessed(
                *first_path.tracked(layout, None, recording, progress or unseen)
            )
    with progress_bar("fitting") as progress:
        if spots or args.reference:
            fit = fit_known_poses(layout, samples, model, progress or unseen)
        else:
            fit = fit_free_poses(layout, samples, model, progress or unseen, sideways=args.sideways)

    save_calibration(args.output, fit.calibration)
    print("\n".join(_report(fit)))
    for problem in fit.problems + fit.calibration.check(layout):
        _log.warning("%s", problem)
    if args.plot:
        from uwb_pose.offline.calibrate.residual_plot import plot_residuals

        plot_residuals(args.plot, layout, fit.residuals)
    print(f"wrote {args.output}", file=sys.stderr)


def _with_truth(layout: Layout, args: argparse.Namespace) -> references.Samples:
    truth, runs = read_reference(args), read_drive(args.ranges, layout, args)

    def best_offset() -> float:
        return time_offset(layout, max(runs, key=lambda run: len(run.readings)), truth)

    offset = args.time_offset
    if offset is None:
        offset = best_offset()
        print(f"time offset: {offset:+.3f} s, added to the times of --truth")
    samples = references.along_path(runs, replace(truth, time=truth.time + offset))
    if args.time_offset is not None:
        # The fit would take a delay for a bias, and look none the worse for it.
        with suppress(UwbPoseError):
            if abs((best := best_offset()) - offset) > _NOTABLE_DELAY:
                _log.warning("the two clocks seem to differ; try --time-offset %.2f", best)
    return samples


def _report(fit: Fit) -> list[str]:
    trials, residuals = (fit.before, fit.after), (fit.residuals.before, fit.residuals.after)
    rows = [("median range error, cm", [100 * np.median(np.abs(it)) for it in residuals], "")]
    if fit.against:
        rows.append(("mean position error, cm", [100 * it.position for it in trials], fit.against))
        rows.append(("mean yaw error, °", [math.degrees(it.yaw) for it in trials], fit.against))
    rows.append(("time with a pose, %", [100 * it.share for it in trials], ""))
    lines = [f"{'':<26}{'before':>8}{'after':>8}"]
    for name, values, note in rows:
        cells = (f"{value:8.1f}" if math.isfinite(value) else f"{'none':>8}" for value in values)
        lines.append(f"{name:<26}{''.join(cells)}  {note}".rstrip())
    if not fit.against:
        lines.append("with no reference, the range errors are against the fitted poses")
    lines.append(f"terms: {'; '.join(fit.terms)}")
    if fit.left_out:
        lines.append(f"left out, as the data shows no gain: {'; '.join(fit.left_out)}")
    if fit.yaw_offset is not None:
        lines.append(
            f"yaw turned by {math.degrees(fit.yaw_offset):+.1f}° to the direction of travel"
        )
    advice = fit.advice or ["nothing; the data covers the room and every heading"]
    return lines + [f"next: {line}" for line in advice]
