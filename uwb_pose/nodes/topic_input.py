"""A subscription to another program's topic, which says what is wrong with it."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.callback_groups import CallbackGroup, ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.nodes.messages import seconds
from uwb_pose.nodes.stage import Status, Work

DEPTH = 100  # a radio may send a whole cycle as single ranges, all at once
_UNIT_TOLERANCE = 0.1  # of a quaternion's length; rounding by hand stays within it
_LOOK = 0.25  # s between looks for the order to stop, while a sensor is silent


class MalformedError(Exception):
    """Its text names the defect of a message, and follows the word "with"."""


class TopicInput:
    """Calls `read` with each message, and counts those that it refuses by their defect.

    `wanted` says what a publisher must send. `label` tells a node's inputs apart in its report.
    Of several kinds of message, it takes the one that is published.
    """

    _reliability = ReliabilityPolicy.RELIABLE
    _group: CallbackGroup | None = None

    def __init__(
        self,
        node: Node,
        kind: type | tuple[type, ...],
        topic: str,
        read: Callable[[Any], None],
        wanted: str,
        label: str = "",
    ) -> None:
        self._node, self._topic, self._read = node, topic, read
        self._kinds = {
            f"{one.__module__.partition('.')[0]}/msg/{one.__name__}": one
            for one in (kind if isinstance(kind, tuple) else [kind])
        }
        self._wanted, self._label = wanted, f"malformed {label}".strip()
        self._malformed: Counter[str] = Counter()
        self._recent_defect: str | None = None
        self.name = full_topic_name(node, topic)
        self._kind = next(iter(self._kinds))
        self._subscription = self._subscribe()

    def add_to(self, status: Status) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        sent, before = {p.topic_type for p in publishers}, (self._kind, self._reliability)
        self._kind = min(sent & self._kinds.keys(), default=self._kind)
        # Many sensor drivers publish best-effort, which a reliable subscription never hears.
        if any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers):
            self._reliability = ReliabilityPolicy.BEST_EFFORT
        if (self._kind, self._reliability) != before:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe()
        if others := sent - {self._kind}:
            cause = f"{self.name} carries {min(others)}"
            fix = f"name a topic of {' or '.join(self._kinds)}"
            status.problems.append(Problem(f"type of {self.name}", cause, fix))
        defect, self._recent_defect = self._recent_defect, None
        if defect is not None:
            cause = f"dropped a message on {self.name} with {defect}"
            fix = f"its publisher must send {self._wanted}"
            status.problems.append(Problem(self._label, cause, fix))
        for why, count in list(self._malformed.items()):
            status.values[f"{self._label}: {why}"] = str(count)

    def _subscribe(self) -> Subscription:
        kind, qos = self._kinds[self._kind], QoSProfile(depth=DEPTH, reliability=self._reliability)
        return self._node.create_subscription(
            kind, self._topic, self._receive, qos, callback_group=self._group
        )

    def _receive(self, message: Any) -> None:
        try:
            self._read(message)
        except MalformedError as error:
            self._recent_defect = str(error)
            self._malformed[self._recent_defect] += 1


class Unserved(ReentrantCallbackGroup):
    """An executor leaves the messages of this group's subscriptions in DDS, for `take`."""

    def can_execute(self, entity: object) -> bool:
        return False


class SensorInput(TopicInput):
    """For a fast topic: `serve` reads it, as an executor costs several times the message."""

    # It hears every publisher from the start, and the next reading makes up for a lost one.
    _reliability = ReliabilityPolicy.BEST_EFFORT
    _group = Unserved()
    newest_only = False  # set it to drop what has queued up

    def serve(self, patience: float) -> Work:
        waiting = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self._node.context.handle)
        while True:
            waiting.clear_entities()
            waiting.add_subscription(self._subscription.handle)
            waiting.wait(round(1e9 * min(patience, _LOOK)))
            message = take(self._subscription)
            while self.newest_only and (newer := take(self._subscription)):
                message = newer
            if message:
                self._receive(message)
            yield


def take(subscription: Subscription, *, raw: bool = False) -> Any:
    """Return the next message that waits, or None."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, raw)
    return taken and taken[0]


def full_topic_name(node: Node, topic: str) -> str:
    """Return the name within the node's namespace and remappings, or refuse what is no name."""
    try:
        return str(node.resolve_topic_name(topic))
    except RuntimeError:
        raise UwbPoseError(
            f"{topic!r} is no topic name; use letters, digits, underscores and slashes"
        ) from None


def valid_time(stamp: Time) -> float:
    if stamp.sec < 0 or stamp.nanosec >= 1e9 or not (stamp.sec or stamp.nanosec):
        raise MalformedError("no valid stamp")
    return seconds(stamp)


def check_pose(position: Point | Vector3, rotation: Quaternion) -> None:
    length = math.hypot(rotation.x, rotation.y, rotation.z, rotation.w)
    if not math.isfinite(position.x + position.y + position.z + length):
        raise MalformedError("a pose that is not finite")
    if abs(length - 1) > _UNIT_TOLERANCE:
        raise MalformedError("an orientation that is no unit quaternion")
