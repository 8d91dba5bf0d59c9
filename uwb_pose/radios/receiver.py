"""The driver stage: serial ports in, stamped ranges out."""

import math
import os
import select
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.radios.channel import Channel
from uwb_pose.radios.known import AUTO, LINKTRACK, RADIOS
from uwb_pose.radios.linktrack.wiring import Wiring, name_devices
from uwb_pose.ranges import Ranges
from uwb_pose.settings import setting, validate
from uwb_pose.timeline.port_order import PortOrder

_RETRY = 0.25  # s between attempts to open a port
_HUNG_UP = select.POLLHUP | select.POLLERR | select.POLLNVAL
_LONGEST_WAIT = 3600.0  # s; poll() takes a C int of milliseconds


@dataclass(frozen=True)
class DriverSettings:
    baud: int = setting(
        LINKTRACK.bauds[0],
        "the devices' baud rate; unless it is given, the others are tried too",
        least=50,
        most=12_000_000,
    )
    radio: str = setting(
        AUTO,
        "the kind of radio; auto tells it from what it sends, and never writes to a port",
        choices=(AUTO, *RADIOS),
    )

    def __post_init__(self) -> None:
        validate(self)


class Receiver:
    """Reads every port from one thread. Only `wake` and `stop` may be called from another.

    `now` is the clock of the stamps. `dropped` counts ranges by reason. `tags` has each port's
    tag, for radios that name none. With `obey_baud`, no other rate is tried.
    """

    def __init__(
        self,
        ports: Sequence[str],
        layout: Layout | None = None,
        settings: DriverSettings = DriverSettings(),
        now: Callable[[], float] = time.time,
        *,
        tags: Sequence[int] = (),
        obey_baud: bool = False,
    ) -> None:
        if not ports:
            raise UwbPoseError("no serial port is named; give one, such as /dev/ttyUSB0")
        if len({os.path.realpath(name) for name in ports}) < len(ports):
            raise UwbPoseError(f"one port stands twice in {', '.join(ports)}; name each once")
        self.layout, self.stopped = layout, False
        self.dropped: Counter[str] = Counter()
        self.wiring = Wiring(layout, self.dropped)
        named, baud = RADIOS.get(settings.radio), settings.baud if obey_baud else None
        own = zip(ports, _port_tags(len(ports), tags, layout), strict=False)
        self.channels = [Channel(name, named, baud, tag) for name, tag in own]
        self._prompted = self.channels if named and named.start else []
        self._now = now
        self._order = PortOrder(now, self.dropped)
        self._open: dict[int, Channel] = {}
        self._retry_at = -math.inf
        # As a file object, so that a late `wake` cannot write to a reused descriptor.
        self._woken = os.fdopen(os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC), "r+b", 0)
        self._poller = select.poll()
        self._poller.register(self._woken, select.POLLIN)
        self._open_ports()

    def poll(self, timeout: float | None = None) -> list[Ranges]:
        """Wait for ranges, and return them in time order; or none, at the timeout or on `wake`."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            if time.monotonic() >= self._retry_at:
                self._open_ports()
            wait = min(deadline, self._retry_at) - time.monotonic()
            for channel in self._prompted:
                wait = min(wait, channel.prompt(self._now()))
            received: list[Ranges] = []
            woken = False
            for fd, event in self._poller.poll(min(max(wait, 0), _LONGEST_WAIT) * 1000):
                if fd in self._open:
                    received += self._read(self._open[fd], event)
                else:
                    self._woken.read(8)
                    woken = True
            received = self._order.arrange(received)
            if received or woken or time.monotonic() >= deadline:
                return received

    def wake(self) -> None:
        """Make the current or the next `poll` return. Safe in a signal handler."""
        with suppress(OSError, ValueError):
            os.eventfd_write(self._woken.fileno(), 1)

    def stop(self) -> None:
        """Wake whoever polls, and tell them through `stopped` to end."""
        self.stopped = True
        self.wake()

    def close(self) -> None:
        for channel in self.channels:
            channel.port.close()
        self._woken.close()

    def _open_ports(self) -> None:
        for channel in self.channels:
            if channel.port.fd < 0 and channel.port.open():
                channel.restart(self._now())
                self._open[channel.port.fd] = channel
                self._poller.register(channel.port.fd, select.POLLIN)
        waiting = len(self._open) < len(self.channels)
        self._retry_at = time.monotonic() + _RETRY if waiting else math.inf

    def _read(self, channel: Channel, event: int) -> list[Ranges]:
        read = channel.port.read(hung_up=bool(event & _HUNG_UP))
        data, arrival = read or b"", self._now()
        if read is None:
            self._poller.unregister(channel.port.fd)
            del self._open[channel.port.fd]
            channel.port.close()
            self._retry_at = min(self._retry_at, time.monotonic() + _RETRY)
        stamped = channel.feed(data, arrival, last=read is None)
        return [ranges for pair in stamped if (ranges := self.wiring.ranges(*pair)) is not None]


def _port_tags(count: int, given: Sequence[int], layout: Layout | None) -> Sequence[int]:
    """Return each port's tag: as given, or the layout's in order, and then further numbers."""
    known = list(layout.tags) if layout else []
    if not given:
        return [*known, *(max(known, default=-1) + 1 + extra for extra in range(count))]
    if not len(set(given)) == len(given) == count:
        raise UwbPoseError(
            f"the tags {', '.join(map(str, given))} do not suit {count} port{'s' * (count > 1)}; "
            "give each port a tag of its own, in their order"
        )
    if known and (strangers := name_devices(set(given) - set(known), ())):
        raise UwbPoseError(f"the layout lacks {strangers}; it has {name_devices(known, ())}")
    return given
