"""Fit the range biases to a drive with reference poses, to standstill logs or to a drive alone."""

from __future__ import annotations

import argparse
import logging
import math
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from uwb_pose.analysis.time_offset import estimate_time_offset
from uwb_pose.batch import Batch
from uwb_pose.calibration.file import require_yaml_name, save_calibration
from uwb_pose.cli.options import add_layout
from uwb_pose.cli.progress import progress_bar
from uwb_pose.cli.reference import add_reference
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.helpers.output import check_output
from uwb_pose.formats.layout_file import load_layout
from uwb_pose.formats.parked import read_parked
from uwb_pose.formats.pose_files import read_trajectory
from uwb_pose.formats.range_files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.offline import references
from uwb_pose.offline.fit import Fit, fit_free_poses, fit_known_poses
from uwb_pose.offline.samples import MAX_RANGES, Samples, collect
from uwb_pose.offline.terms import FULL_MODEL, LINEAR_MODEL

_log = logging.getLogger(__name__)
_NOTABLE_DELAY = 0.1  # s
_MODELS = {"full": FULL_MODEL, "linear": LINEAR_MODEL}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("ranges", nargs="?", type=Path, metavar="RANGES", help="a recorded drive")
    add_layout(parser)
    add("-o", "--output", type=Path, required=True, metavar="YAML", help="the calibration")
    add("--topic", help="the topic of a bag that holds the ranges")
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


def run(args: argparse.Namespace) -> None:
    if bool(args.ranges) == bool(args.parked) or (args.parked and args.reference):
        raise UwbPoseError("give either RANGES, with or without --truth, or --parked TABLE alone")
    layout = load_layout(args.layout)
    spots = read_parked(args.parked) if args.parked else []
    inputs = [args.ranges, args.layout, args.reference, args.parked, *(spot.file for spot in spots)]
    check_output(args.output, inputs)
    require_yaml_name(args.output)
    if args.plot:
        from uwb_pose.analysis.figure import check_figure

        check_figure(args.plot, [*inputs, args.output])
        if args.plot.resolve() == args.output.resolve():
            raise UwbPoseError("--plot and -o name the same file; choose another name")

    model = _MODELS[args.model]
    if spots:
        share = MAX_RANGES // max(len(spots), 4)
        logs = [
            (_read(spot.file, layout, args, share), (spot.x, spot.y, spot.yaw)) for spot in spots
        ]
        fit = fit_known_poses(layout, references.parked(logs), model)
    elif args.reference:
        fit = fit_known_poses(layout, _with_truth(layout, args), model)
    else:
        samples = references.uncalibrated(layout, _read(args.ranges, layout, args))
        fit = fit_free_poses(layout, samples, model, sideways=args.sideways)

    save_calibration(args.output, fit.calibration)
    print("\n".join(_report(fit)))
    for problem in fit.problems + fit.calibration.check(layout):
        _log.warning("%s", problem)
    if args.plot:
        from uwb_pose.offline.residual_plot import plot_residuals

        plot_residuals(args.plot, layout, fit.regression)
    print(f"wrote {args.output}", file=sys.stderr)


def _read(
    path: Path, layout: Layout, args: argparse.Namespace, most: int = MAX_RANGES
) -> list[Batch]:
    skipped: Counter[str] = Counter()
    with progress_bar(path.name) as progress:
        source = read_ranges(path, layout, topic=args.topic, dropped=skipped, progress=progress)
        batches = collect(layout, source, most)
    if not batches:
        raise UwbPoseError(f"{path} holds no usable range of a link in the layout; check the ids")
    for reason, count in skipped.items():
        _log.warning("%s: skipped %d: %s", path.name, count, reason)
    return batches


def _with_truth(layout: Layout, args: argparse.Namespace) -> Samples:
    truth = read_trajectory(args.reference, args.reference_topic, "--truth-topic")
    batches = _read(args.ranges, layout, args)

    def best_offset() -> float:
        poses = references.uncalibrated(layout, batches).poses
        return estimate_time_offset(poses, truth, same_frame=True)

    offset = args.time_offset
    if offset is None:
        offset = best_offset()
        print(f"time offset: {offset:+.3f} s, added to the times of --truth")
    samples = references.along_path(batches, replace(truth, time=truth.time + offset))
    if args.time_offset is not None:
        # The fit would take a delay for a bias, and look none the worse for it.
        with suppress(UwbPoseError):
            if abs((best := best_offset()) - offset) > _NOTABLE_DELAY:
                _log.warning("the two clocks seem to differ; try --time-offset %.2f", best)
    return samples


def _report(fit: Fit) -> list[str]:
    regression = fit.regression
    before, after = (100 * np.median(np.abs(e)) for e in (regression.errors, regression.residuals))
    lines = [
        f"{'':<26}{'before':>8}{'after':>8}",
        f"{'median range error, cm':<26}{before:8.1f}{after:8.1f}",
    ]
    if fit.after:
        for name, field, factor in (
            ("position error, cm", "position", 100),
            ("yaw error, °", "yaw", 180 / math.pi),
        ):
            cells = (
                f"{factor * getattr(error, field):8.1f}" if error else f"{'none':>8}"
                for error in (fit.before, fit.after)
            )
            note = "held out" if fit.held_out else "on the fitted data"
            lines.append(f"{'mean ' + name:<26}{''.join(cells)}  {note}")
    else:
        lines.append("with no reference, these are against the fitted poses")
    lines.append(f"terms: {'; '.join(fit.terms)}")
    if fit.yaw_offset is not None:
        lines.append(
            f"yaw turned by {math.degrees(fit.yaw_offset):+.1f}° to the direction of travel"
        )
    return lines + [
        f"next: {advice}"
        for advice in fit.advice or ["nothing; the data covers the room and every heading"]
    ]
