"""Find the anchors' places from a drive. In the layout, write each one as '3: {z: 1.8}'."""

import argparse
import math
import sys
from pathlib import Path

from uwb_pose.cli.calibrate import read_drive, save_fit
from uwb_pose.cli.motion import add_motion
from uwb_pose.cli.options import add_layout, add_output, add_path
from uwb_pose.cli.running import progress_bar
from uwb_pose.cli.source import add_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_survey_layout, require_yaml_name, save_layout
from uwb_pose.formats.text.numbers import parse_device_id, parse_number
from uwb_pose.layout import Layout
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.fit import fit_free_poses
from uwb_pose.offline.first_path import rolls
from uwb_pose.offline.recording import Recording, join
from uwb_pose.offline.survey.fit import Survey, survey
from uwb_pose.offline.survey.judgement import worst_sigma
from uwb_pose.offline.survey.known import Tape
from uwb_pose.offline.survey.refit import refit
from uwb_pose.offline.terms import FULL_MODEL

_TAPE = ("ID", "ID", "METRES")
_HOLDS = "calibration: one that was made for this layout still holds"
_OUTDATED = (
    "calibration: one that was made for the old layout no longer holds; make a new one with "
    "--calibration-output or 'uwb-pose calibrate'"
)
_MAX_RANGE = 500.0  # m; anchors with no place give no span to go by


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_path(parser, "ranges", "RANGES", "a drive, in one file or several", nargs="+")
    add_layout(parser)
    add_output(parser, "--output", "YAML", "the surveyed layout", required=True)
    add_output(parser, "--calibration-output", "YAML", "write a calibration for it too")
    tape = "a taped distance between two anchors' antennas, which sets the scale; it may repeat"
    add("--distance", nargs=3, action="append", default=[], metavar=_TAPE, help=tape)
    order = "three anchors that run anticlockwise from above, to tell the mirror image"
    add("--anticlockwise", nargs=3, default=[], metavar="ID", help=order)
    mend = (
        "mend a whole layout in its own frame: place these anchors again, and hold the rest; "
        "with no id, find which disagree"
    )
    add("--refit", nargs="*", metavar="ID", help=mend)
    add_output(parser, "--plot", "FILE", "draw the anchors, their ellipses and the path")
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
        suspects = sorted(set(map(parse_device_id, args.refit or [])))
    except ValueError as error:
        raise UwbPoseError(
            f"{error}; give --distance ID ID METRES, --anticlockwise ID ID ID and --refit ID"
        ) from None
    if args.refit is not None and (tapes or ordered or not held.all()):
        raise UwbPoseError(
            "--refit takes the frame, scale and mirror image from the layout; give every anchor a "
            "place, and no --distance or --anticlockwise"
        )
    for path in filter(None, (args.output, args.calibration_output)):
        require_yaml_name(path)

    exchanged: list[int] = []
    recording = join(read_drive(args.ranges, layout, args, _MAX_RANGE))
    with progress_bar("surveying") as progress:
        if args.refit is None:
            found = survey(layout, held, recording, tapes, ordered, progress)
        else:
            found, exchanged = refit(layout, recording, suspects, progress)
    sigmas = dict(zip(layout.anchors, worst_sigma(found.covariance).tolist(), strict=True))
    notes = {anchor: f"surveyed, sigma {sigma:.2f} m" for anchor, sigma in sigmas.items() if sigma}
    save_layout(args.output, found.layout, notes)
    verdict = _verdict(found) if args.refit is None else _changes(layout, found, exchanged)
    print("\n".join(_table(found, sigmas) + verdict))
    print(f"wrote {args.output}", file=sys.stderr)
    if args.plot:
        from uwb_pose.offline.plots import plot_survey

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
    save_fit(path, fit, found.layout, [f"for the calibration: {it}" for it in fit.advice])


def _table(found: Survey, sigmas: dict[int, float]) -> list[str]:
    lines = [f"{'anchor':>8}{'x, m':>11}{'y, m':>11}{'z, m':>8}{'sigma, cm':>11}"]
    for anchor, (x, y, z) in found.layout.anchors.items():
        sigma = f"{100 * sigmas[anchor]:.1f}" if sigmas[anchor] else "held"
        lines.append(f"{anchor:>8} {x:10.3f} {y:10.3f} {z:7.3f}{sigma:>11}")
    return lines


def _verdict(found: Survey) -> list[str]:
    lines = [f"mirror image: resolved by {found.mirror}", f"scale: set by {found.scale}"]
    return lines + [f"next: {it}" for it in found.advice or ["nothing; every anchor is well fixed"]]


def _changes(layout: Layout, found: Survey, exchanged: list[int]) -> list[str]:
    if found.held.all():
        return ["changed: nothing, as the drive shows no anchor out of place", _HOLDS]
    lines, before = [], layout.anchors
    if exchanged:
        first, second = exchanged
        lines.append(f"changed: anchors {first} and {second} were exchanged")
        before[first], before[second] = before[second], before[first]
    for anchor, after in found.layout.anchors.items():
        if metres := math.dist(before[anchor], after):
            how = " in height" * (before[anchor][:2] == after[:2])
            x, y, z = before[anchor]
            lines.append(
                f"changed: anchor {anchor} by {metres:.2f} m{how}, from [{x:g}, {y:g}, {z:g}]"
            )
    return [*lines, _OUTDATED]
