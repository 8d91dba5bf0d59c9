"""Conversions between the package's values and ROS messages.

Fields get Python floats only: anything else raises on Humble, and aborts on later distributions.
"""

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, TransformStamped

from uwb_pose.motion import Odometry
from uwb_pose.msg import RangeArray
from uwb_pose.pose import Pose, yaw_of_quaternion
from uwb_pose.ranges import HoldingRanges, Ranges

OPTIONAL_COLUMNS = ("sigma", "first_path_db", "received_db")
PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw among the six axes of a covariance
_HOLDING = "linktrack_frame0"  # in a RangeArray's frame_id, which has no other use


def seconds(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def set_stamp(stamp: Time, time: float) -> None:
    whole = math.floor(time)
    stamp.sec, stamp.nanosec = whole, min(round((time - whole) * 1e9), 999_999_999)


def yaw_of(rotation: Quaternion) -> float:
    return yaw_of_quaternion(rotation.x, rotation.y, rotation.z, rotation.w)


def set_yaw(rotation: Quaternion, yaw: float) -> None:
    rotation.z, rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def pose_of(message: Any) -> Any:
    """Return the geometry_msgs/Pose of a stamped message, with or without a covariance."""
    return getattr(message.pose, "pose", message.pose)


def set_pose(message: Any, pose: Pose | Odometry, height: float) -> None:
    set_stamp(message.header.stamp, pose.time)
    place = pose_of(message)
    position = place.position
    position.x, position.y, position.z = float(pose.x), float(pose.y), height
    set_yaw(place.orientation, pose.yaw)


def transform(
    parent: str, child: str, position: complex = 0j, z: float = 0.0, yaw: float = 0.0
) -> TransformStamped:
    """Return a transform with no stamp yet."""
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    shift = message.transform.translation
    shift.x, shift.y, shift.z = float(position.real), float(position.imag), float(z)
    set_yaw(message.transform.rotation, yaw)
    return message


def set_ranges(message: RangeArray, ranges: Ranges) -> None:
    set_stamp(message.header.stamp, ranges.time)
    message.header.frame_id = _HOLDING if isinstance(ranges, HoldingRanges) else ""
    # rclpy takes an array.array whole, and checks any other sequence entry by entry.
    message.tag = array("I", ranges.tag.astype(np.uint32).tobytes())
    message.anchor = array("I", ranges.anchor.astype(np.uint32).tobytes())
    for name in ("range", *OPTIONAL_COLUMNS):
        column = getattr(ranges, name)
        data = b"" if column is None else column.astype(np.float32).tobytes()
        setattr(message, name, array("f", data))


def ranges_of(message: RangeArray) -> Ranges:
    optional = (getattr(message, name) for name in OPTIONAL_COLUMNS)
    return (HoldingRanges if message.header.frame_id == _HOLDING else Ranges)(
        seconds(message.header.stamp),
        np.array(message.tag, dtype=np.int64),
        np.array(message.anchor, dtype=np.int64),
        np.array(message.range, dtype=np.float64),
        *(np.array(column, dtype=np.float64) if len(column) else None for column in optional),
    )
