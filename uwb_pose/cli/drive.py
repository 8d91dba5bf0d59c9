"""What `calibrate` and `survey` share: reading a whole drive, and guarding several outputs."""

import argparse
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.cli.motion import open_motion
from uwb_pose.cli.progress import progress_bar
from uwb_pose.cli.source import read_recordings
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.output import check_figure, check_output
from uwb_pose.layout import Layout
from uwb_pose.offline.recording import Recording, read_runs

_log = logging.getLogger(__name__)


def check_outputs(
    outputs: Mapping[str, Path | None], plot: Path | None, inputs: Sequence[Path | None]
) -> None:
    """Refuse, before any work, outputs that would replace an input or each other."""
    check_figure(plot, inputs)
    flag_of: dict[Path, str] = {}
    for flag, path in {**outputs, "--plot": plot}.items():
        check_output(path, inputs)
        if path and (other := flag_of.setdefault(path.resolve(), flag)) != flag:
            raise UwbPoseError(f"{flag} and {other} name the same file; choose another name")


def read_drive(
    paths: Sequence[Path],
    layout: Layout,
    args: argparse.Namespace,
    settings: CorrectorSettings | None = None,
) -> list[Recording]:
    """Read files of ranges as one source, with the motion that the flags name."""
    skipped: Counter[str] = Counter()
    name, motion = ", ".join(path.name for path in paths), open_motion(args)
    with progress_bar(name) as progress:
        ranges = read_recordings(paths, layout, args, skipped, progress)
        runs = read_runs(
            layout, ranges, *motion, RangeCorrector(layout, None, settings or CorrectorSettings())
        )
    if not runs:
        raise UwbPoseError(f"{name} holds no usable range of a link in the layout; check the ids")
    for reason, count in skipped.items():
        _log.warning("%s: skipped %d: %s", name, count, reason)
    return runs
