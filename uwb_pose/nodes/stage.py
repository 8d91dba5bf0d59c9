"""What the three nodes share: parameters, a clock, and a report of their status."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem
from uwb_pose.nodes.parameters import Parameters

NO_OUTPUT = "no output"  # the message of a stage that gives nothing, and knows no cause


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
        self._throttle = Throttle()

    def check(self) -> Status:
        """Do what is due once a second, and say how the stage is."""
        raise NotImplementedError

    def work(self) -> None:
        """Do what needs a thread of its own, until `stop`."""

    def stop(self) -> None:
        """Make `work` return."""

    def report(self) -> None:
        """Log the problems, throttled, and publish the diagnostics."""
        status = self.check()
        for problem in self._throttle.due(status.problems):
            self.get_logger().warning(str(problem))
        if not self._diagnostics.get_subscription_count():
            return
        level = DiagnosticStatus.WARN if status.problems else DiagnosticStatus.OK
        entry = DiagnosticStatus(
            level=level if status.working else DiagnosticStatus.ERROR,
            name=self.get_fully_qualified_name().lstrip("/"),
            message=" | ".join(map(str, status.problems))
            or ("OK" if status.working else NO_OUTPUT),
            hardware_id="uwb",
            values=[KeyValue(key=key, value=value) for key, value in status.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
