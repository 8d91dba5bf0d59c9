"""The state file: where the robot last was. Its format is in docs/ros.md."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from uwb_pose.formats.text.output import replacing
from uwb_pose.formats.text.yaml_file import VERSION, read_yaml
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry


@dataclass(frozen=True)
class State:
    layout: str  # its fingerprint
    pose: Odometry  # in the layout's frame
    odometry: Odometry  # what the wheels read then


def fingerprint(layout: Layout) -> str:
    """Return a digest of where the devices are, to the millimetre."""
    devices = [
        (device, [round(1000 * value) for value in place])
        for group in (layout.anchors, layout.tags)
        for device, place in group.items()
    ]
    return hashlib.sha256(repr(devices).encode()).hexdigest()[:16]


def load_state(path: Path) -> State:
    found = read_yaml(path, ("version", "layout", "pose", "odometry"))
    poses = (Odometry(0.0, *found[key].numbers(3)) for key in ("pose", "odometry"))
    return State(found["layout"].text(), *poses)


def save_state(path: Path, state: State) -> None:
    """A loss of power leaves the old file or the new one, whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        stream.write(f'version: {VERSION}\nlayout: "{state.layout}"\n')
        for key, pose in (("pose", state.pose), ("odometry", state.odometry)):
            stream.write(f"{key}: [{pose.x:.4f}, {pose.y:.4f}, {pose.yaw:.4f}]\n")
