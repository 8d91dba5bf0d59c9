"""The health of the driver stage, alone and with the links'. It costs nothing a frame."""

import time
from collections.abc import Callable

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.ids import check_ids
from uwb_pose.diagnosis.link_monitor import LinkMonitor
from uwb_pose.diagnosis.port_monitor import WINDOW, PortMonitor
from uwb_pose.errors import Problem
from uwb_pose.radios.receiver import Receiver

_SYMPTOMS = ("no_ranges", "silent_tag", "silent_anchor")


class DriverMonitor:
    """Call `check` about once a second, from the thread that polls or with it held off."""

    def __init__(self, receiver: Receiver, now: Callable[[], float] = time.monotonic) -> None:
        self._receiver, self._now = receiver, now
        self._start = now()
        self.ports = [PortMonitor(channel, self._start) for channel in receiver.channels]

    def check(self) -> list[Problem]:
        """Return what is wrong now."""
        now = self._now()
        problems = [problem for port in self.ports for problem in port.check(now)]
        if now - self._start >= WINDOW:
            frames = {port.channel.port.name: port.frames for port in self.ports}
            problems += check_ids(frames, self._receiver.wiring, self._receiver.layout)
        return problems

    def values(self) -> dict[str, str]:
        """Return the figures as of the last check."""
        values = {}
        for port in self.ports:
            name, voltage = port.channel.port.name, port.voltage
            values[f"{name} frame rate"] = f"{port.frame_rate:.1f} Hz"
            values[f"{name} checksum failures"] = str(port.channel.failures)
            if port.channel.skipped:
                values[f"{name} other lines"] = str(port.channel.skipped)
            values[f"{name} supply voltage"] = f"{voltage:.2f} V" if voltage else "unknown"
        dropped = dict(self._receiver.dropped)
        return values | {f"dropped: {reason}": str(count) for reason, count in dropped.items()}


class Health:
    """Both monitors, for a command that reads ports itself."""

    def __init__(
        self,
        receiver: Receiver,
        corrector: RangeCorrector | None = None,
        settings: CorrectorSettings | None = None,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.driver = DriverMonitor(receiver, now)
        self.links = LinkMonitor(receiver.layout, corrector, settings, now)
        self.observe = self.links.observe

    def check(self) -> list[Problem]:
        """Return what is wrong now. Missing ranges go unsaid when the driver can say why."""
        causes = self.driver.check()
        radios = [port.channel.radio for port in self.driver.ports]
        self.links.every_anchor |= all(radio and not radio.nearest for radio in radios)
        explained = any(problem.code != "device_error" for problem in causes)
        return causes + [p for p in self.links.check() if not (explained and p.code in _SYMPTOMS)]
