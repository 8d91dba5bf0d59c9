"""Sending and reading TF. A listener is costly, so one runs only on demand."""

import threading
from collections.abc import Iterator

import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from uwb_pose.errors import Problem
from uwb_pose.mount import Mount, Transform
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import set_stamp, set_yaw, transform
from uwb_pose.nodes.topic_input import Unserved, take

STATIC = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DEPTH = 100  # messages; enough to hold a 10 Hz transform among a thousand a second


class NoTransformError(Exception):
    """Its text says why."""


def static_transforms(frames: Frames, now: Time) -> TFMessage:
    """Return the anchors in the map and the tags on the robot: a late listener gets one message."""
    # A tag's name holds its robot's, so that two robots can share one tree.
    sent = [
        transform(frames.base, f"{frames.base}_uwb_tag_{tag}", complex(x, y), z)
        for tag, (x, y, z) in frames.layout.tags.items()
    ]
    anchors = frames.anchors_in_map().items()
    sent += [transform(frames.map, f"uwb_anchor_{anchor}", *at) for anchor, at in anchors]
    if frames.anchors != frames.map:
        sent.append(transform(frames.map, frames.anchors, frames.origin, yaw=frames.yaw))
    for message in sent:
        message.header.stamp = now.to_msg()
    return TFMessage(transforms=sent)


class TfTree:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._listener: tf2_ros.TransformListener | None = None

    def lookup(self, parent: str, child: str, time: float = 0.0) -> TransformStamped:
        """Return the child's pose in the parent at that time, or the newest."""
        if not hasattr(tf2_ros, "Buffer"):
            raise NoTransformError("this tf2_ros has no buffer, so source a full ROS 2")
        self._listener = self._listener or tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
        when = Time(nanoseconds=round(time * 1e9))
        try:
            return self._listener.buffer.lookup_transform(parent, child, when)
        except tf2_ros.TransformException as error:
            raise NoTransformError(str(error).strip(" .\n")) from None

    def forget(self) -> None:
        """Drop the moving transforms."""
        if listener := self._listener:
            listener.buffer.clear()

    def close(self) -> None:
        """Stop listening until the next question."""
        if self._listener:
            self._listener.unregister()
            self._listener = None


class TfLink:
    """Sends one moving transform. tf2's broadcaster would build a message for each."""

    def __init__(self, node: Node, parent: str, child: str) -> None:
        self._node, self._publisher = node, node.create_publisher(TFMessage, "/tf", _DEPTH)
        self._link = transform(parent, child)
        self._message = TFMessage(transforms=[self._link])
        self._subscription: Subscription | None = None

    def send(self, time: float, x: float, y: float, z: float, yaw: float) -> None:
        moved = self._link.transform
        shift = moved.translation
        shift.x, shift.y, shift.z = float(x), float(y), float(z)
        set_yaw(moved.rotation, yaw)
        set_stamp(self._link.header.stamp, time)
        self._publisher.publish(self._message)

    def sample(self) -> Iterator[TransformStamped]:
        """Return the last transforms on /tf since the call before, oldest first.

        They wait in DDS and never wake the executor, and each is decoded only when asked for.
        """
        node = self._node
        if not self._subscription and node.count_publishers(node.resolve_topic_name("/tf")) > 1:
            qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._subscription = node.create_subscription(
                TFMessage, "/tf", lambda _: None, qos, callback_group=Unserved()
            )
        taken = [take(self._subscription, raw=True) for _ in range(_DEPTH) if self._subscription]
        messages = (deserialize_message(data, TFMessage) for data in taken if data)
        return (heard for message in messages for heard in message.transforms)


class Mounts:
    """Sensors are fixed to the robot, so TF is asked until it answers, and then left alone."""

    def __init__(self, node: Node, base: str) -> None:
        self._base, self._tree = base, TfTree(node)
        self._known = {"": Mount(), base: Mount()}
        self._failures: dict[str, Problem] = {}  # by frame, since the last check
        self._failed_before = False
        self._reported: dict[str, Problem] = {}
        self._lock = threading.Lock()  # each sensor has its own thread

    def find(self, frame: str, *, or_upright: bool = False) -> Mount | None:
        """`or_upright` is for a gyro: most are upright, and the tracker names one that is not."""
        frame = frame.lstrip("/")
        with self._lock:
            return self._known.get(frame) or self._ask(frame, or_upright)

    def check(self) -> list[Problem]:
        """Call it once a second. A new listener gets that long to hear the tree."""
        with self._lock:
            failures, self._failures = self._failures, {}
            lasting, self._failed_before = self._failed_before, bool(failures)
            if not failures and not lasting:
                self._tree.close()
            self._reported = failures if lasting else {}
        return list(self._reported.values())

    def _ask(self, frame: str, or_upright: bool) -> Mount | None:
        try:
            base = self._tree.lookup(frame, self._base).transform
        except NoTransformError as error:
            fate = "taken as upright" if or_upright else "left out"
            cause = (
                f"the sensor in {frame} is {fate}, as TF does not place it on the robot: {error}"
            )
            fix = f"publish {self._base} -> {frame}, as robot_state_publisher does"
            self._failures[frame] = Problem("no_mount", cause, fix)
            return Mount() if or_upright and frame in self._reported else None
        self._failures.pop(frame, None)
        self._known[frame] = Mount(Transform.of(base.translation, base.rotation))
        return self._known[frame]
