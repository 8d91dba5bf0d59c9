"""Where TF says that the sensors are on the robot."""

from rclpy.node import Node

from uwb_pose.errors import Problem
from uwb_pose.mount import Mount, Transform
from uwb_pose.nodes.tf_tree import NoTransformError, TfTree


class Mounts:
    """Sensors are fixed to the robot, so TF is asked until it answers, and then left alone."""

    def __init__(self, node: Node, base: str) -> None:
        self._base, self._tree = base, TfTree(node)
        self._known = {"": Mount(), base: Mount()}
        self._failures: dict[str, Problem] = {}  # by frame, since the last check
        self._failed_before = False
        self._reported: dict[str, Problem] = {}

    def find(self, frame: str, *, or_upright: bool = False) -> Mount | None:
        """`or_upright` is for a gyro: most are upright, and the tracker names one that is not."""
        frame = frame.lstrip("/")
        if frame not in self._known:
            try:
                base = self._tree.lookup(frame, self._base).transform
            except NoTransformError as error:
                fate = "taken as upright" if or_upright else "left out"
                self._failures[frame] = Problem(
                    "no_mount",
                    f"the sensor in {frame} is {fate}, as TF does not place it on the robot: "
                    f"{error}",
                    f"publish {self._base} -> {frame}, as robot_state_publisher does",
                )
                return self._known[""] if or_upright and frame in self._reported else None
            self._failures.pop(frame, None)
            self._known[frame] = Mount(Transform.of(base.translation, base.rotation))
        return self._known[frame]

    def check(self) -> list[Problem]:
        """Call it once a second. A new listener gets that long to hear the tree."""
        failures, self._failures = self._failures, {}
        lasting, self._failed_before = self._failed_before, bool(failures)
        if not failures and not lasting:
            self._tree.close()
        self._reported = failures if lasting else {}
        return list(self._reported.values())
