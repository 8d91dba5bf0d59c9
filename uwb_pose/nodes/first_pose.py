"""Why there is no pose, from the reports of all three nodes, and `wait_for_pose`."""

import argparse
import math
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.utilities import remove_ros_args

from uwb_pose.nodes.stage import NO_OUTPUT
from uwb_pose.timeline.period import SILENCE

_STAGES = ("uwb_driver", "uwb_calibration", "uwb_estimator")
_REMINDER = 5.0  # s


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


def wait() -> int:
    """End with status 0 at the first pose, and say meanwhile why there is none."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    argparse.ArgumentParser(description=wait.__doc__).parse_args(remove_ros_args()[1:])
    node, arrived = rclpy.create_node("wait_for_pose"), Future()
    poses = node.create_subscription(PoseStamped, "uwb/pose", lambda m: arrived.set_result(m), 1)
    causes = Causes(node)
    node.get_logger().info(f"waiting for a pose on {poses.topic_name}")
    while True:
        rclpy.spin_until_future_complete(node, arrived, timeout_sec=_REMINDER)
        if arrived.done():
            break
        why = " | ".join(causes.now()) or "is uwb_pose running, in this namespace?"
        node.get_logger().warning(f"still waiting: {why}")
    position = arrived.result().pose.position
    node.get_logger().info(f"the robot is at ({position.x:.2f}, {position.y:.2f})")
    node.destroy_node()
    rclpy.shutdown()
    return 0
