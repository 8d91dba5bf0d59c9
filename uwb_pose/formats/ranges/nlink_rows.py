"""The fields of a LinkTrack frame, written out as a row of numbers."""

from __future__ import annotations

from collections.abc import Sequence

from uwb_pose.formats.text.table import BadRowError
from uwb_pose.layout import MAX_DEVICE_ID


def check_whole(values: Sequence[float]) -> list[int]:
    """Return roles, ids and clock readings as integers, or raise ValueError."""
    for value in values:
        if not (0 <= value <= MAX_DEVICE_ID and value.is_integer()):
            raise ValueError(f"{value:g} is not a role, an id or a count of milliseconds")
    return [int(value) for value in values]


def blocks(values: list[float], size: int, whole: int) -> list[list[float]]:
    """Cut an array into blocks that each start with `whole` integers, or raise ValueError."""
    if len(values) % size:
        raise BadRowError("short row", "it ends in the middle of a device")
    found = [values[at : at + size] for at in range(0, len(values), size)]
    for block in found:
        check_whole(block[:whole])
    return found
