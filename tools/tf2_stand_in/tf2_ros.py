"""STAND-IN for tf2_ros where no ROS 2 is installed: its two broadcasters and nothing else."""

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage


class TransformBroadcaster:
    _topic = "/tf"
    _qos = QoSProfile(depth=100)

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, self._topic, self._qos)

    def sendTransform(self, sent: TransformStamped | list[TransformStamped]) -> None:  # noqa: N802
        self._publisher.publish(TFMessage(transforms=sent if isinstance(sent, list) else [sent]))


class StaticTransformBroadcaster(TransformBroadcaster):
    _topic = "/tf_static"
    _qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
