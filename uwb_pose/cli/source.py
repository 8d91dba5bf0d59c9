"""SOURCE: serial ports, or files."""

from __future__ import annotations

import argparse
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.cli.options import add_settings, read_settings
from uwb_pose.cli.progress import Progress, progress_bar
from uwb_pose.cli.stopping import add_duration, on_interrupt
from uwb_pose.diagnosis.health import Health
from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.ranges.files import read_files
from uwb_pose.formats.ranges.request import RangeRequest, parse_columns
from uwb_pose.formats.text.numbers import IdSpelling
from uwb_pose.layout import Layout
from uwb_pose.radios.receiver import DriverSettings, Receiver
from uwb_pose.ranges import Ranges

_log = logging.getLogger(__name__)
_CHECK = 0.5  # s between looks at a live source's health


class LiveSource:
    """Ranges from ports, until the duration is over or `stop` is called."""

    live = True

    def __init__(
        self, receiver: Receiver, duration: float, settings: CorrectorSettings | None
    ) -> None:
        self.files: list[Path] = []
        self.dropped = receiver.dropped
        self._receiver, self._health = receiver, Health(receiver, settings=settings)
        self._end = time.monotonic() + duration

    def __iter__(self) -> Iterator[Ranges]:
        throttle, check_at = Throttle(), 0.0
        while (now := time.monotonic()) < self._end:
            if now >= check_at:
                check_at = now + _CHECK
                for problem in throttle.due(self._health.check()):
                    _log.warning("%s", problem)
            for ranges in self._receiver.poll(min(check_at, self._end) - now):
                yield ranges
                self._health.observe(ranges)
        channels = self._receiver.channels
        self.dropped += Counter({"corrupt frames": sum(channel.failures for channel in channels)})
        self.dropped += Counter({"other lines": sum(channel.skipped for channel in channels)})

    def stop(self) -> None:
        self._end = 0.0
        self._receiver.wake()


class FileSource:
    """Ranges from the first `duration` seconds of a recording."""

    live = False

    def __init__(
        self,
        paths: list[Path],
        layout: Layout | None,
        args: argparse.Namespace,
        progress: Progress | None,
    ) -> None:
        self.files = paths
        self.dropped: Counter[str] = Counter()
        self._duration: float = args.duration
        self._batches = read_recordings(paths, layout, args, self.dropped, progress)

    def __iter__(self) -> Iterator[Ranges]:
        start = None
        for ranges in self._batches:
            start = ranges.time if start is None else start
            if ranges.time - start >= self._duration:
                return
            yield ranges


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="+",
        metavar="SOURCE",
        help="serial ports, or files, which are merged by time: tables, logs, bags, raw captures",
    )
    add_duration(parser, "stop after this many seconds of ranges")
    add_recordings(parser)
    add_settings(parser, "serial ports", DriverSettings)


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add what a file of ranges may leave open."""
    add = parser.add_argument_group("files of ranges").add_argument
    add("--topic", action="append", help="a bag's topic that holds ranges; it may repeat")
    add_tag(parser)
    add(
        "--columns",
        metavar="ROLE=NAME,...",
        help="a table's own names or column numbers, as in time=stamp,anchor=id,range=dist:mm",
    )


def add_tag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tag",
        action="append",
        type=_tag,
        metavar="ID",
        help="the tag of a file or a radio that names none; give it once for each, or once for all "
        "files (default for ports: the layout's tags in order, or 0, 1 and so on)",
    )


def open_ports(ports: list[str], layout: Layout | None, args: argparse.Namespace) -> Receiver:
    settings, obey = read_settings(args, DriverSettings), "baud" in args.given
    return Receiver(ports, layout, settings, tags=args.tag or (), obey_baud=obey)


def read_recordings(
    paths: Sequence[Path],
    layout: Layout | None,
    args: argparse.Namespace,
    dropped: Counter[str] | None = None,
    progress: Progress | None = None,
) -> Iterator[Ranges]:
    """Stream files of ranges as one source, merged by time, under the flags of `add_recordings`."""
    columns = parse_columns(args.columns) if args.columns else ()
    common = RangeRequest(paths[0], layout, args.topic or (), columns=columns, progress=progress)
    common.dropped = Counter() if dropped is None else dropped
    return read_files(paths, args.tag or (), common)


def _tag(text: str) -> int:
    try:
        return IdSpelling("tag").read(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


@contextmanager
def open_source(
    args: argparse.Namespace, layout: Layout | None, settings: CorrectorSettings | None = None
) -> Iterator[LiveSource | FileSource]:
    """Open the source. Ctrl-C ends a live one normally, and abandons the work on a file.

    A live source warns of problems, and with `settings` also of a rate too low for them.
    """
    ports = split_ports(args.source)
    if all(map(_is_port, ports)):
        if args.columns:
            raise UwbPoseError("--columns is for files, and a port needs none; leave it out")
        with closing(open_ports(ports, layout, args)) as receiver:
            for channel in receiver.channels:
                _refuse_unless_missing(channel.port.problem)
            source = LiveSource(receiver, args.duration, settings)
            with on_interrupt(source.stop):
                yield source
    elif len(args.source) == 1 or not any(map(_is_port, ports)):
        paths = list(map(Path, args.source))
        with progress_bar(paths[0].name) as progress, on_interrupt(_abandon):
            yield FileSource(paths, layout, args, progress)
    else:
        file = next(name for name in ports if not _is_port(name))
        raise UwbPoseError(f"{file} is not a serial port; give only ports, or only files")


def split_ports(names: list[str]) -> list[str]:
    """Accept ports joined by commas too, as the launch file takes them."""
    parts = [[name] if os.path.lexists(name) else name.split(",") for name in names]
    return [part.strip() for split in parts for part in split if part.strip()] or names


def _is_port(name: str) -> bool:
    """A name that does not exist yet is a port to wait for, unless it looks like a file's."""
    path = Path(name)
    if os.path.exists(name):  # noqa: PTH110
        return path.is_char_device()
    return name.startswith("/dev/") or ("/" in name.rstrip("/") and not path.suffix)


def _refuse_unless_missing(problem: Problem | None) -> None:
    if problem is not None and problem.code != "no_port":
        raise UwbPoseError(str(problem))


def _abandon() -> None:
    raise KeyboardInterrupt
