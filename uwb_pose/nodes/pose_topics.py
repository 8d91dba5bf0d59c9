"""Publishes each pose, and its other forms while somebody subscribes."""

from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import PLANAR, set_pose, set_stamp
from uwb_pose.nodes.stage import StageNode
from uwb_pose.pose import Pose, Position

_DEPTH = 10
# Of z, roll and pitch. A fusion stack reads zero as certainty, and rviz2 draws a huge value huge.
_UNMEASURED_VARIANCE = 1e-3


class PoseOutput:
    """Takes estimates in the map. Building a message costs more than a pose, so all are reused."""

    def __init__(self, node: StageNode, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._plain_publisher = node.create_publisher(PoseStamped, "uwb/pose", _DEPTH)
        self._full_publisher = node.create_publisher(
            PoseWithCovarianceStamped, "uwb/pose_with_covariance", _DEPTH
        )
        self._point_publisher = node.create_publisher(PointStamped, "uwb/position", _DEPTH)
        self._tracked_publisher = node.create_publisher(Odometry, "uwb/odometry", _DEPTH)
        self._plain, self._full = PoseStamped(), PoseWithCovarianceStamped()
        self._point, self._tracked = PointStamped(), Odometry(child_frame_id=frames.base)
        for message in (self._plain, self._full, self._point, self._tracked):
            message.header.frame_id = frames.map
        for part in (self._full.pose, self._tracked.pose, self._tracked.twist):
            part.covariance[::7] = _UNMEASURED_VARIANCE

    @property
    def wants_tracked(self) -> bool:
        return self._tracked_publisher not in self._node.unheard

    def send(self, pose: Pose) -> None:
        set_pose(self._plain, pose, self._frames.layout.base_height)
        self._plain_publisher.publish(self._plain)
        if self._full_publisher not in self._node.unheard:
            set_pose(self._full, pose, self._frames.layout.base_height)
            self._full.pose.covariance.reshape(6, 6)[PLANAR] = pose.covariance
            self._full_publisher.publish(self._full)

    def send_position(self, estimate: Pose | Position) -> None:
        """Takes an estimate in the layout's frame, and converts it only for a subscriber."""
        if self._point_publisher not in self._node.unheard:
            at = self._frames.point_in_map(complex(estimate.x, estimate.y))
            point = self._point.point
            point.x, point.y, point.z = at.real, at.imag, self._frames.layout.base_height
            set_stamp(self._point.header.stamp, estimate.time)
            self._point_publisher.publish(self._point)

    def send_tracked(self, pose: Pose) -> None:
        if pose.velocity is not None and self.wants_tracked:
            message, twist = self._tracked, self._tracked.twist.twist
            set_pose(message, pose, self._frames.layout.base_height)
            twist.linear.x, twist.linear.y, twist.angular.z = pose.velocity.tolist()
            message.pose.covariance.reshape(6, 6)[PLANAR] = pose.covariance
            message.twist.covariance.reshape(6, 6)[PLANAR] = pose.velocity_covariance
            self._tracked_publisher.publish(message)
