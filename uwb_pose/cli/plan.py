"""Show the best accuracy that a layout allows, its weak spots, and what to change."""

import argparse
import logging
import math
from collections.abc import Iterator

import numpy as np

from uwb_pose.analysis.error_map import ErrorMap, PlanSettings
from uwb_pose.analysis.planning import Area, Plan, plan
from uwb_pose.cli.options import add_layout, add_output, add_settings, read_settings
from uwb_pose.formats.layout.file import load_layout

_MOST_LOSSES = 20


def configure(parser: argparse.ArgumentParser) -> None:
    add_layout(parser)
    add_output(parser, "--plot", "FILE", "draw the maps of the error")
    area = "where the robot drives, in m (default: the box around the anchors)"
    corners = ("XMIN", "YMIN", "XMAX", "YMAX")
    parser.add_argument("--area", type=float, nargs=4, metavar=corners, help=area)
    add_settings(parser, "assumptions", PlanSettings)


def run(args: argparse.Namespace) -> None:
    settings = read_settings(args, PlanSettings)
    result = plan(load_layout(args.layout), settings, Area(*args.area) if args.area else None)
    print("\n".join(_report(result)), flush=True)
    for problem in result.problems:
        logging.warning("warning: %s", problem)
    if args.plot:
        from uwb_pose.analysis.figure import draw_plan

        draw_plan(result, args.plot)


def _report(result: Plan) -> Iterator[str]:
    area, errors = result.area, result.errors
    if errors is None:
        yield "This layout gives no pose."
        return
    yield f"Least RMS error of one batch, with {100 * result.settings.sigma:g} cm of range noise,"
    x, y = f"{area.x_min:.2f} to {area.x_max:.2f}", f"{area.y_min:.2f} to {area.y_max:.2f}"
    yield f"for x from {x} m and y from {y} m"
    if result.settings.nearest_four:
        yield "from each tag's nearest four anchors"
    yield ""
    yield f"{'':14}{'best':>8}{'median':>8}{'worst':>8}  worst spot (m)"
    rows = [("position (cm)", 100 * errors.position), ("yaw (deg)", np.degrees(errors.yaw))]
    for name, values in rows[: 1 + result.has_yaw]:
        worst, spot = result.worst(values)
        figures = f"{values.min():8.2f}{np.median(values):8.2f}{worst:8.2f}"
        yield f"{name:14}{figures}  {spot.real:.2f}, {spot.imag:.2f}"
    yield ""
    yield from _losses(result, errors)
    yield ""
    if len(result.layout.tags) == 1:
        yield "The position is that of the tag."
    if result.settings.odometry:
        yield (
            "The yaw is what a straight drive of a few metres settles at, with odometry that "
            f"drifts {result.settings.drift_deg:g} deg in a metre."
        )
    elif result.has_yaw:
        yield _spacing_advice(result)
    else:
        yield "One tag gives no heading without odometry; --odometry shows what it gives with it."


def _losses(result: Plan, whole: ErrorMap) -> Iterator[str]:
    def cost(anchor: int) -> float:
        left = result.without[anchor]
        return math.inf if isinstance(left, str) else float(left.position.max())

    yield f"{'without anchor':16}{'worst position':>20}" + f"{'worst yaw':>21}" * result.has_yaw
    costliest = sorted(result.without, key=cost, reverse=True)
    for anchor in costliest[:_MOST_LOSSES]:
        left = result.without[anchor]
        if isinstance(left, str):
            yield f"{anchor:<16}   no pose: {left}"
            continue
        position, yaw = left.position.max(), left.yaw.max()
        line = f"{anchor:<16}{100 * position:9.2f} cm {_rise(position, whole.position.max()):>7}"
        if result.has_yaw:
            line += f"{math.degrees(yaw):9.2f} deg {_rise(yaw, whole.yaw.max()):>7}"
        yield line
    if len(costliest) > _MOST_LOSSES:
        yield f"and {len(costliest) - _MOST_LOSSES} more, whose loss costs less"


def _rise(after: float, before: float) -> str:
    return f"{after / before - 1:+.0%}" if math.isfinite(after) else ""


def _spacing_advice(result: Plan) -> str:
    wanted = f"{result.settings.yaw_deg:g} deg of yaw everywhere"
    if result.needed_spacing is None:
        return f"No tag spacing that fits among the anchors gives {wanted}; add tags or anchors."
    needed = math.ceil(100 * result.needed_spacing) / 100
    return (
        f"For {wanted}, the outermost tags must be {needed:.2f} m apart; "
        f"they are {result.spacing:.2f} m apart."
    )
