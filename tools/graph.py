"""A private ROS graph on this machine, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic  # the real one, in tests that replace `time.monotonic`
from typing import Any

import numpy as np
import rclpy
import yaml
from ament_index_python.packages import get_package_prefix
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from uwb_pose.nodes.messages import seconds, yaw_of
from uwb_pose.pose import Trajectory

SPLIT = ("driver_node", "calibration_node", "estimator_node")
COMPOSED = ("composed_node",)
_DOMAINS = range(40, 101)  # higher ones use ports that Linux hands out to anybody
_FIRST_PORT, _PORTS_PER_DOMAIN = 7400, 250  # as RTPS lays out its UDP ports
_HEEDING = ("env", "--default-signal=INT")  # a shell's background job would ignore Ctrl-C
# A node that outlived a killed run would go on opening the pseudo-terminals of later ones.
_END_WITH_US = ("setpriv", "--pdeathsig", "INT") if shutil.which("setpriv") else ()
PATIENCE = 60.0  # s; for a loaded machine


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, command: Sequence[str], environment: dict[str, str], log: Path) -> None:
        self.command, self._log = list(command), log
        with log.open("wb") as file:
            self.child = subprocess.Popen(
                [*_HEEDING, *_END_WITH_US, *command],
                env=environment,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def cpu_seconds(self) -> float:
        """Of all its threads so far."""
        return time.clock_gettime((~self.child.pid << 3) | 2)  # as clock_getcpuclockid gives it

    @property
    def megabytes(self) -> float:
        """The resident memory."""
        pages = int(Path(f"/proc/{self.child.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    @property
    def is_idle(self) -> bool:
        """Whether all its threads wait."""
        threads = Path(f"/proc/{self.child.pid}/task").glob("*/stat")
        return all(it.read_text().rpartition(")")[2].split()[0] == "S" for it in threads)

    def signal(self, number: int) -> None:
        """Signal the whole group, as a terminal does."""
        if self.child.poll() is None:
            os.killpg(self.child.pid, number)

    def stop(self) -> int:
        """Press Ctrl-C, and return the exit status."""
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self.child.wait(PATIENCE)
        self.signal(signal.SIGKILL)
        return self.child.wait()


class Graph:
    """A DDS domain of its own on loopback, with one node of ours in it that spins in a thread."""

    def __init__(self) -> None:
        self._claim, domain = _claim_domain()
        self._folder = tempfile.TemporaryDirectory(prefix="uwb_pose-")
        self.folder = Path(self._folder.name)
        self.processes: list[Process] = []
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        os.environ["ROS_LOG_DIR"] = str(self.folder)
        self._environment = {**os.environ, "ROS_DOMAIN_ID": str(domain)}

        self._context = Context()
        no_handlers = SignalHandlerOptions.NO
        rclpy.init(
            args=[], context=self._context, domain_id=domain, signal_handler_options=no_handlers
        )
        self.node = rclpy.create_node(
            "observer", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def __enter__(self) -> Graph:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            process.stop()
        self._closing = True
        self._executor.create_task(lambda: None)
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        self._folder.cleanup()
        self._claim.close()

    @property
    def logs(self) -> str:
        return "".join(process.log for process in self.processes)

    def run(self, *command: object) -> Process:
        """Start any command in this graph."""
        log = self.folder / f"process{len(self.processes)}.txt"
        self.processes.append(Process([str(word) for word in command], self._environment, log))
        return self.processes[-1]

    def start(self, executable: str, *arguments: str, **parameters: Any) -> Process:
        """Start one of the package's installed executables."""
        program = Path(get_package_prefix("uwb_pose")) / "lib" / "uwb_pose" / executable
        return self.run(program, *arguments, *self.arguments_for(parameters))

    def arguments_for(self, parameters: dict[str, Any]) -> list[str]:
        """Return what gives a node these parameters. Those that are None stay unset."""
        values = {
            name: str(value.absolute()) if isinstance(value, Path) else value
            for name, value in parameters.items()
            if value is not None
        }
        if not values:
            return []
        with tempfile.NamedTemporaryFile("w", dir=self.folder, delete=False) as file:
            yaml.safe_dump({"/**": {"ros__parameters": values}}, file)
        return ["--ros-args", "--params-file", file.name]

    def record(self, kind: type, topic: str, qos: QoSProfile | int = 10_000) -> list[Any]:
        """Return a list that the topic's messages are appended to from now on."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def wait(self, condition: Callable[[], object], what: str, timeout: float = PATIENCE) -> None:
        """Return once the condition holds. If it never does, show what the processes said."""
        deadline = monotonic() + timeout
        while not condition():
            if monotonic() > deadline:
                raise TimeoutError(f"waited {timeout:g} s for {what}\n{self.logs}")
            time.sleep(0.02)

    def _spin(self) -> None:
        while not self._closing:
            self._executor.spin_once()


def trajectory_of(messages: Sequence[Any], start: float = 0.0) -> Trajectory:
    """Collect PoseStamped messages, with their times counted from `start`."""
    rows = [
        (seconds(m.header.stamp) - start, m.pose.position.x, m.pose.position.y) for m in messages
    ]
    stamp, x, y = np.array(rows).T
    return Trajectory(stamp, x, y, np.array([yaw_of(m.pose.orientation) for m in messages]))


def _claim_domain() -> tuple[socket.socket, int]:
    """Find a domain that no other run has. The claim is a name that vanishes with the process."""
    for domain in _DOMAINS:
        claim = socket.socket(socket.AF_UNIX)
        with suppress(OSError):
            claim.bind(f"\0uwb_pose domain {domain}")
            if domain not in _inhabited_domains():
                return claim, domain
        claim.close()
    raise RuntimeError("every DDS domain is taken by another run")


def _inhabited_domains() -> set[int]:
    """Nodes hold no claim if they are the user's own, or have outlived a run that was killed."""
    sockets = Path("/proc/net/udp").read_text().splitlines()[1:]
    ports = (int(line.split()[1].rpartition(":")[2], 16) for line in sockets)
    return {(port - _FIRST_PORT) // _PORTS_PER_DOMAIN for port in ports}
