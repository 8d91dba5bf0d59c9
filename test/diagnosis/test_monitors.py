from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.device import frame_bytes
from support.room import room

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.diagnosis.health import DriverMonitor
from uwb_pose.diagnosis.link_monitor import LinkMonitor
from uwb_pose.diagnosis.throttle import Throttle
from uwb_pose.errors import Problem
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.virtual_device import VirtualDevice

CLEAN = Drive(room(), DriveSettings(outliers=0, dropouts=0))


def test_the_driver_reports_its_rate_failures_and_voltage():
    good, now = frame_bytes([(0, 1, 2.0)]), [0.0]
    with VirtualDevice() as device, closing(Receiver([device.port])) as receiver:
        monitor = DriverMonitor(receiver, lambda: now[0])
        device.write(good * 10 + good[:-1] + b"\0" + good * 20)
        while receiver.channels[0].frames < 30:
            receiver.poll(1)
        now[0] = 3.0
        assert monitor.check() == []
    assert monitor.values() == {
        f"{device.port} frame rate": "10.0 Hz",
        f"{device.port} checksum failures": "1",
        f"{device.port} supply voltage": "5.00 V",
    }


def test_each_link_reports_its_rate_and_rejections():
    corrector = RangeCorrector(room())
    monitor = LinkMonitor(room(), corrector)
    for cycle, ranges in enumerate(CLEAN.ranges(4)):
        ranges.range[0] += 3 * (cycle % 20 == 15)
        monitor.observe(ranges)
        corrector.correct(ranges)
    monitor.check()
    values = monitor.values()
    assert values["tag 0, anchor 0"] == f"ok, {ranges.range[0]:.2f} m, 50.0 Hz, 5.0% rejected"
    assert int(values["rejected: outlier"]) >= 10


def test_silence_is_reported_and_forgotten_when_ranges_return_from_an_earlier_time():
    now = [0.0]
    monitor = LinkMonitor(room(), now=lambda: now[0])
    for _ in range(2):
        for ranges in CLEAN.ranges(3):
            monitor.observe(ranges)
        assert monitor.check() == []
        now[0] += 3
        assert [problem.code for problem in monitor.check()] == ["no_ranges"]


def watch(batches, change, layout=room()):  # noqa: B008
    """Return the problems of every check, as `change` makes messages of each cycle."""
    now, found = [0.0], []
    monitor = LinkMonitor(layout, settings=CorrectorSettings(rate=50), now=lambda: now[0])
    for cycle, ranges in enumerate(batches):
        now[0] = ranges.time
        for message in change(ranges):
            monitor.observe(message)
        if cycle % 25 == 24:
            found += monitor.check()
    return found, monitor


def test_a_radio_that_sends_four_ranges_at_a_time_is_not_the_nearest_four():
    def in_fours(ranges):
        parts = np.split(np.argsort(ranges.tag, kind="stable"), 6)
        return [ranges.select(rows[ranges.anchor[rows] != 7]) for rows in parts]

    found, monitor = watch(CLEAN.ranges(3), in_fours)
    assert [problem.cause for problem in found] == ["no ranges from anchor 7"]
    assert monitor.notes == []


@pytest.mark.parametrize("known", [True, False], ids=["layout", "no layout"])
@pytest.mark.parametrize("singly", [True, False], ids=["one range at a time", "whole cycles"])
@pytest.mark.parametrize("anchors", [(0, 2, 4, 6), (0, 1, 2, 4, 6)])
def test_an_anchor_that_falls_silent_is_named(anchors, singly, known):
    def messages(ranges):
        left = ranges.select((ranges.anchor != 4) | (ranges.time < 1))
        return [left.select([row]) for row in range(len(left))] if singly else [left]

    layout = room(anchors={i: room().anchors[i] for i in anchors}, tags={0: [0, 0, 0.3]})
    found, _ = watch(Drive(layout).ranges(5), messages, layout if known else None)
    assert {problem.cause for problem in found} == {"no ranges from anchor 4"}


@pytest.mark.parametrize(
    "offset",
    [lambda tag, _: 9 * (tag == 1), lambda tag, _: -9 * (tag == 1), lambda _, t: 60 * (1 < t < 3)],
    ids=["ahead", "behind", "jumps"],
)
def test_a_wrong_clock_hides_no_fault_and_makes_none(offset):
    def by_tag(ranges):
        for tag in range(3):
            own = ranges.select((ranges.tag == tag) & (ranges.anchor != 7))
            yield replace(own, time=ranges.time + offset(tag, ranges.time))

    found, monitor = watch(CLEAN.ranges(4), by_tag)
    assert [problem.cause for problem in found] == ["no ranges from anchor 7"] * 3
    assert monitor.links[1, 0].rate == pytest.approx(50)


def test_a_lasting_problem_is_said_once_a_period():
    now = [0.0]
    throttle = Throttle(10, lambda: now[0])
    first, second, other = Problem("a", "1", ""), Problem("a", "2", ""), Problem("b", "", "")
    assert throttle.due([first, second]) == [first, second]
    now[0] = 9
    assert throttle.due([first, other]) == [other]
    now[0] = 10
    assert throttle.due([first, other]) == [first]
