"""Fit where the anchors' frame lies in a SLAM map, from one drive as seen in both.

The output goes into the estimator node's parameter file as it is.
"""

import argparse
import logging
import math

from uwb_pose.analysis.alignment import align
from uwb_pose.cli.motion import add_paths, read_paths

_LEAST_AGREEING = 0.85
_WIDEST_HEADING_DIFFERENCE = 15.0  # degrees; without a calibration, UWB's yaw is off by half that

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_paths(parser, "--slam", "the robot's poses in the SLAM map, from the same drive")


def run(args: argparse.Namespace) -> None:
    poses, in_map, offset = read_paths(args, same_frame=False)
    fit = align(poses, in_map)
    heading = math.degrees(fit.heading_difference)
    if fit.agreeing < _LEAST_AGREEING:
        _log.warning(
            "%.0f%% of the path disagrees and was left out; "
            "if the map closed a loop on the way, record again on the finished map",
            100 * (1 - fit.agreeing),
        )
    if abs(heading) > _WIDEST_HEADING_DIFFERENCE:
        _log.warning(
            "the robot's headings differ by %.0f deg; check that both paths are of the same "
            "base frame, and that the layout's tags have x forward",
            heading,
        )
    # Far from its frame's origin, as in UTM, a rounded yaw would move the robot by metres.
    reach = max(abs(poses.x).max(), abs(poses.y).max(), 1)
    decimals = 4 + math.ceil(math.log10(reach))
    print(f"anchor_frame_in_map: [{fit.x:.4f}, {fit.y:.4f}, {fit.yaw:.{decimals}f}]")
    print(f"# yaw {math.degrees(fit.yaw):.2f} deg, give or take {math.degrees(fit.yaw_sigma):.2f}")
    print(
        f"# residual {100 * fit.residual:.1f} cm RMS over {fit.agreeing:.0%} of the path, "
        f"from {fit.pairs} pairs of poses"
    )
    headings = "" if math.isnan(heading) else f"; the robot's headings differ by {heading:.1f} deg"
    print(f"# time offset {offset:.3f} s{headings}")
