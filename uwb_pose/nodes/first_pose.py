"""`wait_for_pose`: ends with status 0 at the first pose, and says meanwhile why there is none."""

from __future__ import annotations

import argparse

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.utilities import remove_ros_args

from uwb_pose.nodes.causes import Causes

_REMINDER = 5.0  # s


def wait() -> int:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    argparse.ArgumentParser(description=__doc__).parse_args(remove_ros_args()[1:])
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
