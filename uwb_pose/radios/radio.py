"""What a family of radios must state, for the driver, the file reader and the virtual device."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reading:
    """What one record of text says. The mappings are by anchor id."""

    metres: Mapping[int, float]
    tag: int | None = None
    milliseconds: int = 0  # the device's clock; 0 if it has none
    received_db: Mapping[int, float] = field(default_factory=dict)
    places: Mapping[int, Sequence[float]] = field(default_factory=dict)  # as set in the kit


@dataclass(frozen=True, kw_only=True)
class Radio:
    name: str
    rate: float  # ranging cycles a second, as delivered
    bauds: tuple[int, ...] = (115200,)  # the usual one first
    advice: str = ""  # what `doctor` tells every owner
    nearest: int = 0  # it may report only this many anchors, the nearest; 0 for all
    offset: tuple[float, float] = (0.0, 0.0)  # m that ranges read long: mean, and anchors' sigma
    # For a radio that must be told to send. From what it has said since the last step, this gives
    # the bytes to write and the seconds to wait. It is used only where the user names the radio.
    start: Callable[[bytes], tuple[bytes, float]] | None = None


@dataclass(frozen=True, kw_only=True)
class TextRadio(Radio):
    """A radio that prints lines. They have no checksum, so `parse` must accept only whole ones."""

    opening: str  # a pattern that finds the start of a record, after a prompt or a logger's time
    parse: Callable[[str], Reading | None]  # None skips a sound record; ValueError if it is broken
    encode: Callable[[Reading, int], str]  # from a reading and the number of its cycle
    names_tag: bool = False
    # For a record of several lines: patterns of a record that goes on, and of a later line's start.
    unfinished: str = "(?!)"
    continuation: str = "(?!)"
