"""For users' own launch files."""

from launch import Action, LaunchContext
from launch.events.process import ProcessExited
from launch_ros.actions import Node

__all__ = ["after_first_pose"]


def after_first_pose(*actions: Action, namespace: str | None = None) -> Action:
    """Return an action that starts these once uwb_pose, in that namespace, has given a pose."""

    def go_on(event: ProcessExited, context: LaunchContext) -> list[Action]:
        return [] if event.returncode or context.is_shutdown else list(actions)

    return Node(
        package="uwb_pose",
        executable="wait_for_pose",
        namespace=namespace,
        output="screen",
        on_exit=go_on,
    )
