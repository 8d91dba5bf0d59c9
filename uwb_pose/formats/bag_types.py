"""How a bag's bytes become messages, also where the bag does not say."""

from __future__ import annotations

from typing import Any

from uwb_pose.extras import require

RANGE_TYPE = "uwb_pose/msg/RangeArray"
# Humble's SQLite bags hold no definitions, and a pip install has no msg/. A test ties the two.
_RANGE_DEFINITION = """
std_msgs/Header header
uint32[] tag
uint32[] anchor
float32[] range
float32[] sigma
float32[] first_path_db
float32[] received_db
"""


class Decoder:
    """Decodes the messages of one connection."""

    def __init__(self, connection: Any, ros1: bool) -> None:
        typesys = require("rosbags.typesys", "bags")
        self._type = connection.msgtype
        self._faults = require("rosbags.serde", "bags").SerdeError, ValueError
        if ros1:
            store = typesys.get_typestore(typesys.Stores.EMPTY)
            store.register(typesys.get_types_from_msg(connection.msgdef.data, self._type))
            self._decode = store.deserialize_ros1
        else:
            # The standard messages that are read here are the same in every distribution.
            store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
            store.register(typesys.get_types_from_msg(_RANGE_DEFINITION, RANGE_TYPE))
            self._decode = store.deserialize_cdr

    def decode(self, data: bytes) -> Any:
        """Return the message, or None if the bytes are not one."""
        try:
            return self._decode(data, self._type)
        except self._faults:
            return None
