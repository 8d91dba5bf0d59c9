"""Fit the range biases to a drive with reference poses, to standstill logs or to a drive alone."""

import argparse
import logging
import math
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.cli.motion import add_motion, add_reference, open_motion, read_reference
from uwb_pose.cli.options import add_layout, add_output, add_path, check_outputs
from uwb_pose.cli.running import progress_bar
from uwb_pose.cli.source import add_recordings, read_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import save_calibration
from uwb_pose.formats.layout.file import load_layout, require_yaml_name
from uwb_pose.formats.poses.table import read_parked
from uwb_pose.layout import Layout
from uwb_pose.offline import first_path
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.fit import Fit, fit_free_poses, fit_known_poses
from uwb_pose.offline.recording import MOST_READINGS, Recording, join, read_runs
from uwb_pose.offline.terms import FULL_MODEL, LINEAR_MODEL

_log = logging.getLogger(__name__)
_NOTABLE_DELAY = 0.1  # s
_MODELS = {"full": FULL_MODEL, "linear": LINEAR_MODEL}


def configure(parser: argparse.ArgumentParser) -> None:
    add_path(parser, "ranges", "RANGES", "a drive, in one file or several", nargs="*", default=[])
    add_layout(parser)
    add_output(parser, "--output", "YAML", "the calibration", required=True)
    add_recordings(parser)
    truth = "the drive's poses, from motion capture or SLAM"
    add_reference(parser, "--truth", truth, required=False)
    add_path(parser, "--parked", "TABLE", "standstill logs, as rows of file,x,y,yaw_deg")
    sideways = "the robot moves sideways too, so take no yaw from its direction of travel"
    parser.add_argument("--sideways", action="store_true", help=sideways)
    model = "'linear' is the paper's offset and slope alone (default: full)"
    parser.add_argument("--model", choices=_MODELS, default="full", help=model)
    add_output(parser, "--plot", "FILE", "draw the range errors before and after")
    add_motion(parser)


def run(args: argparse.Namespace) -> None:
    of_drive = args.ranges or args.reference or args.odometry or args.gyro
    if not (args.ranges or args.parked) or (args.parked and of_drive):
        raise UwbPoseError("give either RANGES, with or without --truth, or --parked TABLE alone")
    require_yaml_name(args.output)
    layout, model = load_layout(args.layout), _MODELS[args.model]
    if args.parked:
        spots = read_parked(args.parked)
        check_outputs(args, [spot.file for spot in spots])
        logs = [(join(read_drive([it.file], layout, args)), (it.x, it.y, it.yaw)) for it in spots]
        samples = references.parked(logs)
    elif args.reference:
        samples = _with_truth(layout, args)
    else:
        recording = join(read_drive(args.ranges, layout, args)).thinned(MOST_READINGS)
        with progress_bar("tracking") as progress:
            samples = references.guessed(*first_path.tracked(layout, None, recording, progress))
    with progress_bar("fitting") as progress:
        if args.parked or args.reference:
            fit = fit_known_poses(layout, samples, model, progress)
        else:
            fit = fit_free_poses(layout, samples, model, progress, sideways=args.sideways)
    save_fit(args.output, fit, layout, _report(fit))
    if args.plot:
        from uwb_pose.offline.plots import plot_residuals

        plot_residuals(args.plot, layout, fit.residuals)


def read_drive(
    paths: list[Path], layout: Layout, args: argparse.Namespace, max_range: float = 0.0
) -> list[Recording]:
    """Read files of ranges as one source, with the motion that the flags name."""
    skipped: Counter[str] = Counter()
    name, motion = ", ".join(path.name for path in paths), open_motion(args)
    corrector = RangeCorrector(layout, None, CorrectorSettings(max_range=max_range))
    with progress_bar(name) as progress:
        ranges = read_recordings(paths, layout, args, dropped=skipped, progress=progress)
        runs = read_runs(layout, ranges, *motion, corrector)
    if not runs:
        raise UwbPoseError(f"{name} holds no usable range of a link in the layout; check the ids")
    for reason, count in skipped.items():
        _log.warning("%s: skipped %d: %s", name, count, reason)
    return runs


def save_fit(path: Path, fit: Fit, layout: Layout, report: list[str]) -> None:
    save_calibration(path, fit.calibration)
    for line in report:
        print(line)
    for problem in fit.problems + fit.calibration.check(layout):
        _log.warning("%s", problem)
    print(f"wrote {path}", file=sys.stderr)


def _with_truth(layout: Layout, args: argparse.Namespace) -> references.Samples:
    truth = read_reference(args)
    if np.isnan(truth.yaw).any():
        raise UwbPoseError(
            f"{args.reference} has no yaw, which is needed to place the tags; "
            "add a column yaw or qx,qy,qz,qw, or leave --truth out"
        )
    runs = read_drive(args.ranges, layout, args)

    def best_offset() -> float:
        return references.time_offset(layout, max(runs, key=lambda it: len(it.readings)), truth)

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
