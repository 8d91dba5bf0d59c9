"""A port has one reader. The others here are real processes, on real pseudo-terminals."""

import errno
import os
import subprocess
import sys
import termios
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from support.command import uwb_pose
from support.device import collect, frame_bytes, layout_file, poll_until

from uwb_pose.diagnosis.health import DriverMonitor
from uwb_pose.radios.port import holders
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.virtual_device import VirtualDevice

pytestmark = pytest.mark.real_time

FRAME = frame_bytes([(0, 1, 2.5)])
ORDINARY = "os.geteuid() or os.seteuid(65534)"  # root passes every lock
OPEN = "fd = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)"
LIDAR = (
    f"{OPEN}; a = termios.tcgetattr(fd); a[3] |= termios.ECHO; a[4] = a[5] = termios.B115200; "
    "termios.tcsetattr(fd, termios.TCSANOW, a)"
)


def python(port, *lines):
    return [sys.executable, "-c", "\n".join(["import fcntl, os, sys, termios", *lines]), port]


@contextmanager
def other_program(port, *lines):
    """It has run the lines, and waits to be killed."""
    command = python(port, *lines, "print(flush=True); input()")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"\n"
            yield process
        finally:
            process.kill()


def ordinary_open(device):
    """Return the error number that another program of an ordinary user gets, or 0."""
    Path(device.name).chmod(0o666)
    lines = (ORDINARY, f"try: {OPEN}", "except OSError as error: sys.exit(error.errno)")
    return subprocess.run(python(device.name, *lines), timeout=60).returncode


@pytest.mark.parametrize("command", ["track", "record", "doctor"])
def test_every_command_names_the_holder_and_leaves_its_port_untouched(tmp_path, command):
    options = ["--layout", layout_file(tmp_path), "--duration", 1]
    options += ["-o", tmp_path / "out.csv"] * (command != "doctor")
    with VirtualDevice(tmp_path / "uwb") as device, other_program(device.name, LIDAR) as lidar:
        before = termios.tcgetattr(device.fd)
        done = uwb_pose(command, device.port, *options)
        assert termios.tcgetattr(device.fd) == before
    assert done.returncode == 1
    assert f"(process {lidar.pid})" in done.stdout + done.stderr


def test_the_driver_waits_for_a_holder_to_go():
    with VirtualDevice() as device, other_program(device.port, LIDAR) as lidar:
        receiver = Receiver([device.port])
        receiver.poll(0.3)
        assert f"(process {lidar.pid})" in receiver.channels[0].port.problem.cause
        assert termios.tcgetattr(device.fd)[4] == termios.B115200
        lidar.kill()
        lidar.wait()
        with closing(receiver):
            poll_until(receiver, lambda: receiver.channels[0].port.fd >= 0)
            device.write(FRAME)
            collect(receiver, 1)


def test_a_port_is_closed_to_others_for_as_long_as_it_is_open():
    with VirtualDevice() as device:
        with closing(Receiver([device.port])):
            assert ordinary_open(device) == errno.EBUSY
        assert ordinary_open(device) == 0


def test_the_program_that_plays_a_pseudo_terminal_is_no_reader_of_it(tmp_path):
    play = "device, host = os.openpty(); os.symlink(os.ttyname(host), sys.argv[1] + '.own')"
    with (
        VirtualDevice(tmp_path / "uwb") as device,
        other_program(device.port, play, OPEN) as other,
    ):
        assert holders(f"{device.port}.own") == []
        assert [f"(process {other.pid})" in name for name in holders(device.port)] == [True]


def test_a_killed_reader_does_not_leave_the_virtual_device_locked():
    simulate = (
        "from uwb_pose.simulation.virtual_device import VirtualDevice",
        ORDINARY,
        "lower, device = VirtualDevice(), VirtualDevice()",
        "lower.unplug()",
        "while print(device.name, flush=True) or input(): device.write(b'x')",
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(python("", *simulate), **pipes) as process:

        def cycle():
            print("go", file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        try:
            name = process.stdout.readline().strip()
            with other_program(name, OPEN, "fcntl.ioctl(fd, termios.TIOCEXCL)"):
                cycle()
            renewed = cycle()
            assert subprocess.run(python(renewed, ORDINARY, OPEN), timeout=60).returncode == 0
            assert int(Path(renewed).name) >= int(Path(name).name)  # equal, if nobody took it
        finally:
            process.kill()


def test_an_empty_read_is_no_unplug():
    with VirtualDevice() as device, closing(Receiver([device.port])) as receiver:
        port = receiver.channels[0].port
        assert port.read(hung_up=False) == b""
        assert port.empty_reads == 1
        device.write(FRAME)
        collect(receiver, 1)
        device.unplug()
        receiver.poll(0.1)
        assert port.fd < 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can open a locked port")
def test_root_that_reads_along_is_named_and_the_port_stays_open():
    now = [0.0]
    with VirtualDevice() as device, closing(Receiver([device.port])) as receiver:
        monitor, port = DriverMonitor(receiver, lambda: now[0]), receiver.channels[0].port
        device.write(FRAME * 50)
        collect(receiver, 50)
        now[0] += 3
        assert monitor.check() == []
        steal = "print(flush=True)\nwhile True: os.read(fd, 4096)"
        with other_program(device.port, OPEN, steal) as thief:
            for _ in range(30):
                device.write(FRAME)
                receiver.poll(0.005)
                assert port.fd >= 0
            now[0] += 3
            (problem,) = monitor.check()
            assert f"(process {thief.pid})" in problem.cause
        device.write(FRAME * 50)
        collect(receiver, 50)
        now[0] += 3
        assert monitor.check() == []
