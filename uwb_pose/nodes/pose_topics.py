"""Publishes each pose, with its covariance while somebody subscribes."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.node import Node

from uwb_pose.nodes.messages import set_pose
from uwb_pose.pose import Pose

_DEPTH = 10
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw among the six axes
# Of z, roll and pitch. A fusion stack reads zero as certainty, and rviz2 draws a huge value huge.
_UNMEASURED_VARIANCE = 1e-3


class PoseOutput:
    def __init__(self, node: Node, frame: str, height: float) -> None:
        self._height = height
        self._plain_publisher = node.create_publisher(PoseStamped, "uwb/pose", _DEPTH)
        self._full_publisher = node.create_publisher(
            PoseWithCovarianceStamped, "uwb/pose_with_covariance", _DEPTH
        )
        # Building a message costs more than solving for the pose, so these two are refilled.
        self.message = PoseStamped()
        self.message.header.frame_id = frame
        self._full = PoseWithCovarianceStamped(header=self.message.header)
        self._full.pose.pose = self.message.pose
        self._covariance = self._full.pose.covariance.reshape(6, 6)
        np.fill_diagonal(self._covariance, _UNMEASURED_VARIANCE)

    def send(self, pose: Pose) -> None:
        set_pose(self.message, pose, self._height)
        self._plain_publisher.publish(self.message)
        if self._full_publisher.get_subscription_count():
            self._covariance[_PLANAR] = pose.covariance
            self._full_publisher.publish(self._full)
