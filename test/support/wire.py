"""A virtual radio and a receiver on real pseudo-terminals, with a clock that the test sets."""

from support.device import Radio, deliver, wait_until
from uwb_pose.radios.receiver import Receiver


class Wire:
    def __init__(self, real, folder, name, **options):
        self.time = 0.0
        self.distort = lambda data: data
        self.radio = Radio(real, folder, "node_frame3" if name == "linktrack" else name)
        options = {"layout": real, **options}
        self.receiver = Receiver(self.radio.ports, now=lambda: self.time, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.receiver.close()
        self.radio.__exit__()

    def deliver(self, port, data):
        """Return the ranges that these bytes give."""
        return deliver(self.radio.devices[port], self.receiver, port, data)

    def play(self, batches):
        received = []
        for ranges in batches:
            self.time = ranges.time
            for port, data in enumerate(self.radio.firmware.frames(ranges)):
                received += self.deliver(port, self.distort(data))
        return received

    def replug(self):
        for change, is_open in ((self.radio.unplug, False), (self.radio.replug, True)):
            change()
            wait_until(lambda is_open=is_open: self._ports_are(is_open))

    def _ports_are(self, is_open):
        self.receiver.poll(0)
        return all((channel.port.fd >= 0) == is_open for channel in self.receiver.channels)
