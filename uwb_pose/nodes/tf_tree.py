"""Questions to TF. A listener is costly in Python, so it runs only once somebody has asked."""

from __future__ import annotations

import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.time import Time


class NoTransformError(Exception):
    """Its text says why."""


class TfTree:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._listener: tf2_ros.TransformListener | None = None

    def lookup(self, parent: str, child: str, time: float = 0.0) -> TransformStamped:
        """Return the child's pose in the parent at that time, or the newest."""
        if not hasattr(tf2_ros, "Buffer"):
            raise NoTransformError("this tf2_ros has no buffer, so source a full ROS 2")
        self._listener = self._listener or tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
        when = Time(nanoseconds=round(time * 1e9))
        try:
            return self._listener.buffer.lookup_transform(parent, child, when)
        except tf2_ros.TransformException as error:
            raise NoTransformError(str(error).strip(" .\n")) from None

    def forget(self) -> None:
        """Drop the moving transforms."""
        if listener := self._listener:
            listener.buffer.clear()

    def close(self) -> None:
        """Stop listening until the next question."""
        if self._listener:
            self._listener.unregister()
            self._listener = None
