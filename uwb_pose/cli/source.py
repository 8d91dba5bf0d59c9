"""SOURCE: serial ports, or files."""

import argparse
import logging
import math
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.cli.options import add_duration, add_settings, read_settings
from uwb_pose.cli.running import on_interrupt, progress_bar
from uwb_pose.diagnosis.health import Health
from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.formats.text.numbers import parse_id_of
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose, Position
from uwb_pose.radios.receiver import DriverSettings, Receiver
from uwb_pose.ranges import Ranges

_log = logging.getLogger(__name__)
_CHECK = 0.5  # s between looks at a live source's health
_Stamped = TypeVar("_Stamped", bound=Ranges | Pose | Position)


@dataclass
class Source:
    """Ranges from ports or files, for one pass. `dropped` counts what is unusable, by reason."""

    batches: Iterator[Ranges]
    dropped: Counter[str]
    live: bool


class Tally:
    """Counts the batches or the poses that pass through, and the seconds that they span."""

    def __init__(self) -> None:
        self.count, self.seconds, self._first = 0, 0.0, math.inf

    def over(self, items: Iterable[_Stamped]) -> Iterator[_Stamped]:
        for item in items:
            self._first = min(self._first, item.time)
            self.count, self.seconds = self.count + 1, item.time - self._first
            yield item

    @property
    def rate(self) -> float:
        """How many there were in a second; 0 if no time passed."""
        return (self.count - 1) / self.seconds if self.seconds else 0.0


def _listen(
    receiver: Receiver, duration: float, settings: CorrectorSettings | None
) -> Iterator[Ranges]:
    """Yield ranges until the duration is over or the receiver is stopped."""
    health, throttle = Health(receiver, settings=settings), Throttle()
    check_at, end = 0.0, time.monotonic() + duration
    while (now := time.monotonic()) < end and not receiver.stopped:
        if now >= check_at:
            check_at = now + _CHECK
            for problem in throttle.due(health.check()):
                _log.warning("%s", problem)
        for ranges in receiver.poll(min(check_at, end) - now):
            yield ranges
            health.observe(ranges)
    for channel in receiver.channels:
        receiver.dropped += Counter({"corrupt frames": channel.failures})
        receiver.dropped += Counter({"other lines": channel.skipped})


def first_seconds(batches: Iterator[Ranges], duration: float) -> Iterator[Ranges]:
    start = None
    for ranges in batches:
        start = ranges.time if start is None else start
        if ranges.time - start >= duration:
            return
        yield ranges


def add_source(parser: argparse.ArgumentParser) -> None:
    text = "serial ports, or files, which are merged by time: tables, logs, bags, raw captures"
    parser.add_argument("source", nargs="+", metavar="SOURCE", help=text)
    add_duration(parser, "stop after this many seconds of ranges")
    add_recordings(parser)
    add_settings(parser, "serial ports", DriverSettings)


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add what a file of ranges may leave open."""
    add = parser.add_argument_group("files of ranges").add_argument
    add("--topic", action="append", help="a bag's topic that holds ranges; it may repeat")
    add_tag(parser)
    text = "a table's own names or column numbers, as in time=stamp,anchor=id,range=dist:mm"
    add("--columns", metavar="ROLE=NAME,...", help=text)


def add_tag(parser: argparse.ArgumentParser) -> None:
    text = (
        "the tag of a file or a radio that names none; give it once for each, or once for all "
        "files (default for ports: the layout's tags in order, or 0, 1 and so on)"
    )
    parser.add_argument("--tag", action="append", type=_tag, metavar="ID", help=text)


def open_ports(ports: list[str], layout: Layout | None, args: argparse.Namespace) -> Receiver:
    settings, obey = read_settings(args, DriverSettings), "baud" in args.given
    return Receiver(ports, layout, settings, tags=args.tag or (), obey_baud=obey)


def read_recordings(
    paths: Sequence[Path], layout: Layout | None, args: argparse.Namespace, **how: Any
) -> Iterator[Ranges]:
    """Stream files as one source under the flags of `add_recordings`. `how` is `read_ranges`'s."""
    return read_ranges(paths, layout, topic=args.topic, tag=args.tag, columns=args.columns, **how)


def _tag(text: str) -> int:
    try:
        return parse_id_of("tag", text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


@contextmanager
def open_source(
    args: argparse.Namespace, layout: Layout | None, settings: CorrectorSettings | None = None
) -> Iterator[Source]:
    """Open the source. Ctrl-C ends a live one normally, and abandons the work on a file.

    A live source warns of problems, and with `settings` also of a rate too low for them.
    """
    ports = split_ports(args.source)
    if all(map(_is_port, ports)):
        if args.columns:
            raise UwbPoseError("--columns is for files, and a port needs none; leave it out")
        with closing(open_ports(ports, layout, args)) as receiver:
            for channel in receiver.channels:
                if (problem := channel.port.problem) and problem.code != "no_port":
                    raise UwbPoseError(str(problem))
            batches = _listen(receiver, args.duration, settings)
            with on_interrupt(receiver.stop):
                yield Source(batches, receiver.dropped, live=True)
    elif len(args.source) == 1 or not any(map(_is_port, ports)):
        paths, dropped = list(map(Path, args.source)), Counter[str]()
        with progress_bar(paths[0].name) as progress, on_interrupt(_abandon):
            batches = read_recordings(paths, layout, args, dropped=dropped, progress=progress)
            yield Source(first_seconds(batches, args.duration), dropped, live=False)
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


def _abandon() -> None:
    raise KeyboardInterrupt
