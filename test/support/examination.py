"""The doctor's examination of a virtual radio.

The bytes cross real pseudo-terminals; only the clock is the test's, so that it need not wait.
"""

from contextlib import closing

import numpy as np

from support.device import Radio, deliver
from support.room import TAGS, room
from uwb_pose.analysis.examination import Examination
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive, DriveSettings


class Bench:
    """A radio built for one layout, examined with another."""

    def __init__(self, folder):
        self.folder, self.time = folder, 0.0
        self.ever = set()  # the codes of every check

    def examine(self, batches=None, *, real=None, layout="real", frame="anchor_frame0", **options):
        real = real or room()
        layout = real if layout == "real" else layout
        batches = drive(real) if batches is None else batches
        distort, now = options.pop("distort", None), lambda: self.time
        with (
            Radio(real, self.folder, frame, every_range=False) as radio,
            closing(Receiver(radio.ports, layout, now=now)) as receiver,
        ):
            self.examination = Examination(receiver, now=now, **options)
            start, check_at, sent = None, 0.0, []
            radio.distort = lambda _, data: sent.append(distort(data) if distort else data) or b""
            for ranges in batches:
                start = ranges.time if start is None else start
                self.time = ranges.time = ranges.time - start
                radio.send(ranges)
                for port, data in enumerate(sent):
                    for received in deliver(radio.devices[port], receiver, port, data):
                        self.examination.observe(received)
                sent.clear()
                if self.time >= check_at:
                    check_at += 0.25
                    problems = self.examination.check()
                    self.ever |= {problem.code for problem in problems}
        return {problem.code: str(problem) for problem in problems}


def drive(layout=None, seconds=5, rate=10, **settings):
    return Drive(layout or room(), DriveSettings(rate=rate, **settings)).ranges(seconds)


def without(condition):
    return (ranges.select(~condition(ranges)) for ranges in drive(seconds=6))


def beyond_four(ranges):
    fourth = {tag: np.sort(ranges.range[ranges.tag == tag])[3] for tag in TAGS}
    return ranges.range > [fourth[tag] for tag in ranges.tag.tolist()]
