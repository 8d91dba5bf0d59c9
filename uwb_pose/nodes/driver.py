"""The driver node: serial ports in, uwb/ranges_raw out."""

import time
from contextlib import closing
from functools import partial
from typing import Any

from uwb_pose.diagnosis.health import DriverMonitor
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.formats.text.numbers import parse_device_id
from uwb_pose.nodes.range_topics import RAW_TOPIC, RangeOutput
from uwb_pose.nodes.stage import REPORT_PERIOD, StageNode, Status, Work
from uwb_pose.radios.receiver import DriverSettings, Receiver
from uwb_pose.timeline.period import SILENCE

_LOOK = 0.05  # s between looks at a simulated clock that has not started
_NO_CLOCK = Problem(
    "no_clock",
    "use_sim_time is set, but nothing comes on /clock",
    "start the simulator, or unset use_sim_time",
)


def _tags(value: object) -> list[int]:
    """Read a list, one id, or ids with commas between."""
    words = str(value).strip("[]").replace("'", "").split(",") if value not in (None, "") else []
    try:
        return [parse_device_id(word) for word in words]
    except ValueError as error:
        raise UwbPoseError(f"tags is {value!r}: {error}") from None


class DriverNode(StageNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("uwb_driver", **options)
        settings = self.parameters.settings(DriverSettings)
        ports = self.parameters.names("ports", "the serial ports", "ports, such as /dev/ttyUSB0")
        tags = _tags(self.parameters.value("tags", "", "each port's tag, if its radio names none"))
        obey = self.parameters.is_given("baud")
        self._open = partial(
            Receiver, ports, settings=settings, now=self.now, tags=tags, obey_baud=obey
        )
        self._receiver = self._open(self.parameters.optional_layout())
        self.on_reload(self._reload)
        self._output = RangeOutput(self, RAW_TOPIC, self.hand_on)
        self._status = Status(False, [], {})
        self.jobs.append(self._work)

    def check(self) -> Status:
        return self._status

    def _work(self, patience: float) -> Work:
        complain_at = time.monotonic() + SILENCE
        while not self.now():  # simulated time reads 0 until /clock speaks, and that is no stamp
            if time.monotonic() > complain_at:
                self._status = Status(False, [_NO_CLOCK], {})
            self.wait(min(patience, _LOOK))
            yield
        while True:
            with closing(self._receiver) as receiver:
                yield from self._read(receiver, patience)

    def wake(self) -> None:
        self._receiver.wake()

    def _reload(self) -> None:
        """Other places are nothing to the driver. Other devices take a new start."""
        layout, old = self.parameters.optional_layout(), self._receiver
        devices = [it and ([*it.anchors], [*it.tags], it.swap_roles) for it in (layout, old.layout)]
        if devices[0] != devices[1]:
            self._receiver = self._open(layout)
            old.wake()

    def _read(self, receiver: Receiver, patience: float) -> Work:
        monitor, check_at = DriverMonitor(receiver, time.monotonic), 0.0
        while receiver is self._receiver:
            for ranges in receiver.poll(min(patience, REPORT_PERIOD)):
                if ranges.time > 0:  # else it is from before a simulation began
                    self._output.send(ranges)
            # Only this thread may look at the receiver, and just after a frame it has time to.
            if (now := time.monotonic()) >= check_at:
                check_at = now + REPORT_PERIOD
                self._status = Status(self._output.is_flowing, monitor.check(), monitor.values())
            yield
