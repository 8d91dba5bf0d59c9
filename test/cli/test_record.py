import signal
import subprocess
from contextlib import closing

import numpy as np
import pytest
from support.command import UWB_POSE, uwb_pose
from support.device import Radio, frame_bytes, layout_file, rows_of, wait_until
from support.room import room

from uwb_pose.cli.main import main
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.virtual_device import VirtualDevice

pytestmark = pytest.mark.real_time

ROWS = [(0, 1, 2.5), (1, 1, 2.75)]
CAPTURE = b"".join(frame_bytes(ROWS, ms=ms) for ms in range(0, 3000, 100))


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("precious")
    return path


def record(*args):
    return main(["record", *map(str, args)])


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_recording_that_is_ended_part_way_is_whole(tmp_path, old, ending):
    drive = Drive(room(), DriveSettings(dropouts=0))
    with Radio(room(), tmp_path, "node_frame3") as radio, radio.playing(drive.ranges()):
        command = [*UWB_POSE, "record", ",".join(radio.ports), "-o", old]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda: old.stat().st_size > 10_000, 120)
            finally:
                process.send_signal(ending)
            errors = process.communicate(timeout=120)[1]
    batches = list(read_ranges(old))
    assert sum(map(len, batches)) % 8 == 0
    assert {tag for ranges in batches for tag in ranges.tag.tolist()} == {0, 1, 2}
    assert (np.diff([ranges.time for ranges in batches]) >= 0).all()
    if ending != signal.SIGKILL:
        assert process.returncode == 0
        assert f"{sum(map(len, batches)):,} ranges" in errors


def test_a_capture_is_converted_for_the_duration(tmp_path, old, capsys):
    (tmp_path / "raw.bin").write_bytes(CAPTURE + frame_bytes([(9, 1, 1.0)], ms=3000))
    assert record(tmp_path / "raw.bin", "--duration", 1, "-o", old) == 0
    assert [(r.time, rows_of(r)) for r in read_ranges(old)] == [(i / 10, ROWS) for i in range(10)]
    assert record(tmp_path / "raw.bin", "--layout", layout_file(tmp_path), "-o", old) == 0
    assert "dropped: 1 not in the layout" in capsys.readouterr().err


def test_a_port_that_never_comes_is_reported_and_costs_no_file(tmp_path, old):
    result = uwb_pose("record", tmp_path / "uwb", "--duration", 0.1, "-o", old)
    assert result.returncode == 1
    assert "there is no port" in result.stderr
    assert old.read_text() == "precious"


def test_a_port_in_use_is_refused_at_once(old, capsys):
    with VirtualDevice() as device, closing(Receiver([device.port])):
        assert record(device.port, "-o", old) == 1
    assert "is in use" in capsys.readouterr().err
    assert old.read_text() == "precious"


@pytest.mark.parametrize("text", [None, "", (CAPTURE.hex(" ") + "\n") * 100 + "oops"], ids=bool)
def test_a_file_that_fails_leaves_the_old_output(tmp_path, old, text):
    source = tmp_path / "dump.hex"
    if text is not None:
        source.write_text(text)
    assert record(source, "-o", old) == 1
    assert old.read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} <= {"out.csv", "dump.hex"}


def test_the_input_is_never_overwritten(tmp_path, old, capsys):
    (tmp_path / "alias.csv").symlink_to(old)
    assert record(old, "-o", tmp_path / "alias.csv") == 1
    assert "also an input" in capsys.readouterr().err
    assert old.read_text() == "precious"


def test_one_file_twice_is_refused(tmp_path, old, capsys):
    assert record(old, old, "-o", tmp_path / "new.csv") == 1
    assert "name each once" in capsys.readouterr().err
