"""Turn ranges from serial ports or a file into poses."""

import argparse
import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from uwb_pose.calibration.corrector import UNCALIBRATED, CorrectorSettings
from uwb_pose.cli.motion import add_motion, open_motion
from uwb_pose.cli.options import add_layout, add_output, add_path, add_settings, read_settings
from uwb_pose.cli.running import progress_bar
from uwb_pose.cli.source import Tally, add_source, open_source
from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import pose_file, position_file
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE
from uwb_pose.tracking.estimator import EstimatorSettings

_log = logging.getLogger(__name__)
_NOTE_EVERY = 0.5  # s of a recording


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_layout(parser)
    add_path(parser, "--calibration", "YAML", "from 'uwb-pose calibrate'")
    add_output(parser, "--output", "POSES", ".csv or .tum (default: CSV on standard output)")
    add = parser.add_argument
    positions = "write time,x,y,var_x,var_y,cov_xy for every estimate, with or without a heading"
    add("--positions", action="store_true", help=positions)
    add("--smooth", action="store_true", help="take each pose from the whole of a recording")
    start = "where the robot starts, in m and rad; it gives one tag with odometry its heading"
    add("--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help=start)
    add_motion(parser)
    add_settings(parser, "estimation", EstimatorSettings)
    add_settings(parser, "outlier rejection", CorrectorSettings)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout)
    calibration = load_calibration(args.calibration) if args.calibration else None
    settings = read_settings(args, CorrectorSettings), read_settings(args, EstimatorSettings)
    tracker = Tracker(
        layout, calibration, *settings, odometry=bool(args.odometry), gyro=bool(args.gyro)
    )
    if args.initial_pose:
        tracker.set_pose(*args.initial_pose)
    odometry, gyro = open_motion(args)
    output, tally, notes = args.output or Path("-"), Tally(), _Notes(tracker)
    with open_source(args, layout, settings[0]) as source, ExitStack() as stack:
        if source.live and (args.odometry or args.gyro):
            raise UwbPoseError("a file of motion goes with recorded ranges; live, use the nodes")
        for problem in calibration.check(layout) if calibration else [UNCALIBRATED]:
            _log.warning("%s", problem)
        if args.smooth and source.live:
            raise UwbPoseError("--smooth needs a whole recording; make one with 'uwb-pose record'")
        ranges = source.batches
        if args.smooth:
            from uwb_pose.offline.smoother import smooth  # SciPy is slow to import

            progress = stack.enter_context(progress_bar("smoothing"))
            estimates = smooth(layout, calibration, ranges, odometry, gyro, *settings, progress)
        else:
            ranges = _explaining(ranges, tracker) if source.live else notes.over(ranges)
            estimates = tracker.locate(ranges, odometry=odometry, gyro=gyro)
        if args.positions:
            written = position_file(output, live=source.live).write_all(tally.over(estimates))
        else:
            poses = tally.over(estimate for estimate in estimates if isinstance(estimate, Pose))
            written = pose_file(output, layout.base_height, live=source.live).write_all(poses)
    if args.smooth:
        if not written:
            raise UwbPoseError("no pose: the heading is not known; --positions writes the rest")
        for reason, count in source.dropped.most_common():
            _log.warning("skipped %d: %s", count, reason)
        print(f"smoothed {written:,} estimates over {tally.seconds:.1f} s", file=sys.stderr)
        return
    print(_summary(tracker, tally, source.dropped), file=sys.stderr)
    if not written:
        hint = "; --positions writes the position alone" if tracker.estimator.positions else ""
        raise UwbPoseError(f"no pose: {tracker.why_no_pose()}{hint}")
    for problem in notes.problems():
        _log.warning("%s", problem)


class _Notes:
    """Keeps the last problem of each kind, as one in mid-recording is gone by the end."""

    def __init__(self, tracker: Tracker) -> None:
        self._estimator, self._silent = tracker.estimator, tracker.silence
        self._seen: dict[str, Problem] = {}
        self._of_layout: Problem | None = None

    def over(self, source: Iterable[Ranges]) -> Iterator[Ranges]:
        noted = -math.inf
        for ranges in source:
            yield ranges
            if not abs(ranges.time - noted) < _NOTE_EVERY:
                noted = ranges.time
                self.problems()

    def problems(self) -> list[Problem]:
        self._seen |= {problem.code: problem for problem in self._estimator.problems}
        self._of_layout = self._estimator.layout_problem or self._of_layout
        return list(filter(None, [self._of_layout, *self._seen.values(), self._silent.problem]))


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
            for due in throttle.due(estimator.problems + ([problem] if problem else [])):
                _log.warning("%s", due)
            poses, check_at = estimator.poses, time.monotonic() + SILENCE


def _summary(tracker: Tracker, tally: Tally, unread: Counter[str]) -> str:
    estimator, corrector = tracker.estimator, tracker.corrector
    steps = f" and {estimator.steps:,} steps between them" if estimator.steps else ""
    rows: list[tuple[str, float, str]] = [
        ("poses", estimator.poses, f"of {estimator.batches:,} batches" + steps)
    ]
    if estimator.positions:
        rows.append(("positions alone", estimator.positions, "the heading is not known"))
    if tally.rate:
        rows.append(("rate", round(tally.rate, 1), f"Hz over {tally.seconds:.1f} s"))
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
    if distrusted := estimator.distrusted:
        rows.append(("ranges distrusted", distrusted.total(), "they contradict the rest"))
        for (tag, anchor), count in distrusted.most_common(12):
            # Naming every link that ever strayed would bury the blocked ones.
            if count > estimator.poses / 100:
                rows.append(("", count, f"tag {tag} to anchor {anchor}"))
    return "\n".join(f"{label:<22}{value:>10,}  {note}".rstrip() for label, value, note in rows)
