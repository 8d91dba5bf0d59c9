"""What the nodes share: parameters, a clock, and a report of their status."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Empty

from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.nodes.parameters import Parameters
from uwb_pose.timeline.period import SILENCE

NO_OUTPUT = "no output"  # the message of a stage that gives nothing, and knows no cause
RELOADED_TOPIC = "uwb/_reloaded"  # the estimator has read its files again, so the others must


@dataclass(frozen=True)
class Status:
    working: bool  # whether anything comes out
    problems: list[Problem]
    values: dict[str, str]


class StageNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.parameters = Parameters(self)
        self.now: Callable[[], float] = time.time  # ROS time in seconds, without rclpy's cost
        if self.get_parameter("use_sim_time").value:
            self.now = lambda: self.get_clock().now().nanoseconds / 1e9
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._throttle, self._working = Throttle(), False
        self._reported_at, self._paused_at = math.nan, -math.inf  # ROS time, and steady time

    def check(self) -> Status:
        """Do what is due once a second, and say how the stage is."""
        raise NotImplementedError

    def work(self) -> None:
        """Do what needs a thread of its own, until `stop`."""

    def stop(self) -> None:
        """Make `work` return."""

    def on_reload(self, load: Callable[[], None]) -> None:
        """Call `load` after each `uwb/reload`. If it raises, it must have changed nothing."""

        def reload(_: Empty) -> None:
            try:
                load()
            except (UwbPoseError, OSError) as error:
                self.get_logger().error(f"the old files stay in use: {error}")

        self.create_subscription(Empty, RELOADED_TOPIC, reload, 1)

    def report(self) -> None:
        """Log what has changed, and publish the diagnostics."""
        status, now, usual = self.check(), self.now(), "OK"
        if now and now == self._reported_at:
            self._paused_at, usual = time.monotonic(), "the simulation is paused"
        self._reported_at = now
        if time.monotonic() - self._paused_at < SILENCE:  # the stages count silence in real time
            status = Status(True, [], status.values)
        else:
            self._log(status)
        if not self._diagnostics.get_subscription_count():
            return
        level = DiagnosticStatus.WARN if status.problems else DiagnosticStatus.OK
        entry = DiagnosticStatus(
            level=level if status.working else DiagnosticStatus.ERROR,
            name=self.get_fully_qualified_name().lstrip("/"),
            message=" | ".join(map(str, status.problems))
            or (usual if status.working else NO_OUTPUT),
            hardware_id="uwb",
            values=[KeyValue(key=key, value=value) for key, value in status.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _log(self, status: Status) -> None:
        log = self.get_logger()
        for problem in self._throttle.due(status.problems):
            log.warning(str(problem))
        if self._working and not status.working:
            log.error("; ".join(["the output has stopped", *(p.cause for p in status.problems)]))
        self._working = status.working
        for problem in self._throttle.ended() if status.working else []:
            log.info(f"no longer so: {problem.cause}")
