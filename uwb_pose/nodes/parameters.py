"""ROS parameters, made from the settings classes. Most are read once, at start-up."""

from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.layout import Layout

_Settings = TypeVar("_Settings")
_LIVE = ("max_position_sigma", "max_yaw_sigma", "transform_tolerance", "anchor_frame_in_map")


def changed(settings: _Settings, values: dict[str, Any]) -> _Settings:
    """Return the settings with those of the values that are theirs, or refuse one."""
    old: Any = settings
    new: _Settings = replace(old, **{name: values[name] for name in values.keys() & vars(old)})
    return new


@dataclass(frozen=True)
class Parameters:
    node: Node

    def value(self, name: str, default: Any, description: str) -> Any:
        """Declare a parameter and return its value, which the caller must check."""
        if self.node.has_parameter(name):
            return self.node.get_parameter(name).value
        # With a fixed type, rclpy would raise on `1` for a double.
        descriptor = ParameterDescriptor(
            description=description, read_only=name not in _LIVE, dynamic_typing=True
        )
        return self.node.declare_parameter(name, default, descriptor).value

    def is_given(self, name: str) -> bool:
        """Say whether the user set a parameter, even if to its default."""
        return name in self.node._parameter_overrides

    def settings(self, kind: type[_Settings]) -> _Settings:
        """Declare a parameter for each field of a settings class, and return their values."""
        described: Any = kind
        values = {
            item.name: self.value(item.name, item.default, item.metadata["description"])
            for item in fields(described)
        }
        return kind(**values)

    def names(self, name: str, description: str, wanted: str) -> list[str]:
        """Declare a parameter that takes a list, or names with commas between."""
        value = self.value(name, "", f"{description}, as a list or comma-separated")
        names = value.split(",") if isinstance(value, str) else value or []
        if not isinstance(names, list) or not all(isinstance(entry, str) for entry in names):
            raise UwbPoseError(f"{name} is {value!r}; it must name {wanted}")
        return [entry.strip() for entry in names if entry.strip()]

    def optional_layout(self) -> Layout | None:
        path = self.path("layout", "the file that says where the anchors and the tags are")
        return load_layout(path) if path else None

    def layout(self) -> Layout:
        layout = self.optional_layout()
        if layout is None:
            raise UwbPoseError(
                "no layout is given; set `layout` to the file with your anchors and tags"
            )
        return layout

    def calibration(self) -> Calibration | None:
        path = self.path("calibration", "the file that `uwb-pose calibrate` wrote, if any")
        return load_calibration(path) if path else None

    def warn_of_misspellings(self) -> None:
        """ROS ignores a parameter that nobody declares. Call this once all are declared."""
        declared = list(self.node.get_parameters_by_prefix(""))
        # Others may be meant for other nodes, through a wildcard.
        for name in set(self.node._parameter_overrides) - set(declared):
            for meant in get_close_matches(name, declared, n=1, cutoff=0.8):
                self.node.get_logger().warning(f"`{name}` is no parameter; did you mean `{meant}`?")

    def text(self, name: str, description: str, wanted: str = "text") -> str:
        text = self.value(name, "", description)
        if not isinstance(text, str):
            raise UwbPoseError(f"{name} is {text!r}; it must be {wanted}")
        return text

    def path(self, name: str, description: str) -> Path | None:
        text = self.text(name, description, "the path of a file")
        return Path(text).expanduser() if text else None
