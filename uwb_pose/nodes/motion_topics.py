"""What the robot says of itself: its odometry, its gyro, and a pose that it is given."""

import math
from collections.abc import Callable

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from sensor_msgs.msg import Imu

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.motion import Motion, Odometry, TurnRate
from uwb_pose.mount import NOT_MEASURED, TWIST_ONLY, Transform, TwistIntegrator, xyz
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.map_transform import TopicOdometry
from uwb_pose.nodes.messages import PLANAR, yaw_of
from uwb_pose.nodes.tf_tree import Mounts
from uwb_pose.nodes.topic_input import (
    MalformedError,
    SensorInput,
    TopicInput,
    check_pose,
    valid_time,
)

_Handler = Callable[[Motion], None]


def odometry_input(
    node: Node, topic: str, mounts: Mounts, history: TopicOdometry, give: _Handler
) -> SensorInput:
    integrator = TwistIntegrator()

    def read(message: OdometryMessage) -> None:
        time, pose, twist = valid_time(message.header.stamp), message.pose.pose, message.twist.twist
        if not (mount := mounts.find(message.child_frame_id)):
            return
        sensor, said = Transform.of(pose.position, pose.orientation), integrator.is_needed
        odometry = integrator.follow(time, sensor, xyz(twist.linear), xyz(twist.angular), mount)
        z = 0.0
        if not odometry:
            check_pose(pose.position, pose.orientation)
            odometry, z = mount.base_pose(time, pose.position, pose.orientation)
        history.add(odometry, z, message.header.frame_id.lstrip("/"))
        give(odometry)
        if integrator.is_needed and not said:
            node.get_logger().warning(str(TWIST_ONLY))

    wanted = "a stamp and the dead-reckoned pose"
    return SensorInput(node, OdometryMessage, topic, read, wanted, "odometry")


def gyro_input(node: Node, topic: str, mounts: Mounts, give: _Handler) -> SensorInput:
    def read(message: Imu) -> None:
        time, turning = valid_time(message.header.stamp), message.angular_velocity
        if message.angular_velocity_covariance[0] == NOT_MEASURED:
            raise MalformedError("no angular velocity")
        if not math.isfinite(turning.x + turning.y + turning.z):
            raise MalformedError("an angular velocity that is not finite")
        if mount := mounts.find(message.header.frame_id, or_upright=True):
            give(TurnRate(time, mount.yaw_rate(xyz(turning))))

    wanted = "a stamp and the angular velocity"
    return SensorInput(node, Imu, topic, read, wanted, "gyro")


def pose_input(
    node: Node, frames: Frames, give: Callable[[Odometry, Floats | None], None]
) -> TopicInput:
    """`give` gets the pose and its covariance, if it has one, in the layout's frame."""

    def read(message: PoseWithCovarianceStamped) -> None:
        frame, pose = message.header.frame_id.lstrip("/") or frames.map, message.pose.pose
        if frame not in (frames.map, frames.anchors):
            raise MalformedError("another frame")
        check_pose(pose.position, pose.orientation)
        given = Odometry(0.0, pose.position.x, pose.position.y, yaw_of(pose.orientation))
        covariance = message.pose.covariance.reshape(6, 6)[PLANAR]
        if frame == frames.map:
            given = frames.pose_in_layout(given.x, given.y, given.yaw)
            covariance = frames.covariance_in_layout(covariance)
        try:
            give(given, covariance if covariance.any() else None)  # scripts leave it at zero
        except UwbPoseError:
            raise MalformedError("a covariance that is not finite, or is negative") from None

    wanted = f"a pose in {frames.map}"
    return TopicInput(node, PoseWithCovarianceStamped, "initialpose", read, wanted, "initial pose")
