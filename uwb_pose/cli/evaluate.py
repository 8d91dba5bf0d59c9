"""Compare poses with reference poses, and print their errors."""

import argparse
import json
import logging
import math

from uwb_pose.analysis.scoring import COVERAGE_BIN, compare, is_sampled, score
from uwb_pose.cli.motion import add_paths, read_paths
from uwb_pose.cli.options import add_output, finite
from uwb_pose.errors import UwbPoseError

# For each figure: its label, its unit, and the factor and the decimals to print it with.
_ROWS = {
    "poses": ("poses compared", "", 1, 0),
    "time_offset_s": ("time offset", "s", 1, 3),
    "coverage": ("availability", "%", 100, 1),
    "longest_gap_s": ("longest gap", "s", 1, 2),
    "mean_cm": ("position error, mean", "cm", 1, 2),
    "rms_cm": ("position error, RMS", "cm", 1, 2),
    "p99_cm": ("position error, 99th percentile", "cm", 1, 2),
    "max_cm": ("position error, worst", "cm", 1, 2),
    "mean_deg": ("yaw error, mean", "deg", 1, 2),
    "rms_deg": ("yaw error, RMS", "deg", 1, 2),
    "p99_deg": ("yaw error, 99th percentile", "deg", 1, 2),
    "max_deg": ("yaw error, worst", "deg", 1, 2),
    "yaw_bias_deg": ("yaw bias", "deg", 1, 2),
    "mean_deg_less_bias": ("yaw error less bias, mean", "deg", 1, 2),
    "position_in_95": ("positions in their 95% ellipse", "%", 100, 1),
    "yaw_in_95": ("yaws in their 95% interval", "%", 100, 1),
    "wrong": ("wrong positions", "", 1, 0),
    "wrong_yaw": ("wrong yaws", "", 1, 0),
}

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_paths(parser, "--truth", "reference poses in the same frame, such as motion capture")
    turn = "degrees to add to the true yaw (default: 0)"
    parser.add_argument("--yaw-offset", type=finite, default=0.0, metavar="DEG", help=turn)
    cell = "seconds in which one pose counts as available (default: %(default)s)"
    parser.add_argument("--cell", type=finite, default=COVERAGE_BIN, metavar="S", help=cell)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    add_output(parser, "--plot", "FILE", "draw the path and the errors (.png, .svg, .pdf)")


def run(args: argparse.Namespace) -> None:
    if args.cell <= 0:
        raise UwbPoseError(f"--cell is {args.cell:g}; give a positive number of seconds")
    poses, truth, offset = read_paths(args, same_frame=True)
    errors = compare(poses, truth, math.radians(args.yaw_offset))
    if outside := len(poses) - len(errors.time):
        _log.warning("%d poses lie outside the truth's time span and are not compared", outside)
    if guessed := int((~is_sampled(truth, errors.time)).sum()):
        _log.warning("%d poses fall in gaps of the truth, which is interpolated there", guessed)
    for path, read in ((args.poses, poses), (args.reference, truth)):
        if math.isnan(read.yaw[0]):
            _log.warning("%s has no yaw or quaternion, so only positions are scored", path)
    figures = score(errors, args.cell) | {"time_offset_s": offset}
    rounded = {name: round(value, 6) for name, value in figures.items()}
    print(json.dumps(rounded, indent=1) if args.json else _as_table(figures))
    if args.plot:
        from uwb_pose.analysis.figure import plot_score  # Matplotlib is slow to import

        title = f"{args.poses.name} against {args.reference.name}"
        plot_score(args.plot, poses, truth, errors, title)


def _as_table(figures: dict[str, float]) -> str:
    rows = [("metric", "value", "unit")]
    for name, (label, unit, factor, decimals) in _ROWS.items():
        if name in figures:
            rows.append((label, f"{factor * figures[name]:.{decimals}f}", unit))
    labels, values = (max(len(row[column]) for row in rows) for column in (0, 1))
    return "\n".join(f"{a:<{labels}}  {b:>{values}}  {c}".rstrip() for a, b, c in rows)
