"""The wheels of a rig's robot, as ROS messages."""

from dataclasses import replace

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage

from uwb_pose.nodes.messages import set_stamp, set_yaw, transform


def odometry_message(odometry, child="base_link"):
    message = OdometryMessage(child_frame_id=child)
    message.header.frame_id = "odom"
    set_stamp(message.header.stamp, odometry.time)
    message.pose.pose.position.x, message.pose.pose.position.y = odometry.x, odometry.y
    set_yaw(message.pose.pose.orientation, odometry.yaw)
    return message


def odometry_transform(odometry, child="base_link"):
    message = transform("odom", child, complex(odometry.x, odometry.y), yaw=odometry.yaw)
    set_stamp(message.header.stamp, odometry.time)
    return message


def drive(rig, each_cycle, heard=lambda: True):
    """Play the rig's drive, and call `each_cycle` with the odometry on the host's clock."""

    def cycles():
        for ranges, odometry in zip(rig.drive.ranges(), rig.drive.odometry(), strict=False):
            yield ranges.select(np.full(len(ranges), heard()))
            due, sent = rig.radio.sent[-1]
            each_cycle(replace(odometry, time=due + ranges.time - sent.time))

    rig.play(cycles())
