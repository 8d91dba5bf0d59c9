"""Listen to the ports for a few seconds, show each link, and name the cause and the fix of what
is wrong. With no port, list the candidates without opening them. Exits with 1 if it finds a
problem."""

import argparse
import shutil
import sys
import time
from contextlib import closing

from uwb_pose.analysis.examination import DECIDING, Examination
from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.cli.options import add_duration, add_layout, add_path, add_settings, read_settings
from uwb_pose.cli.running import on_interrupt
from uwb_pose.cli.source import add_tag, open_ports, split_ports
from uwb_pose.diagnosis.port_monitor import WINDOW, PortMonitor
from uwb_pose.diagnosis.report import problem_lines
from uwb_pose.errors import Problem
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.radios.known import AUTO
from uwb_pose.radios.port import candidates, missing_port_fix
from uwb_pose.radios.receiver import DriverSettings, Receiver

_DURATION = 5.0  # s
_SHORTEST = WINDOW + 1  # s; a verdict needs a full window of ranges
_SEARCH = 25.0  # s to try every baud rate on a device that sends once a second
_REFRESH = 0.25  # s
_UNWRAPPED = 10_000  # columns, so that a message in a log can be searched for


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ports", nargs="*", metavar="PORT", help="the serial ports to listen to")
    add_layout(parser, required=False)
    add_path(parser, "--calibration", "YAML", "the calibration in use")
    text = f"seconds to listen, from {_SHORTEST:g} to inf (default: {_DURATION:g})"
    add_duration(parser, text, _DURATION)
    add_tag(parser)
    add_settings(parser, "serial ports", DriverSettings)
    add_settings(parser, "the range screening in use", CorrectorSettings)


def run(args: argparse.Namespace) -> int:
    layout = load_layout(args.layout) if args.layout else None
    calibration = load_calibration(args.calibration) if args.calibration else None
    screening = read_settings(args, CorrectorSettings)
    ports = split_ports(args.ports)
    if not ports:
        fix = missing_port_fix() or "run `uwb-pose doctor PORT...`"
        problems = [Problem("no_port", "no port is named", f"{fix}; {candidates()}")]
    else:
        with closing(open_ports(ports, layout, args)) as receiver:
            problems = [c.port.problem for c in receiver.channels if c.port.problem]
            if not problems:
                examination = Examination(receiver, calibration, screening)
                problems = _listen(receiver, examination, max(args.duration, _SHORTEST))
        problems = [_with_baud(problem, ports, args) for problem in problems]
    if layout and calibration:
        problems += calibration.check(layout)
    hint = "" if layout else "; give --layout to check the ids and the fit"
    print("\n".join(problem_lines(problems, _size()[0])) or f"no problem found{hint}")
    return 1 if problems else 0


def _listen(receiver: Receiver, examination: Examination, duration: float) -> list[Problem]:
    """Keep the table up to date on a terminal, and print it at the end."""
    start, shown = time.monotonic(), 0
    end = start + duration
    with on_interrupt(receiver.stop):
        while not receiver.stopped and time.monotonic() < end + DECIDING * examination.is_deciding:
            refresh = time.monotonic() + _REFRESH
            while (left := refresh - time.monotonic()) > 0:
                for ranges in receiver.poll(left):
                    examination.observe(ranges)
            problems = examination.check()
            if sys.stdout.isatty():
                width, height = _size()
                lines = [*examination.lines(width), "", *problem_lines(problems, width)]
                shown = _redraw([line[:width] for line in lines[: height - 1]], shown)
    _redraw([*examination.lines(_size()[0]), ""], shown)
    if receiver.stopped and time.monotonic() < start + _SHORTEST:
        raise KeyboardInterrupt  # too soon to say that nothing is wrong
    return examination.check()


def _redraw(lines: list[str], shown: int) -> int:
    """Print lines in place of the last `shown`."""
    erase = f"\x1b[{shown}F\x1b[J" if shown else ""
    print(erase + "\n".join(lines), flush=True)
    return len(lines)


def _size() -> tuple[int, int]:
    columns, rows = shutil.get_terminal_size()
    return (columns - 1 if sys.stdout.isatty() else _UNWRAPPED), rows


def _with_baud(problem: Problem, ports: list[str], args: argparse.Namespace) -> Problem:
    """Turn a suspicion about the baud rate into a finding."""
    port = next((name for name in ports if problem.cause.startswith(f"{name} ")), None)
    if problem.code != "wrong_baud" or port is None:
        return problem
    print(f"trying the other baud rates on {port}", file=sys.stderr)
    with closing(Receiver([port])) as receiver:
        (channel,), start = receiver.channels, time.monotonic()
        monitor = PortMonitor(channel, start - WINDOW)
        while channel.port.fd >= 0 and time.monotonic() < start + _SEARCH:
            receiver.poll(_REFRESH)
            if channel.frames > 1 or channel.sends_text or channel.ruled_out >= len(channel.bauds):
                break
        if not channel.radio:
            return next(iter(monitor.check(time.monotonic())), problem)
    baud, radio = channel.port.baud, channel.radio.name
    if args.radio not in (AUTO, radio):
        return Problem("wrong_radio", f"{port} is a {radio}", f"use `--radio {radio}`")
    cause = f"wrong baud rate: {port} sends at {baud}"
    return Problem("wrong_baud", cause, f"use `--baud {baud}`, or `baud:={baud}` to launch")
