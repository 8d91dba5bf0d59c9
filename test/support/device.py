"""A virtual LinkTrack that tests can script."""

import math
import select
import threading
import time
from contextlib import contextmanager

import numpy as np

from support.room import write_layout
from uwb_pose.radios.known import RADIOS
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.encoder import encode
from uwb_pose.radios.linktrack.protocol import Frame
from uwb_pose.ranges import Ranges
from uwb_pose.simulation.firmware import DEFAULT_FRAME, Firmware, TextFirmware
from uwb_pose.simulation.virtual_device import VirtualDevice


def links(rows, time=0.0):
    """Ranges from rows of tag, anchor and metres."""
    tag, anchor, distance = np.array(rows, dtype=float).reshape(-1, 3).T
    return Ranges(time, tag.astype(np.int64), anchor.astype(np.int64), distance)


def rows_of(ranges):
    return sorted(
        zip(ranges.tag.tolist(), ranges.anchor.tolist(), ranges.range.tolist(), strict=True)
    )


def nearest_four(rows):
    """The rows that Node_Frame4 carries."""
    return [row for row in rows if sum(t == row[0] and d < row[2] for t, _, d in rows) < 4]


def frame_bytes(rows=(), kind=protocol.NODE_FRAME4, ms=0, role=protocol.TAG, **fields):
    """One frame. The sender is the first row's tag unless `device` says otherwise."""
    ranges = links(rows) if kind in protocol.RANGE_KINDS else None
    fields = {"device": rows[0][0] if rows else 0, "local": ms, "system": ms, **fields}
    return encode(Frame(kind, role, voltage=5.0, ranges=ranges, **fields))


def corrupt(data, rng, fraction=1e-3):
    """Give about `fraction` of the bytes another value."""
    array = np.frombuffer(data, np.uint8).copy()
    hit = rng.random(len(array)) < fraction
    array[hit] ^= rng.integers(1, 256, hit.sum(), dtype=np.uint8)
    return array.tobytes()


def wait_until(condition, timeout=30.0):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def collect(receiver, count):
    """Poll until `count` ranges have come."""
    received, deadline = [], time.monotonic() + 30
    while sum(map(len, received)) < count:
        assert time.monotonic() < deadline
        received += receiver.poll(1)
    return received


def poll_until(receiver, condition):
    """Keep the receiver going, and drop what it gives."""
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        receiver.poll(0.01)


def layout_file(folder):
    """The made-up room as a file."""
    write_layout(folder / "layout.yaml")
    return folder / "layout.yaml"


def send_all(device, data, timeout=30.0):
    """Write every byte, waiting for the reader where a real device would drop some."""
    deadline = time.monotonic() + timeout
    while data := data[device.write(data) :]:
        assert time.monotonic() < deadline, "nobody reads the port"
        time.sleep(0.001)


def deliver(device, receiver, port, data):
    """Return the ranges that these bytes give, as soon as the receiver has read them all."""
    channel, received = receiver.channels[port], []
    expected = channel.bytes + len(data)
    send_all(device, data)
    while channel.bytes < expected:
        assert select.select([channel.port.fd], [], [], 30)[0], "the bytes are lost"
        received += receiver.poll(0)
    return received


class Radio:
    """The devices of a layout, each behind a link in `folder`.

    `send` writes one cycle now, and `playing` writes cycles in real time from a thread. Faults:
    `unplug`, `replug`, `reboot`, and `distort`, a function of (device, bytes) that gives bytes.
    Unlike a device's, its Node_Frame4 holds every anchor, unless `every_range` is off.
    `frame` may name a text radio instead.
    """

    def __init__(self, layout, folder, frame=DEFAULT_FRAME, *, every_range=True):
        if frame in RADIOS:
            self.firmware = TextFirmware(layout, RADIOS[frame])
        else:
            self.firmware = Firmware(layout, frame, every_range=every_range)
        self.devices = [VirtualDevice(folder / f"uwb{device}") for device in self.firmware.devices]
        self.ports = [device.port for device in self.devices]
        self.distort = lambda device, data: data
        self.sent = []  # (host time when it was due, the ranges)
        self._lock = threading.Lock()
        self._booted = self._last = 0.0
        self._spares = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for device in self.devices + self._spares:
            device.unplug()

    def send(self, ranges, *, lossless=False):
        """The ranges' time is the device clock. `lossless` waits for a slow reader."""
        with self._lock:
            self._last = ranges.time
            timed = ranges.select(slice(None))
            timed.time -= self._booted
            for device, data in zip(self.devices, self.firmware.frames(timed), strict=True):
                (send_all if lossless else VirtualDevice.write)(device, self.distort(device, data))

    def play(self, batches, stop=None, *, lossless=False, latest=math.inf):
        """Send each cycle when it is due, but none that is overdue by more than `latest` s."""
        stop, start = stop or threading.Event(), None
        for ranges in batches:
            start = time.time() - ranges.time if start is None else start
            if stop.wait(start + ranges.time - time.time()):
                return
            if time.time() < start + ranges.time + latest or not self.sent:
                self.sent.append((start + ranges.time, ranges))
                self.send(ranges, lossless=lossless)

    @contextmanager
    def playing(self, batches, latest=math.inf):
        stop = threading.Event()
        thread = threading.Thread(target=self.play, args=(batches, stop), kwargs={"latest": latest})
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()

    def unplug(self):
        with self._lock:
            for device in self.devices:
                device.unplug()

    def replug(self):
        """Come back under other names behind the same links."""
        with self._lock:
            for device in self.devices:
                before = device.name
                self._spares.append(VirtualDevice())  # takes the old name, if it is free
                device.plug()
                if device.name == before:
                    device.plug()

    def reboot(self):
        """Set the device clocks back to where they began."""
        with self._lock:
            self._booted = self._last
