"""Flags that several subcommands share, and flags made from a settings class."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

_Settings = TypeVar("_Settings")


class _Given(argparse.Action):
    """Stores a value, and notes that the user gave it, even if it is the default."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, __: Any = None) -> None:
        setattr(args, self.dest, value)
        args.given = {*args.given, self.dest}


def add_layout(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "--layout",
        type=Path,
        required=required,
        metavar="YAML",
        help="where the anchors and the tags are",
    )


def add_settings(parser: argparse.ArgumentParser, title: str, settings: Any) -> None:
    """Add a group with one flag for each field of a settings class. `given` names those used."""
    parser.set_defaults(given=())
    group = parser.add_argument_group(title)
    for item in fields(settings):
        kind: type = type(item.default)
        how: dict[str, Any] = {"type": kind, "choices": item.metadata["choices"] or None}
        how["action"] = _Given
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction if item.default else "store_true"}
        elif kind is not str:
            how["metavar"] = "N" if kind is int else "X"
        text = item.metadata["description"].replace("%", "%%")
        text += "" if kind is bool else " (default: %(default)s)"
        group.add_argument(
            "--" + item.name.replace("_", "-"), default=item.default, help=text, **how
        )


def read_settings(args: argparse.Namespace, settings: type[_Settings]) -> _Settings:
    """Build a settings object from the flags that `add_settings` added."""
    described: Any = settings
    return settings(**{item.name: getattr(args, item.name) for item in fields(described)})
