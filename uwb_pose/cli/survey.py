"""Find the anchors' places from a drive. In the layout, write each one as '3: {z: 1.8}'."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.cli.drive import check_outputs, read_drive
from uwb_pose.cli.motion import add_motion, motion_files
from uwb_pose.cli.options import add_layout
from uwb_pose.cli.progress import progress_bar
from uwb_pose.cli.source import add_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import save_calibration
from uwb_pose.formats.layout.file import load_survey_layout, require_yaml_name, save_layout
from uwb_pose.formats.text.numbers import parse_device_id, parse_number
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.fit import fit_free_poses
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.recording import Recording, join
from uwb_pose.offline.survey.fit import Survey, survey
from uwb_pose.offline.survey.judgement import worst_sigma
from uwb_pose.offline.survey.known import Tape
from uwb_pose.offline.terms import FULL_MODEL

_log = logging.getLogger(__name__)
_UNPLACED = CorrectorSettings(max_range=500.0)  # anchors with no place give no span to go by


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("ranges", nargs="+", type=Path, metavar="RANGES", help="a drive, in one file or several")
    add_layout(parser)
    add("-o", "--output", type=Path, required=True, metavar="YAML", help="the surveyed layout")
    add("--calibration-output", type=Path, metavar="YAML", help="write a calibration for it too")
    add(
        "--distance",
        nargs=3,
        action="append",
        default=[],
        metavar=("ID", "ID", "METRES"),
        help="a taped distance between two anchors' antennas, which sets the scale; it may repeat",
    )
    add(
        "--anticlockwise",
        nargs=3,
        default=[],
        metavar="ID",
        help="three anchors that run anticlockwise from above, to tell the mirror image",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the anchors, their ellipses and the path")
    add_recordings(parser)
    add_motion(parser)


def run(args: argparse.Namespace) -> None:
    layout, held = load_survey_layout(args.layout)
    try:
        tapes = [
            Tape(parse_device_id(first), parse_device_id(second), parse_number(metres))
            for first, second, metres in args.distance
        ]
        ordered = list(map(parse_device_id, args.anticlockwise))
    except ValueError as error:
        raise UwbPoseError(
            f"{error}; give --distance ID ID METRES, and --anticlockwise ID ID ID"
        ) from None
    outputs = {"-o": args.output, "--calibration-output": args.calibration_output}
    check_outputs(outputs, args.plot, [*args.ranges, args.layout, *motion_files(args)])
    require_yaml_name(args.output)
    if args.calibration_output:
        require_yaml_name(args.calibration_output)

    recording = join(read_drive(args.ranges, layout, args, _UNPLACED))
    with progress_bar("surveying") as progress:
        found = survey(layout, held, recording, tapes, ordered, progress)
    sigmas = dict(
        zip(layout.anchor_ids.tolist(), worst_sigma(found.covariance).tolist(), strict=True)
    )
    notes = {anchor: f"surveyed, sigma {sigma:.2f} m" for anchor, sigma in sigmas.items() if sigma}
    save_layout(args.output, found.layout, notes)
    print("\n".join(_report(found, sigmas)))
    print(f"wrote {args.output}", file=sys.stderr)
    if args.plot:
        from uwb_pose.offline.survey.plot import plot_survey

        plot_survey(args.plot, found)
    if args.calibration_output:
        _calibrate(found, recording, args.calibration_output)


def _calibrate(found: Survey, recording: Recording, path: Path) -> None:
    samples, sideways = references.guessed(found.path, recording), not rolls(found.path)
    try:
        with progress_bar("calibrating") as progress:
            fit = fit_free_poses(found.layout, samples, FULL_MODEL, progress, sideways=sideways)
    except UwbPoseError as error:
        raise UwbPoseError(f"the layout is written, but no calibration: {error}") from None
    save_calibration(path, fit.calibration)
    for problem in fit.problems + fit.calibration.check(found.layout):
        _log.warning("%s", problem)
    for advice in fit.advice:
        print(f"for the calibration: {advice}")
    print(f"wrote {path}", file=sys.stderr)


def _report(found: Survey, sigmas: dict[int, float]) -> list[str]:
    lines = [f"{'anchor':>8}{'x, m':>11}{'y, m':>11}{'z, m':>8}{'sigma, cm':>11}"]
    for anchor, (x, y, z) in found.layout.anchors.items():
        sigma = f"{100 * sigmas[anchor]:.1f}" if sigmas[anchor] else "held"
        lines.append(f"{anchor:>8} {x:10.3f} {y:10.3f} {z:7.3f}{sigma:>11}")
    lines += [f"mirror image: resolved by {found.mirror}", f"scale: set by {found.scale}"]
    return lines + [
        f"next: {advice}" for advice in found.advice or ["nothing; every anchor is well fixed"]
    ]
