"""The command itself, and the causes that lie in the port. The rest are in diagnosis/."""

import os
import subprocess
import sys
import termios
from contextlib import closing, suppress

import pytest
from support.command import UWB_POSE, hurried_port, uwb_pose_process
from support.device import Radio, frame_bytes, layout_file, wait_until
from support.room import room

from uwb_pose.cli.main import main
from uwb_pose.radios.port import candidates
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive
from uwb_pose.simulation.virtual_device import VirtualDevice

pytestmark = pytest.mark.real_time

NOBODY = 65534


def doctor(capsys, *args):
    assert main(["doctor", *map(str, args)]) == 1
    return capsys.readouterr().out


def test_a_healthy_radio_gives_a_live_table_and_no_problem(tmp_path):
    screen, terminal = os.openpty()
    command = [*UWB_POSE, "doctor", tmp_path / "uwb0", "--layout", layout_file(tmp_path)]
    command += ["--duration", "1"]  # which becomes the shortest that gives a verdict
    output = b""
    with (
        Radio(room(), tmp_path, every_range=False) as radio,
        radio.playing(Drive(room()).ranges()),
        subprocess.Popen(command, stdout=terminal) as process,
    ):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", 0) as stream:
            while chunk := stream.read(4096):
                output += chunk
    *earlier, last = output.decode().split("\x1b[J")
    assert process.returncode == 0, last
    assert len(earlier) > 1
    for words in (
        "Node_Frame4",
        "4.95 V",
        "tag 2",
        "anchor 7",
        "pose: x ",
        "note: ",
        "no problem found",
    ):
        assert words in last


def test_no_port_is_opened_unless_it_is_named(capsys):
    assert "USB serial port" in doctor(capsys)


def test_a_missing_port_comes_with_the_candidates(capsys, tmp_path):
    output = doctor(capsys, tmp_path / "ttyUSB9")
    assert f"there is no port {tmp_path}/ttyUSB9" in output
    assert candidates() in output


def test_candidates_are_listed_without_being_opened(tmp_path):
    names = ["ttyACM0", "ttyCH343USB0", "ttyUSB1"]
    for name in (*names, "tty1"):
        os.mkfifo(tmp_path / name)  # opening one of these would block for ever
    assert candidates(tmp_path).endswith(", ".join(f"{tmp_path}/{name}" for name in names))


@pytest.mark.parametrize("ports", [[], ["ttyUSB9"]])
@pytest.mark.parametrize(
    ("ids", "tty", "blamed"),
    [("10c4:ea60", "", True), ("10c4:ea60", "ttyUSB0", False), ("046d:c52b", "", False)],
)
def test_brltty_is_named_for_a_cp210x_with_no_port(
    capsys, tmp_path, monkeypatch, ports, ids, tty, blamed
):
    (tmp_path / "1-2/1-2:1.0" / tty).mkdir(parents=True)  # as the kernel lists it
    for name, value in zip(("idVendor", "idProduct"), ids.split(":"), strict=True):
        (tmp_path / "1-2" / name).write_text(value + "\n")
    monkeypatch.setattr("uwb_pose.radios.port._USB_DEVICES", tmp_path)
    output = doctor(capsys, *(tmp_path / name for name in ports))
    assert ("apt remove brltty" in output) == blamed


def test_a_file_is_no_port(capsys, tmp_path):
    assert "is not a serial port" in doctor(capsys, layout_file(tmp_path))


def test_no_permission_names_the_group():
    # Root may open anything, so the child gives that up once it has imported what it needs.
    script = (
        "import os, sys, uwb_pose.cli.doctor; from uwb_pose.cli.main import main\n"
        "main(['doctor'])\n"
        f"if os.geteuid() == 0: os.seteuid({NOBODY})\n"
        "sys.exit(main(['doctor', sys.argv[1]]))"
    )
    with VirtualDevice() as device:
        os.chmod(device.port, 0)  # noqa: PTH101
        command = [sys.executable, "-c", script, device.port]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert "no permission" in result.stdout
    assert "usermod -aG dialout" in result.stdout


def test_a_port_that_the_driver_has_locked_is_in_use():
    with VirtualDevice() as device, closing(Receiver([device.port])):
        result = uwb_pose_process("doctor", device.port)
    assert result.returncode == 1
    assert "is in use" in result.stdout


def test_a_reader_that_takes_no_lock_is_named_and_left_alone(capsys):
    with (
        VirtualDevice() as device,
        subprocess.Popen(["cat", device.port], stderr=subprocess.DEVNULL) as reader,
    ):
        try:
            wait_until(lambda: device.connected)
            before = termios.tcgetattr(device.fd)
            assert f"in use by cat (process {reader.pid})" in doctor(capsys, device.port)
            assert termios.tcgetattr(device.fd) == before
        finally:
            reader.kill()


@pytest.mark.parametrize(
    ("speed", "words"), [(termios.B460800, "use `--baud 460800`"), (None, "at any baud rate")]
)
def test_the_right_baud_rate_is_found(capsys, speed, words):
    def uart(device, ms):
        """Frames come through only at the device's own speed."""
        if termios.tcgetattr(device.fd)[4] == speed:
            return frame_bytes([(0, 1, 2.0)], ms=ms)
        return bytes(range(0, 256, 2)) * 24

    with hurried_port(uart) as port:
        assert words in doctor(capsys, port, "--duration", 1, "--baud", 921600)
