"""Play ranges through virtual devices, in real time."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from uwb_pose.layout import Layout
from uwb_pose.radios.known import LINKTRACK
from uwb_pose.radios.radio import Radio, TextRadio
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.firmware import DEFAULT_FRAME, Firmware, TextFirmware
from uwb_pose.simulation.virtual_device import VirtualDevice

_LOOK = 0.05  # s between looks for a reader, or for the order to stop
_SETTLE = 0.3  # s; a reader empties a port that it opens, and loses what a closed one still held


class Player:
    """Several ports are linked as `link` with the device's id appended."""

    def __init__(
        self,
        layout: Layout,
        frame: str = DEFAULT_FRAME,
        link: Path | None = None,
        radio: Radio = LINKTRACK,
    ) -> None:
        self._firmware = (
            TextFirmware(layout, radio) if isinstance(radio, TextRadio) else Firmware(layout, frame)
        )
        self._stopped = False
        ids = self._firmware.devices
        links = [Path(f"{link}{device}") if link and len(ids) > 1 else link for device in ids]
        with ExitStack() as stack:
            self.devices = [stack.enter_context(VirtualDevice(own)) for own in links]
            self.close = stack.pop_all().close
        self.ports = [device.port for device in self.devices]

    def wait_for_reader(self, timeout: float) -> None:
        """Return once a port is open, so that the start of a recording is not lost."""
        deadline = time.monotonic() + timeout
        while not any(device.connected for device in self.devices):
            if self._sleep(_LOOK) or time.monotonic() >= deadline:
                return
        self._sleep(_SETTLE)

    def play(self, batches: Iterable[Ranges]) -> Iterator[tuple[float, float]]:
        """Send each batch when it is due. Yield its time from the first, and that as host time."""
        first = None
        elapsed = start = epoch = 0.0
        for ranges in batches:
            if first is None:
                first, start, epoch = ranges.time, time.monotonic(), time.time()
            elapsed = max(elapsed, ranges.time - first)
            if self._sleep(start + elapsed - time.monotonic()):
                return
            self.send(replace(ranges, time=elapsed))
            yield elapsed, epoch + elapsed
        self._sleep(_SETTLE)

    def send(self, ranges: Ranges) -> None:
        """Send one batch now. Its time is the devices' clock."""
        for device, frame in zip(self.devices, self._firmware.frames(ranges), strict=True):
            device.write(frame)

    def stop(self) -> None:
        """End the playing. Safe in a signal handler, which setting an Event is not."""
        self._stopped = True

    def _sleep(self, seconds: float) -> bool:
        """Return whether `stop` has been called."""
        end = time.monotonic() + seconds
        while not self._stopped and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _LOOK))
        return self._stopped
