"""A virtual radio and a receiver on real pseudo-terminals, with a clock that the test sets."""

from support.device import Radio, deliver, poll_until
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
        ports = [channel.port for channel in self.receiver.channels]
        self.radio.unplug()
        poll_until(self.receiver, lambda: all(port.fd < 0 for port in ports))
        self.radio.replug()
        poll_until(self.receiver, lambda: all(port.fd >= 0 for port in ports))
