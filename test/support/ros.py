"""Real node processes on a virtual LinkTrack."""

import gc
import importlib.util
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
import tf2_ros
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from tf2_msgs.msg import TFMessage

from support.device import Radio
from support.room import room
from support.skips import NO_LAUNCH, NO_TF_BUFFER
from tools.graph import COMPOSED, SPLIT, Graph, trajectory_of
from uwb_pose.analysis.scoring import compare
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import seconds, set_ranges
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import DEFAULT_FRAME

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

both_ways = pytest.mark.parametrize("executables", [COMPOSED, SPLIT], ids=["composed", "split"])
needs_tf_buffer = pytest.mark.skipif(not hasattr(tf2_ros, "Buffer"), reason=NO_TF_BUFFER)
needs_launch = pytest.mark.skipif(not importlib.util.find_spec("launch_ros"), reason=NO_LAUNCH)
RATE = 20.0  # Hz; most tests wait for seconds to pass, and each cycle in them costs
_LATEST = 0.04  # s; a real radio is never late, and ours would be stamped as if its clock slipped


class Rig(Graph):
    """A graph that records the poses and the diagnostics. No node may leave it with a traceback.

    Any two processes may take seconds to find each other, and lose what is sent until then. So send
    a stream, and wait for what it causes. To send something once, use a `SteppedRig`.
    """

    def __init__(self, layout=None, **drive):
        super().__init__()
        self.layout = layout or room()
        self.layout_file = self.write_layout(self.layout)
        self.drive = Drive(self.layout, DriveSettings(**{"rate": RATE, **drive}))
        self.poses = self.record(PoseStamped, "uwb/pose")
        self.diagnostics = self.record(DiagnosticArray, "/diagnostics")
        self.radio = None
        self._stack = ExitStack()
        gc.freeze()  # a full collection of all that pytest holds would stall the radio's thread
        self._stack.callback(gc.unfreeze)

    def __exit__(self, kind, *_):
        statuses = {process.stop() for process in self.processes}
        logs = self.logs
        self._stack.close()
        super().__exit__()
        print(logs)
        if kind is None:
            assert "Traceback" not in logs
            assert statuses <= {0, 1, -9}, "1 is a known error, and -9 a test's own SIGKILL"

    def write_layout(self, layout, name="layout"):
        path = self.folder / f"{name}.yaml"
        keys = ("frame_id", "base_height", "swap_roles", "anchors", "tags")
        path.write_text(yaml.safe_dump({key: getattr(layout, key) for key in keys}))
        return path

    def drive_in(self, layout=None, **settings):
        """Change the room that the robot truly is in, or how it drives."""
        self.drive = Drive(layout or self.layout, replace(self.drive.settings, **settings))

    def plug(self, frame=DEFAULT_FRAME):
        self.radio = self._stack.enter_context(Radio(self.layout, self.folder, frame))
        return self.radio

    def launch(self, executables=COMPOSED, *arguments, **parameters):
        ports = self.radio.ports if self.radio else None
        parameters = {"layout": self.layout_file, "ports": ports, **parameters}
        return [self.start(executable, *arguments, **parameters) for executable in executables]

    def run_robot(self, executables=COMPOSED, frame=DEFAULT_FRAME, batches=None, **parameters):
        """Start the nodes and a drive that goes on for ever, and wait for its first poses."""
        self.plug(frame)
        nodes = self.launch(executables, **parameters)
        self.play(batches)
        self.wait_for_poses()
        return nodes

    def play(self, batches=None):
        self._stack.enter_context(self.radio.playing(batches or self.drive.ranges(), _LATEST))

    def wait_for_poses(self, count=10):
        """Wait for poses that were measured from now on."""
        now = time.time()
        self.wait(
            lambda: len(self.poses) >= count and seconds(self.poses[-count].header.stamp) > now,
            f"{count} poses",
        )

    def wait_for_log(self, text):
        self.wait(lambda: text in self.logs, f"{text!r} in the log")

    def status(self, name, condition=lambda status, values: True):
        """Wait for a new report of a node that meets a condition; return it and its values."""
        seen, found = len(self.diagnostics), []

        def arrived():
            for status in (s for message in self.diagnostics[seen:] for s in message.status):
                values = {entry.key: entry.value for entry in status.values}
                if status.name == name and condition(status, values):
                    found.append((status, values))
            return found

        self.wait(arrived, f"a report from {name}")
        return found[-1]

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, service)
        # A server drops its answer to a client that it has yet to find. It finds our ends in the
        # order of their making, so a report on a later one shows that it has.
        reports, name = self.record(DiagnosticArray, "/diagnostics"), service.rpartition("/")[0]
        self.wait(lambda: any(it.status[0].name == name for it in reports), f"a report from {name}")
        answer = client.call_async(kind.Request(**request))
        self.wait(answer.done, service)
        return answer.result()

    def range_sender(self, topic, qos=1000):
        """Return a function that publishes Ranges or a RangeArray."""
        publisher = self.node.create_publisher(RangeArray, topic, qos)

        def send(ranges):
            publisher.publish(ranges if isinstance(ranges, RangeArray) else message_of(ranges))

        return send

    def record_tf(self, topic="/tf", qos=10_000):
        """Return a function that gives the transforms so far."""
        messages = self.record(TFMessage, topic, qos)
        return lambda: [transform for message in messages[:] for transform in message.transforms]

    def truth(self, stamps):
        host_time, ranges = self.radio.sent[0]
        return self.drive.truth(np.asarray(stamps) - (host_time - ranges.time))

    def errors(self, messages=None):
        poses = trajectory_of(self.poses[:] if messages is None else messages)
        return compare(poses, replace(self.truth(poses.time), time=poses.time))

    def longest_gap(self, messages, since):
        """The longest run of cycles that were sent and gave no message, in seconds."""
        stamps, sent = stamps_of(messages), np.array([due for due, _ in self.radio.sent[:]])
        passed = sent.searchsorted([since, *stamps[stamps > since]])
        return np.diff(passed).max() / self.drive.settings.rate

    def assert_sound(self):
        """No crash, no stamp that goes backwards, and poses as good as the drive's noise allows."""
        assert all(process.child.poll() in (None, -9) for process in self.processes), self.logs
        assert (np.diff(stamps_of(self.poses)) > 0).all()
        self.assert_accurate(self.poses)

    def assert_accurate(self, messages):
        """Noise of 3 cm and biases of 2 cm on 24 links leave about 2 cm and 2 degrees."""
        errors = self.errors(messages[:])
        cm, deg = errors.cm, abs(errors.deg)
        print(f"errors: {cm.mean():.1f} to {cm.max():.1f} cm, {deg.mean():.1f} to {deg.max():.1f}°")
        assert cm.mean() < 4
        assert cm.max() < 12
        assert deg.mean() < 4
        assert deg.max() < 15


def signal_twice(process, number):
    """Return its exit status. Under `ros2 launch`, Ctrl-C comes twice."""
    process.signal(number)
    time.sleep(0.01)
    process.signal(number)
    return process.child.wait(60)


def stamps_of(messages):
    return np.array([seconds(message.header.stamp) for message in messages[:]])


def message_of(ranges):
    message = RangeArray()
    set_ranges(message, ranges)
    return message
