"""What the nodes share: parameters, a clock, and a report of their status."""

import math
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Protocol

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import Empty

from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.nodes.parameters import Parameters
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

NO_OUTPUT = "no output"  # the message of a stage that gives nothing, and knows no cause
RELOADED_TOPIC = "uwb/_reloaded"  # the estimator has read its files again, so the others must
REPORT_PERIOD = 1.0  # s
Handler = Callable[[Ranges], None]
Work = Generator[None, None, None]


@dataclass(frozen=True)
class Status:
    working: bool  # whether anything comes out
    problems: list[Problem]
    values: dict[str, str]


class Input(Protocol):
    def add_to(self, status: Status) -> None:
        """Add this input's share to its node's report, once a second."""


class StageNode(Node):
    """`hand_on` is the next stage, if that is in this process. The first one `subscribes`."""

    def __init__(self, name: str, hand_on: Handler | None, subscribes: bool, **more: Any) -> None:
        super().__init__(name, **more)
        self.hand_on, self.subscribes = hand_on, subscribes
        self.parameters = Parameters(self)
        self.now: Callable[[], float] = time.time  # ROS time in seconds, without rclpy's cost
        if self.get_parameter("use_sim_time").value:
            self.now = lambda: self.get_clock().now().nanoseconds / 1e9
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._throttle, self._working = Throttle(now=time.monotonic), False
        self._reported_at, self._paused_at = math.nan, -math.inf  # ROS time, and steady time
        self.inputs: list[Input] = []
        self.unheard: set[Publisher] = set()  # those that had no subscriber at the last report
        # Each gets a thread, and yields after every wait, of at most the seconds that it is given.
        self.jobs: list[Callable[[float], Work]] = []
        self._woken = threading.Event()
        # On the steady clock, or a simulation that has not started would hide why nothing happens.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(REPORT_PERIOD, self._report, clock=steady)

    def check(self) -> Status:
        """Do what is due once a second, and say how the stage is."""
        return Status(True, [], {})

    def wait(self, seconds: float) -> None:
        self._woken.wait(seconds)
        self._woken.clear()

    def wake(self) -> None:
        """End the wait that a job is in, or else its next one."""
        self._woken.set()

    def close(self) -> None:
        """Finish up, once no thread serves the node."""

    def on_reload(self, load: Callable[[], None]) -> None:
        """Call `load` after each `uwb/reload`."""
        self.create_subscription(Empty, RELOADED_TOPIC, lambda _: self.attempt(load), 1)

    def attempt(self, load: Callable[[], None]) -> str:
        """Log and return why `load` has failed, if so. Then it must have changed nothing."""
        try:
            load()
        except (UwbPoseError, OSError) as error:
            self.get_logger().error(failure := f"the old files stay in use: {error}")
            return failure
        return ""

    def _report(self) -> None:
        """Log what has changed, and publish the diagnostics."""
        self.unheard = {it for it in self.publishers if not it.get_subscription_count()}
        status, now, usual = self.check(), self.now(), "OK"
        for source in self.inputs:
            source.add_to(status)
        if now and now == self._reported_at:
            self._paused_at, usual = time.monotonic(), "the simulation is paused"
        self._reported_at = now
        if time.monotonic() - self._paused_at < SILENCE:  # the stages count silence in real time
            status = Status(True, [], status.values)
        else:
            self._log(status)
        if self._diagnostics in self.unheard:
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
