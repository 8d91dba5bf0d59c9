"""What a ROS parameter file gives one node, for a launch file that must know before it starts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from uwb_pose.errors import UwbPoseError

_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


def parameters_of(node: str, path: Path) -> dict[str, Any]:
    """Return the parameters of the node with that full name. A later entry wins, as in ROS."""
    try:
        tree = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise UwbPoseError(f"{path} is not YAML: {' '.join(str(error).split())}") from None
    found: dict[str, Any] = {}
    for pattern, values in _sections(tree, ""):
        if re.fullmatch(pattern, node):
            found |= _dotted(values, "")
    return found


def _dotted(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = f"{prefix}{key}"
        yield from _dotted(value, f"{name}.") if isinstance(value, dict) else [(name, value)]


def _sections(tree: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters" and isinstance(branch, dict):
            yield pattern, branch
        else:
            parts = filter(None, str(key).split("/"))
            more = "".join(_WILDCARDS.get(part, "/" + re.escape(part)) for part in parts)
            yield from _sections(branch, pattern + more)
