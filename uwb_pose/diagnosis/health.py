"""The driver's and the links' monitors together, for a command that reads ports itself."""

from __future__ import annotations

import time
from collections.abc import Callable

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.driver_monitor import DriverMonitor
from uwb_pose.diagnosis.link_monitor import LinkMonitor
from uwb_pose.errors import Problem
from uwb_pose.radios.receiver import Receiver

_SYMPTOMS = ("no_ranges", "silent_tag", "silent_anchor")


class Health:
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
