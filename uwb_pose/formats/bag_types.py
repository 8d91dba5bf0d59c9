"""How a bag's bytes become messages, also where the bag does not say.

Humble's SQLite bags hold no definitions, and a pip install has no msg/, so they stand here.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from typing import Any

from uwb_pose.extras import require
from uwb_pose.formats.ranges.nlink import kind_of

RANGE_TYPE = "uwb_pose/msg/RangeArray"
# A test ties this to msg/RangeArray.msg.
_RANGE_FIELDS = """std_msgs/Header header, uint32[] tag, uint32[] anchor, float32[] range,
    float32[] sigma, float32[] first_path_db, float32[] received_db"""

_CLOCKS = "uint32 local_time, uint32 system_time, float32 voltage"
_SENDER = f"uint8 role, uint8 id, {_CLOCKS}"
_PEER = "float32 dis, float32 fp_rssi, float32 rx_rssi"
# The device's own position, velocity, attitude and IMU take 22 numbers, which are not used.
_NLINK_FRAMES = {
    "LinktrackAnchorframe0": f"{_SENDER}, Tag[] nodes",
    "LinktrackTagframe0": f"{_SENDER}, float32[9] own, float32[8] dis_arr, float32[13] imu",
    "LinktrackNodeframe2": f"{_SENDER}, float32[22] own, Peer[] nodes",
    "LinktrackNodeframe3": f"{_SENDER}, Peer[] nodes",
    "LinktrackNodeframe4": f"{_SENDER}, TagAnchors[] tags",
    "LinktrackNodeframe5": f"uint8 role, uint32 id, {_CLOCKS}, WidePeer[] nodes",
}
_NLINK_PARTS = {
    "Tag": "uint8 role, uint8 id, float32[3] pos_3d, float32[8] dis_arr",
    "Peer": f"uint8 role, uint8 id, {_PEER}",
    "WidePeer": f"uint8 role, uint32 id, {_PEER}",
    "Anchor": "uint8 id, float32 dis",
    "TagAnchors": "uint8 id, float32 voltage, Anchor[] anchors",
}
_UNWRAPPED = ValueError, IndexError, AssertionError, struct.error  # as rosbags 0.11.0 raises them


class Decoder:
    """Decodes the messages of one connection."""

    def __init__(self, connection: Any, ros1: bool) -> None:
        self._type = connection.msgtype
        self._faults = require("rosbags.serde", "bags").SerdeError, *_UNWRAPPED
        self._readings = list(_readings(connection, ros1))

    def decode(self, data: bytes) -> Any:
        """Return the message, or None if the bytes are not one."""
        for read in self._readings:
            try:
                message = read(data, self._type)
            except self._faults:
                continue
            self._readings = [read]
            return message
        return None


def _readings(connection: Any, ros1: bool) -> Iterator[Callable[[bytes, str], Any]]:
    typesys, name = require("rosbags.typesys", "bags"), connection.msgtype
    if ros1 or (kind_of(name) and connection.msgdef.format.name == "MSG"):
        store = typesys.get_typestore(typesys.Stores.EMPTY)
        store.register(typesys.get_types_from_msg(connection.msgdef.data, name))
        yield store.deserialize_ros1 if ros1 else store.deserialize_cdr
    elif kind_of(name):
        package, _, frame = name.rpartition("/")
        parts = {f"{package}/{part}": fields for part, fields in _NLINK_PARTS.items()}
        # Some ROS 2 ports put a header first. Only the right reading uses up all the bytes.
        for header in ("std_msgs/Header header,", ""):
            yield _standard_and(parts | {name: header + _NLINK_FRAMES[frame]}).deserialize_cdr
    else:
        yield _standard_and({RANGE_TYPE: _RANGE_FIELDS}).deserialize_cdr


def _standard_and(definitions: dict[str, str]) -> Any:
    typesys = require("rosbags.typesys", "bags")
    # The standard messages that are read here are the same in every distribution.
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, fields in definitions.items():
        text = "\n".join(map(str.strip, fields.split(",")))
        store.register(typesys.get_types_from_msg(text, name))
    return store
