"""The least that an rclpy node can do, as the yardstick for ours. Run as a script.

With a port, it publishes a constant pose and transform for each frame. With none, it relays
RangeArray messages. Like our nodes, it reads in a thread of its own and reuses its messages.
It does nothing with the odometry that it subscribes to.
"""

import sys
import threading
from contextlib import suppress

import rclpy
import serial
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from tf2_ros import TransformBroadcaster

from uwb_pose.msg import RangeArray


def relay(node: Node) -> None:
    publisher = node.create_publisher(RangeArray, "bare/out", 10)
    node.create_subscription(RangeArray, "bare/in", lambda ranges: publisher.publish(ranges), 10)


def publish_for_each_frame(node: Node, name: str) -> None:
    publisher = node.create_publisher(PoseStamped, "bare/pose", 10)
    broadcaster = TransformBroadcaster(node)
    pose = PoseStamped()
    pose.header.frame_id = "map"
    transform = TransformStamped(header=pose.header, child_frame_id="base_link")
    port = serial.Serial(name, 921_600)

    def read() -> None:
        while port.read(1):
            port.read(port.in_waiting)
            pose.header.stamp = node.get_clock().now().to_msg()
            publisher.publish(pose)
            broadcaster.sendTransform(transform)

    threading.Thread(target=read, daemon=True).start()


def main() -> None:
    rclpy.init()
    node = Node("bare")
    if sys.argv[1:2] == ["--port"]:
        publish_for_each_frame(node, sys.argv[2])
    else:
        relay(node)
    if sys.argv[3:4] == ["--odometry"]:
        node.create_subscription(Odometry, sys.argv[4], lambda _: None, qos_profile_sensor_data)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
