"""Why there is no pose, from the reports of all three nodes, wherever they run."""

from __future__ import annotations

import math
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from uwb_pose.nodes.stage import NO_OUTPUT
from uwb_pose.timeline.period import SILENCE

_STAGES = ("uwb_driver", "uwb_calibration", "uwb_estimator")


class Causes:
    """Listens to the nodes in the namespace of `node`, until `close`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        names = (f"{node.get_namespace()}/{stage}".lstrip("/") for stage in _STAGES)
        self._reports = {name: (-math.inf, DiagnosticStatus()) for name in names}
        self._listener = node.create_subscription(DiagnosticArray, "/diagnostics", self._hear, 10)

    def now(self) -> list[str]:
        """Return the complaints up to the first node that gives nothing; the rest only follow."""
        causes = []
        for heard_at, status in self._reports.values():
            current = time.monotonic() - heard_at < SILENCE
            if current and status.level != DiagnosticStatus.OK and status.message != NO_OUTPUT:
                causes.append(status.message)
                if status.level == DiagnosticStatus.ERROR:
                    break
        return causes

    def close(self) -> None:
        self._node.destroy_subscription(self._listener)

    def _hear(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name in self._reports:
                self._reports[status.name] = time.monotonic(), status
