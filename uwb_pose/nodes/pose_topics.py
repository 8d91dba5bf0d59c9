"""Publishes each pose, and its other forms while somebody subscribes."""

import numpy as np
from geometry_msgs.msg import (
    PointStamped,
    PoseStamped,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    TwistWithCovariance,
)
from nav_msgs.msg import Odometry
from rclpy.node import Node

from uwb_pose.arrays import Floats
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import PLANAR, set_pose, set_stamp
from uwb_pose.pose import Pose, Position

_DEPTH = 10
# Of z, roll and pitch. A fusion stack reads zero as certainty, and rviz2 draws a huge value huge.
_UNMEASURED_VARIANCE = 1e-3


class PoseOutput:
    """Takes estimates in the map. Building a message costs more than a pose, so all are reused."""

    def __init__(self, node: Node, frames: Frames) -> None:
        self._frames = frames
        self._plain_publisher = node.create_publisher(PoseStamped, "uwb/pose", _DEPTH)
        self._full_publisher = node.create_publisher(
            PoseWithCovarianceStamped, "uwb/pose_with_covariance", _DEPTH
        )
        self._point_publisher = node.create_publisher(PointStamped, "uwb/position", _DEPTH)
        self._tracked_publisher = node.create_publisher(Odometry, "uwb/odometry", _DEPTH)

        self.message, self._point, self._tracked = PoseStamped(), PointStamped(), PoseStamped()
        for message in (self.message, self._point, self._tracked):
            message.header.frame_id = frames.map
        self._full = PoseWithCovarianceStamped(header=self.message.header)
        self._full.pose.pose = self.message.pose
        self._odometry = Odometry(header=self._tracked.header, child_frame_id=frames.base)
        self._odometry.pose.pose = self._tracked.pose
        self._covariance = _covariance_of(self._full.pose)
        self._tracked_covariance = _covariance_of(self._odometry.pose)
        self._velocity_covariance = _covariance_of(self._odometry.twist)

    @property
    def wants_tracked(self) -> bool:
        return bool(self._tracked_publisher.get_subscription_count())

    def send(self, pose: Pose) -> None:
        set_pose(self.message, pose, self._frames.layout.base_height)
        self._plain_publisher.publish(self.message)
        if self._full_publisher.get_subscription_count():
            self._covariance[PLANAR] = pose.covariance
            self._full_publisher.publish(self._full)

    def send_position(self, estimate: Pose | Position) -> None:
        """This one is in the layout's frame, so that it costs nothing until somebody subscribes."""
        if self._point_publisher.get_subscription_count():
            at, point = (
                self._frames.point_in_map(complex(estimate.x, estimate.y)),
                self._point.point,
            )
            point.x, point.y, point.z = at.real, at.imag, self._frames.layout.base_height
            set_stamp(self._point.header.stamp, estimate.time)
            self._point_publisher.publish(self._point)

    def send_tracked(self, pose: Pose) -> None:
        if pose.velocity is None:
            return
        set_pose(self._tracked, pose, self._frames.layout.base_height)
        twist = self._odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = pose.velocity.tolist()
        self._tracked_covariance[PLANAR] = pose.covariance
        self._velocity_covariance[PLANAR] = pose.velocity_covariance
        self._tracked_publisher.publish(self._odometry)


def _covariance_of(message: PoseWithCovariance | TwistWithCovariance) -> Floats:
    """Return the message's own numbers, as a matrix."""
    covariance: Floats = message.covariance.reshape(6, 6)
    np.fill_diagonal(covariance, _UNMEASURED_VARIANCE)
    return covariance
