"""Mending what has one meaning to a person, and none or another to YAML. Each repair is told."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.formats.text.yaml_entry import closest_key

_TITLE_LINES = 20
_NEAR_KEY = 0.8  # difflib's ratio; a typo of a letter or two
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_FENCE = re.compile(r"^```+ *\w* *$")
_TIGHT_COLON = re.compile(r"^( *\w+):(?=\S)")
_BRACKETS = re.compile(r"[\[{][^\[\]{}]*[\]}]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")

_log = logging.getLogger(__name__)


def repair(
    path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str]
) -> list[str]:
    """Return as many lines, so that their numbers hold."""
    lines = list(lines)
    for what, mend in _REPAIRS.items():
        changed = []
        for index, line in enumerate(lines):
            lines[index] = mended = mend(line)
            if mended != line and _without_comment(mended) != _without_comment(line):
                changed.append(index + 1)
        if changed:
            more = f" and {len(changed) - 1} more" * (len(changed) > 1)
            _log.warning("%s line %d%s: %s", path, changed[0], more, what)
    _blank_title(path, lines, required, optional)
    return lines


def _without_comment(line: str) -> str:
    return line.partition("#")[0].rstrip()


def _commas_for_semicolons(line: str) -> str:
    def mend(match: re.Match[str]) -> str:
        text = match[0]
        return _DECIMAL_COMMA.sub(".", text).replace(";", ", ") if ";" in text else text

    return _BRACKETS.sub(mend, line) if ";" in line else line


_REPAIRS: dict[str, Callable[[str], str]] = {
    "ignoring a code fence": lambda line: _FENCE.sub("", line),
    "reading typographic signs as plain ones": lambda line: _UNPRINTABLE.sub("\ufffd", tidy(line)),
    "reading tabs as spaces": lambda line: line.expandtabs(4),
    "reading ';' as a comma, and ',' as a decimal point": _commas_for_semicolons,
    "adding the space that YAML needs after a colon": lambda line: _TIGHT_COLON.sub(r"\1: ", line),
}


def _blank_title(
    path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str]
) -> None:
    for index, line in enumerate(lines[:_TITLE_LINES]):
        text = _without_comment(line[:500]).strip()
        if not text or text.startswith(("---", "%")):
            continue
        if ":" in text or text.startswith(("{", "[", "-")):
            return
        if key := _setting_in(text, required, optional):
            raise UwbPoseError(
                f"{path} line {index + 1}: {quoted(line)} has no colon; "
                f"write '{key}: ...', or put # before a title"
            )
        _log.warning(
            "%s line %d: ignoring %s as a title; put # before it", path, index + 1, quoted(line)
        )
        lines[index] = ""


def _setting_in(text: str, required: Sequence[str], optional: Sequence[str]) -> str | None:
    """Return the key that a line may be meant to set, which must not fall back to its default."""
    words = re.findall(r"[\w.-]+", text.lower())
    for count in (1, 2):
        start = "_".join(words[:count])
        # A required key that is lost is missed anyway, so a title may well start with one.
        keys = [*required, *optional] if len(words) <= count + 1 else []
        has_value = any(re.match(r"-?\.?\d", word) for word in words[count : count + 2])
        if key := closest_key(start, keys or (optional if has_value or "=" in text else [])):
            return key
    phrases = ("_".join(words[at : at + count]) for at in range(len(words)) for count in (1, 2))
    near = (key for it in phrases for key in get_close_matches(it, optional, 1, _NEAR_KEY))
    return next((key for key in near if "_" in key), "key" if "=" in text.strip("= ") else None)
