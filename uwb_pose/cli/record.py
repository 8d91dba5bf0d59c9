"""Save the raw ranges of any source as a long CSV file. From a port, each frame is on disk at
once, so the file survives a crash."""

import argparse
import logging
import sys

from uwb_pose.cli.options import add_layout, add_output
from uwb_pose.cli.source import Tally, add_source, open_source
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import write_ranges
from uwb_pose.ranges import Ranges

_SAMPLED = 2000  # ranges that show which devices there are

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_layout(parser, required=False)
    add_output(parser, "--output", "CSV", "the file to write", required=True)


def run(args: argparse.Namespace) -> None:
    layout = load_layout(args.layout) if args.layout else None
    count, tally, tags, anchors = 0, Tally(), set[int](), set[int]()

    def counted(batch: Ranges) -> Ranges:
        nonlocal count
        if count < _SAMPLED:
            tags.update(batch.tag.tolist())
            anchors.update(batch.anchor.tolist())
        count += len(batch)
        return batch

    with open_source(args, layout) as source:
        batches = map(counted, tally.over(source.batches))
        written = write_ranges(args.output, batches, live=source.live)
    dropped = ", ".join(f"{lost:,} {reason}" for reason, lost in source.dropped.most_common())
    if not written:
        fix = "run `uwb-pose doctor` on the ports" if source.live else "check the file"
        cause = "no ranges came" + (f" (dropped: {dropped})" if dropped else "")
        raise UwbPoseError(f"{cause}, so {args.output} is not written; {fix}")
    rate = f", {tally.rate:.1f} frames a second" if tally.rate else ""
    print(f"{args.output}: {count:,} ranges over {tally.seconds:.1f} s{rate}", file=sys.stderr)
    print(f"dropped: {dropped or 'nothing'}", file=sys.stderr)
    if layout is None and len(tags) > len(anchors):
        _log.warning(
            "there are %d tags and only %d anchors; if devices in the anchor role ride on the "
            "robot, the two are exchanged in this file: give a --layout with swap_roles",
            len(tags),
            len(anchors),
        )
