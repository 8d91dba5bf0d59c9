"""The state of the ports and the links, as lines for a person."""

import textwrap
from collections.abc import Iterable

from uwb_pose.diagnosis.link_monitor import LinkHealth
from uwb_pose.diagnosis.port_monitor import PortMonitor
from uwb_pose.errors import Problem
from uwb_pose.radios.linktrack.protocol import sender
from uwb_pose.radios.linktrack.wiring import name_devices
from uwb_pose.radios.radio import TEXT, Line
from uwb_pose.radios.text.dwm1001 import layout_text
from uwb_pose.ranges import Link

_CELL = 22  # characters


def port_lines(ports: Iterable[PortMonitor]) -> list[str]:
    return [f"{port.channel.port.name}: {_port_facts(port)}" for port in ports]


def _port_facts(port: PortMonitor) -> str:
    channel, rate, corrupt = port.channel, f"{port.frame_rate:.1f}", port.channel.failures
    if channel.radio and port.frames and port.frames[-1].kind is TEXT:
        who = f"{channel.radio.name} with {name_devices({it.device for it in port.frames}, ())}"
        return f"{who}, {channel.port.baud} baud, {rate} lines a second, {corrupt} corrupt"
    if timed := [frame for frame in port.frames if frame.kind.local]:
        who = f"{timed[-1].kind.name} from {sender(timed[-1])}"
        return f"{who}, {rate} Hz, {corrupt} corrupt, {port.voltage or 0:.2f} V"
    return "no frames" if channel.port.fd >= 0 else "not open"


def radio_notes(ports: Iterable[PortMonitor]) -> list[str]:
    """Return each radio's own advice, and the anchors' places where a kit reports them."""
    notes = []
    for channel in (port.channel for port in ports):
        notes.append(channel.radio.advice if channel.radio else "")
        lines = [frame for frame in channel.recent if isinstance(frame, Line)]
        if places := {a: at for line in lines for a, at in line.reading.places.items()}:
            text = layout_text(places, channel.tag)
            notes.append(f"the kit places its anchors thus, as a layout to start from: {text}")
    return list(filter(None, dict.fromkeys(notes)))


def link_table(links: dict[Link, LinkHealth], width: int) -> list[str]:
    """Give each anchor a row and each tag a column, in as many blocks as the width asks."""
    if not any(health.stamps for health in links.values()):
        return []
    tags, anchors = (sorted(set(ids)) for ids in zip(*links, strict=True))
    label = len(f"anchor {anchors[-1]}")
    columns = max(1, (width - label - 1) // _CELL)
    lines = ["range, rate and share rejected"]
    for start in range(0, len(tags), columns):
        block = tags[start : start + columns]
        lines.append(" " * label + "".join(f"tag {tag}".rjust(_CELL) for tag in block))
        for anchor in anchors:
            cells = (_cell(links.get((tag, anchor))).rjust(_CELL) for tag in block)
            lines.append(f"anchor {anchor}".ljust(label) + "".join(cells))
    return lines


def problem_lines(problems: Iterable[Problem], width: int) -> list[str]:
    lines = []
    for problem in problems:
        lines += _labelled("problem: ", problem.cause, width)
        lines += _labelled("    fix: ", problem.fix, width)
    return lines


def note_lines(notes: Iterable[str], width: int) -> list[str]:
    return [line for note in notes for line in _labelled("note: ", note, width)]


def _labelled(label: str, text: str, width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent, wrapper.subsequent_indent = label, " " * len(label)
    return wrapper.wrap(text)


def _cell(health: LinkHealth | None) -> str:
    if health is None or health.state == "silent":
        return "silent"
    if health.state == "far":
        return "not in nearest four"
    if health.state == "frozen":
        return f"frozen at {health.range:.2f} m"
    rejected = "-" if health.rejected is None else f"{health.rejected:.0%}"
    return f"{health.range:.2f} m {health.rate:3.0f} Hz {rejected:>4}"
