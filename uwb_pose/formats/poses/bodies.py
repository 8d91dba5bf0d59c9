"""Choosing one of the bodies that a file follows."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import quoted, tidy

_LISTED = 20


class WhichBodyError(UwbPoseError):
    """The file follows several bodies, and none of them was named."""


def choose_body(path: Path, names: Collection[str], wanted: str | None) -> str:
    """Return the only name, or the one that is wanted."""
    matches = [name for name in names if not wanted or tidy(name) == tidy(wanted)]
    if len(matches) == 1:
        return matches[0]
    cause = f"holds no body {quoted(wanted)}" if wanted else "holds several bodies"
    listed = ", ".join(map(quoted, sorted(names)[:_LISTED])) + ", ..." * (len(names) > _LISTED)
    raise WhichBodyError(f"{path} {cause}; give --body one of {listed}")
