"""Settings are frozen dataclasses whose fields describe and bound themselves.

Command-line flags and ROS parameters are both made from those fields.
"""

import math
from collections.abc import Sequence
from dataclasses import field, fields
from typing import Any, TypeVar

from uwb_pose.errors import UwbPoseError

_Value = TypeVar("_Value", bool, int, float, str)


def setting(
    default: _Value,
    description: str,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    choices: Sequence[str] = (),
) -> _Value:
    """Declare a field. Its type is that of its default."""
    metadata = {"description": description, "least": least, "most": most, "choices": choices}
    return field(default=default, metadata=metadata)


def validate(settings: Any) -> None:
    """Raise if a field has the wrong type or is out of bounds. Call it from `__post_init__`."""
    for item in fields(settings):
        value = getattr(settings, item.name)
        kind: type = type(item.default)
        least, most, choices = (item.metadata[key] for key in ("least", "most", "choices"))
        if kind is bool:
            valid, wanted = isinstance(value, bool), "true or false"
        elif kind is str:
            valid = isinstance(value, str) and (not choices or value in choices)
            wanted = f"one of {', '.join(choices)}" if choices else "text"
        else:
            numeric = isinstance(value, (int, kind)) and not isinstance(value, bool)
            valid = numeric and math.isfinite(value) and least <= value <= most
            wanted = "a whole number" if kind is int else "a number"
            wanted += f" from {least:g}" if least > -math.inf else ""
            wanted += f" up to {most:g}" if most < math.inf else ""
        if not valid:
            raise UwbPoseError(f"{item.name} is {value!r}; it must be {wanted}")
