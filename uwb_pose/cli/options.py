"""Flags that several subcommands share, and flags made from a settings class."""

import argparse
import math
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

_Settings = TypeVar("_Settings")


class _Given(argparse.Action):
    """Stores a value, and notes that the user gave it, even if it is the default."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, __: Any = None) -> None:
        setattr(args, self.dest, value)
        args.given = {*args.given, self.dest}


def add_path(
    parser: argparse._ActionsContainer, flag: str, metavar: str, text: str, **how: Any
) -> None:
    """Add a flag that names a file. `--output` is `-o` too, and `how` goes to `add_argument`."""
    flags = ("-o", flag) if flag == "--output" else (flag,)
    parser.add_argument(*flags, type=Path, metavar=metavar, help=text, **how)


def add_layout(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    add_path(parser, "--layout", "YAML", "where the anchors and the tags are", required=required)


def add_duration(parser: argparse.ArgumentParser, text: str, default: float = math.inf) -> None:
    parser.add_argument("--duration", type=_seconds, default=default, metavar="S", help=text)


def finite(text: str) -> float:
    """Read a flag's value, refusing the 'nan' and 'inf' that `float` lets through."""
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if (seconds := float(text)) > 0:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def add_settings(parser: argparse.ArgumentParser, title: str, settings: Any) -> None:
    """Add a group with one flag for each field of a settings class. `given` names those used."""
    parser.set_defaults(given=())
    group = parser.add_argument_group(title)
    for item in fields(settings):
        kind: type = type(item.default)
        how: dict[str, Any] = {"action": _Given, "type": kind}
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction if item.default else "store_true"}
        elif kind is str:
            how["choices"] = item.metadata["choices"] or None
        else:
            how["metavar"] = "N" if kind is int else "X"
        text = item.metadata["description"].replace("%", "%%")
        text += "" if kind is bool else " (default: %(default)s)"
        flag = "--" + item.name.replace("_", "-")
        group.add_argument(flag, default=item.default, help=text, **how)


def read_settings(args: argparse.Namespace, settings: type[_Settings]) -> _Settings:
    """Build a settings object from the flags that `add_settings` added."""
    described: Any = settings
    return settings(**{item.name: getattr(args, item.name) for item in fields(described)})
