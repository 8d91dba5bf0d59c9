"""The frames that never move: the anchors in the map, and the tags on the robot."""

from __future__ import annotations

from rclpy.node import Node
from tf2_ros import StaticTransformBroadcaster

from uwb_pose.layout import Layout
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import transform


def send_static_transforms(node: Node, frames: Frames, layout: Layout) -> None:
    # A tag's name holds its robot's, so that two robots can share one tree.
    sent = [
        transform(frames.base, f"{frames.base}_uwb_tag_{tag}", complex(x, y), z)
        for tag, (x, y, z) in layout.tags.items()
    ]
    sent += [
        transform(frames.map, f"uwb_anchor_{anchor}", frames.point_in_map(complex(x, y)), z)
        for anchor, (x, y, z) in layout.anchors.items()
    ]
    if frames.anchors != frames.map:
        sent.append(transform(frames.map, frames.anchors, frames.origin, yaw=frames.yaw))
    for message in sent:
        message.header.stamp = node.get_clock().now().to_msg()
    # In one call: a late listener gets only the last. The node keeps the publisher alive.
    StaticTransformBroadcaster(node).sendTransform(sent)
