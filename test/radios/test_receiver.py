"""The driver stage on real pseudo-terminals."""

import os
import select
import termios
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from support.device import (
    Radio,
    collect,
    corrupt,
    deliver,
    frame_bytes,
    nearest_four,
    poll_until,
    rows_of,
    send_all,
)
from support.room import ranges_at, room

from uwb_pose.errors import UwbPoseError
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive
from uwb_pose.simulation.firmware import FRAMES
from uwb_pose.simulation.virtual_device import VirtualDevice

pytestmark = pytest.mark.real_time

ROWS = [(0, 1, 2.5)]


class Clock:
    time = 1000.0

    def __call__(self):
        return self.time


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("swap_roles", [False, True])
def test_every_frame_and_wiring_gives_the_layouts_links(tmp_path, frame, swap_roles):
    layout = room(swap_roles=swap_roles)
    sent = ranges_at(layout, 3.0, 2.0, 0.5)
    expected = rows_of(sent)
    if frame == "node_frame4" and not swap_roles:
        expected = nearest_four(expected)
    with (
        Radio(layout, tmp_path, frame, every_range=False) as radio,
        closing(Receiver(radio.ports, layout)) as receiver,
    ):
        radio.send(sent)
        rows = sorted(row for ranges in collect(receiver, len(expected)) for row in rows_of(ranges))
    np.testing.assert_allclose(rows, expected, atol=0.005 if "anchor" in frame else 0.0005)


def test_nothing_is_written_to_the_port_not_even_an_echo():
    device, host = os.openpty()
    assert termios.tcgetattr(host)[3] & termios.ECHO
    with closing(Receiver([os.ttyname(host)])) as receiver:
        os.write(device, bytes(range(256)) + frame_bytes(ROWS) * 2)
        collect(receiver, 2)
    assert select.select([device], [], [], 0.2)[0] == []
    os.close(device)
    os.close(host)


def test_a_missing_port_is_waited_for(tmp_path):
    with closing(Receiver([str(tmp_path / "uwb0")])) as receiver:
        assert receiver.poll(0.05) == []
        assert receiver.channels[0].port.problem.code == "no_port"
        with Radio(room(), tmp_path) as radio, radio.playing(Drive(room()).ranges()):
            collect(receiver, 1)
        assert receiver.channels[0].port.problem is None


def test_a_port_comes_back_under_another_name_behind_its_link(tmp_path):
    clock, sent = Clock(), ranges_at(room(), 3.0, 2.0, 0.5, time=60.0)
    with Radio(room(), tmp_path) as radio, closing(Receiver(radio.ports, now=clock)) as receiver:
        port, name = receiver.channels[0].port, radio.devices[0].name
        radio.send(sent)
        (before,) = collect(receiver, len(sent))
        radio.unplug()
        poll_until(receiver, lambda: port.problem)
        assert port.problem.code == "no_port"
        radio.reboot()
        radio.replug()
        clock.time += 5
        poll_until(receiver, lambda: port.fd >= 0)
        radio.send(sent)
        (after,) = collect(receiver, len(sent))
    assert radio.devices[0].name != name
    assert (before.time, after.time) == (1000, 1005)


def test_a_port_in_use_is_left_to_its_reader_and_taken_when_free():
    with VirtualDevice() as device:
        first = Receiver([device.port])
        with closing(Receiver([device.port])) as second:
            assert second.channels[0].port.problem.code == "port_in_use"
            device.write(frame_bytes(ROWS))
            assert second.poll(0.3) == []
            collect(first, 1)
            first.close()
            poll_until(second, lambda: second.channels[0].port.fd >= 0)
            device.write(frame_bytes(ROWS))
            collect(second, 1)


@pytest.mark.parametrize("frame", ["anchor_frame0", "node_frame3"])
def test_stamps_stay_true_through_corruption_and_a_reboot(tmp_path, frame):
    rng, clock, stamps = np.random.default_rng(3), Clock(), []
    with (
        Radio(room(), tmp_path, frame) as radio,
        closing(Receiver(radio.ports, room(), now=clock)) as receiver,
    ):
        for cycle, ranges in enumerate(Drive(room()).ranges(20)):
            clock.time = 1000 + ranges.time
            ranges.time -= 10 * (cycle >= 500)
            for port, data in enumerate(radio.firmware.frames(ranges)):
                for received in deliver(radio.devices[port], receiver, port, corrupt(data, rng)):
                    assert received.time <= clock.time
                    stamps.append(received.time)
    cycles = (np.array(stamps) - 1000) * 50
    assert len(stamps) > 880 * len(radio.ports)
    assert (np.diff(stamps) >= 0).all()
    assert np.abs(cycles - cycles.round()).max() < 0.1


def test_a_port_that_lags_does_not_turn_the_stamps_back():
    clock = Clock()
    with (
        VirtualDevice() as quick,
        VirtualDevice() as slow,
        closing(Receiver([quick.port, slow.port], now=clock)) as receiver,
    ):
        slow.write(frame_bytes(ROWS, ms=0))
        collect(receiver, 1)
        clock.time += 0.5
        quick.write(frame_bytes(ROWS, ms=9000))
        collect(receiver, 1)
        slow.write(frame_bytes(ROWS, ms=100) + frame_bytes(ROWS, ms=490))
        assert [ranges.time for ranges in collect(receiver, 1)] == [1000.5]
        assert receiver.dropped == {"late": 1}


def test_stamps_follow_a_host_clock_that_is_set_far_back():
    clock = Clock()
    with VirtualDevice() as device, closing(Receiver([device.port], now=clock)) as receiver:
        for ms, clock.time in ((0, 1000.0), (20, 5.0)):
            send_all(device, frame_bytes(ROWS, ms=ms))
            assert collect(receiver, 1)[0].time == clock.time


def test_an_idle_port_is_waited_on_until_wake():
    with VirtualDevice() as device, closing(Receiver([device.port])) as receiver:
        waker, start = threading.Timer(0.3, receiver.wake), time.monotonic()
        waker.start()
        assert receiver.poll() == []
        assert time.monotonic() - start >= 0.29
        waker.join()


def test_one_port_under_two_names_is_refused(tmp_path):
    with VirtualDevice(tmp_path / "uwb") as device, pytest.raises(UwbPoseError, match="twice"):
        Receiver([device.port, device.name])
