"""Turn ranges from serial ports or a file into poses."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from uwb_pose.calibration.corrector import UNCALIBRATED, CorrectorSettings
from uwb_pose.calibration.file import load_calibration
from uwb_pose.cli.options import add_layout, add_settings, read_settings
from uwb_pose.cli.source import add_source, open_source
from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.helpers.output import check_output
from uwb_pose.formats.layout_file import load_layout
from uwb_pose.formats.pose_files import write_poses
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE
from uwb_pose.tracking.estimator import EstimatorSettings

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_layout(parser)
    parser.add_argument(
        "--calibration", type=Path, metavar="YAML", help="from 'uwb-pose calibrate'"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="POSES",
        help=".csv or .tum (default: CSV on standard output)",
    )
    add_settings(parser, "estimation", EstimatorSettings)
    add_settings(parser, "outlier rejection", CorrectorSettings)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout)
    calibration = load_calibration(args.calibration) if args.calibration else None
    settings = read_settings(args, CorrectorSettings), read_settings(args, EstimatorSettings)
    tracker = Tracker(layout, calibration, *settings)
    check_output(args.output, [*args.source, args.layout, args.calibration])
    span = _Span()
    with open_source(args, layout, settings[0]) as source:
        for problem in calibration.check(layout) if calibration else [UNCALIBRATED]:
            _log.warning("%s", problem)
        poses = tracker.track(_explaining(source, tracker) if source.live else source)
        write_poses(args.output, span.over(poses), layout.base_height, live=source.live)
    print(_summary(tracker, span, source.dropped), file=sys.stderr)
    if not tracker.estimator.poses:
        raise UwbPoseError(f"no pose: {tracker.why_no_pose()}")
    for problem in tracker.estimator.timeline.problems:
        _log.warning("%s", problem)
    if tracker.estimator.layout_problem:
        _log.warning("%s", tracker.estimator.layout_problem)


def _explaining(source: Iterable[Ranges], tracker: Tracker) -> Iterator[Ranges]:
    """Pass live ranges on, and say now and then why they give no pose."""
    estimator, throttle = tracker.estimator, Throttle()
    poses, check_at = 0, time.monotonic() + SILENCE
    for ranges in source:
        yield ranges
        if time.monotonic() >= check_at:
            problem, refusal = estimator.layout_problem, estimator.last_refusal
            if not problem and refusal and estimator.poses == poses:
                problem = refusal.as_problem()
            for due in throttle.due(estimator.timeline.problems + ([problem] if problem else [])):
                _log.warning("%s", due)
            poses, check_at = estimator.poses, time.monotonic() + SILENCE


class _Span:
    """Notes the first and the last stamp of the poses that pass through."""

    first = last = math.nan

    def over(self, poses: Iterable[Pose]) -> Iterator[Pose]:
        for pose in poses:
            self.last = pose.time
            if not self.first <= pose.time:
                self.first = pose.time
            yield pose


def _summary(tracker: Tracker, span: _Span, unread: Counter[str]) -> str:
    estimator, corrector = tracker.estimator, tracker.corrector
    rows: list[tuple[str, float, str]] = [
        ("poses", estimator.poses, f"of {estimator.batches:,} batches")
    ]
    if span.last > span.first:
        duration = span.last - span.first
        rows.append(
            ("rate", round((estimator.poses - 1) / duration, 1), f"Hz over {duration:.1f} s")
        )
    rows.append(("ranges", sum(corrector.received), ""))
    for label, counts in (
        ("skipped in the source", unread),
        ("ranges dropped", corrector.dropped),
        ("messages dropped", estimator.timeline.dropped),
        ("batches with no pose", estimator.refused),
    ):
        rows += [(label, count, reason) for reason, count in counts.most_common()]
    if corrector.filled:
        rows.append(("ranges filled in", corrector.filled, ""))
    if estimator.distrusted:
        rows.append(
            ("ranges distrusted", sum(estimator.distrusted.values()), "they contradict the rest")
        )
        # Naming every link that ever strayed would bury the blocked ones.
        often = [
            item for item in estimator.distrusted.most_common(12) if item[1] > estimator.poses / 100
        ]
        rows += [("", count, f"tag {tag} to anchor {anchor}") for (tag, anchor), count in often]
    return "\n".join(f"{label:<22}{value:>10,}  {note}".rstrip() for label, value, note in rows)
