"""Reading a subscription with no executor, which costs several times what the message does."""

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription


class Unserved(ReentrantCallbackGroup):
    """An executor leaves the messages of this group's subscriptions in DDS."""

    def can_execute(self, entity: object) -> bool:
        return False


def take(subscription: Subscription) -> Any:
    """Return the next message that waits, or None."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, False)
    return taken and taken[0]


def arrivals(subscription: Subscription, context: Context, patience: float) -> Iterator[Any]:
    """Yield each message as it comes, and None after `patience` seconds with none."""
    waiting = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context.handle)
    while True:
        waiting.clear_entities()
        waiting.add_subscription(subscription.handle)
        waiting.wait(round(1e9 * patience))
        yield take(subscription)
