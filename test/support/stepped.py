"""The nodes in the test's own process, on a clock that moves only while the test waits.

rclpy, DDS and the pseudo-terminals are real. But one participant matches its own ends at once and
delivers before `publish` returns, and one thread runs it all. So every run is the same, however
busy the machine is.
"""

import logging
import time

import pytest
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import LoggingSeverity

from support.ros import Rig
from tools.graph import PATIENCE, SPLIT
from uwb_pose.nodes.process import RosLog, connect
from uwb_pose.nodes.topic_input import take

_EPOCH = 1_800_000_000.0  # s
_TICK = 0.05  # s between steps, unless a script or a timer is due earlier


class Nodes:
    """What one executable runs. While `stalled`, they get no turn."""

    def __init__(self, nodes):
        self.nodes, self.stalled = nodes, False
        self.jobs = [job(0.0) for node in nodes for job in node.jobs]

    def end(self, *, killed=False):
        """Killed nodes get no time to save anything."""
        while self.jobs:
            self.jobs.pop().close()
        while self.nodes:
            node = self.nodes.pop()
            if not killed:
                node.close()
            node.destroy_node()


class SteppedRig(Rig):
    """While it lives, `time.time` and `time.monotonic` read its clock."""

    def __init__(self, layout=None, **drive):
        super().__init__(layout, **drive)
        self.started, self._elapsed, self._lines = [], 1000.0, []
        self._scripts, self._timers = {}, {}  # when each is next due
        patch = self._stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(time, "monotonic", lambda: self._elapsed)
        patch.setattr(time, "time", lambda: _EPOCH + self._elapsed)
        patch.setattr(rclpy_implementation, "rclpy_logging_rcutils_log", self._log)
        logger = logging.getLogger("uwb_pose")
        patch.setattr(logger, "handlers", [RosLog()])

    def __exit__(self, *error):
        try:
            for nodes in self.started:
                nodes.end()
        finally:
            super().__exit__(*error)

    @property
    def logs(self):
        return "".join(self._lines)

    def start(self, executable, *arguments, **parameters):
        stages = [name.removesuffix("_node") for name in SPLIT if executable == "composed_node"]
        stages = stages["--no-driver" in arguments :] or [executable.removesuffix("_node")]
        words = [str(word) for word in (*arguments, *self.arguments_for(parameters))]
        self.started.append(Nodes(connect(stages, context=self.node.context, cli_args=words)))
        self._settle()
        return self.started[-1]

    def play(self, batches=None, radio=None):
        radio = radio or self.radio

        def script():
            start = None
            for ranges in batches or self.drive.ranges():
                start = time.time() - ranges.time if start is None else start
                yield start + ranges.time
                radio.sent.append((start + ranges.time, ranges))
                radio.send(ranges)

        self.follow(script())

    def follow(self, script):
        """Run a generator beside the nodes. It yields the time at which it wants to go on."""
        self._scripts[script] = time.time()

    def wait(self, condition, what, timeout=PATIENCE):
        deadline = time.time() + timeout
        while time.time() < deadline:
            if condition():
                return
            self._advance(deadline)
            self._settle()
        super().wait(condition, what, timeout / 4)  # the state file has a thread of its own

    def sleep(self, seconds):
        end = time.time() + seconds
        while time.time() < end:
            self._advance(end)
            self._settle()

    def spend(self, seconds):
        """Let time pass inside a node, as on a slow computer. Only the scripts go on."""
        end = time.time() + seconds
        while time.time() < end:
            self._advance(end)

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        answer = client.call_async(kind.Request(**request))
        executor = SingleThreadedExecutor(context=self.node.context)
        for node in self._running():
            executor.add_node(node)
        executor.spin_until_future_complete(answer)
        executor.shutdown()
        return answer.result()

    def _log(self, severity, name, text, *_):
        self._lines.append(f"[{LoggingSeverity(severity).name}] [{name}]: {text}\n")

    def _spin(self):
        """No thread does."""

    def _running(self):
        return [self.node, *(node for it in self.started if not it.stalled for node in it.nodes)]

    def _advance(self, limit):
        timers = (due for due in self._timers.values() if due > time.time())
        now = min(limit, time.time() + _TICK, *self._scripts.values(), *timers)
        self._elapsed = max(self._elapsed, now - _EPOCH)
        for script in list(self._scripts):
            while script in self._scripts and self._scripts[script] <= time.time():
                try:
                    self._scripts[script] = next(script)
                except StopIteration:
                    del self._scripts[script]

    def _settle(self):
        """Give each thread of the nodes a turn, and then do what their executors would."""
        for job in (job for it in self.started if not it.stalled for job in it.jobs):
            next(job, None)
        nodes, began = self._running(), time.time()
        for timer in (timer for node in nodes for timer in list(node.timers)):
            period = timer.timer_period_ns / 1e9
            if timer.is_canceled():
                self._timers.pop(timer, None)
            elif time.time() >= self._timers.setdefault(timer, time.time() + period):
                self._timers[timer] = max(self._timers[timer] + period, time.time())
                timer.callback()
        while sum(map(_deliver, nodes)):
            if time.time() > began:  # nodes that spend time might never catch up
                nodes = [self.node]


def _deliver(node):
    """Hand one message to each subscription, and return how many got one."""
    count = 0
    for subscription in list(node.subscriptions):
        if subscription.callback_group.can_execute(subscription) and (heard := take(subscription)):
            subscription.callback(heard)
            count += 1
    return count
