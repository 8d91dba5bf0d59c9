"""Flags that several subcommands share, and flags made from a settings class."""

import argparse
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.output import check_figure, check_output

_Settings = TypeVar("_Settings")
_Parser = argparse._ActionsContainer  # or a group of its flags


class _Given(argparse.Action):
    """Stores a value, and notes that the user gave it, even if it is the default."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, __: Any = None) -> None:
        setattr(args, self.dest, value)
        args.given = {*args.given, self.dest}


def add_path(parser: _Parser, flag: str, metavar: str, text: str, **how: Any) -> str:
    """Add a flag that names a file, and return its name in `args`. `how` goes to argparse."""
    flags = ("-o", flag) if flag == "--output" else (flag,)
    return parser.add_argument(*flags, type=Path, metavar=metavar, help=text, **how).dest


def add_output(parser: _Parser, flag: str, metavar: str, text: str, **how: Any) -> None:
    """Add a flag that names a file to write. Every other file counts as an input."""
    name = add_path(parser, flag, metavar, text, **how)
    parser.set_defaults(outputs=(parser.get_default("outputs") or {}) | {name: flag})


def check_outputs(args: argparse.Namespace, more_inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, outputs that would replace an input or each other."""
    inputs = [*more_inputs, *getattr(args, "source", ())]
    for name, value in vars(args).items():
        values = value if isinstance(value, list) else [value]
        inputs += [path for path in values if isinstance(path, Path) and name not in args.outputs]
    flag_of: dict[str, str] = {}
    for name, flag in args.outputs.items():
        path = getattr(args, name)
        (check_figure if flag == "--plot" else check_output)(path, inputs)
        if path and (other := flag_of.setdefault(os.path.realpath(path), flag)) != flag:
            raise UwbPoseError(f"{flag} and {other} name the same file; give each a file")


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
