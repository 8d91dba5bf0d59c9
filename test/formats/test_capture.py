import csv
from collections import Counter

import numpy as np
import pytest
from support.device import corrupt, frame_bytes, rows_of
from support.room import room

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Trajectory
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.simulation.drive import Drive
from uwb_pose.simulation.firmware import Firmware

ROWS = [(1, 0, 3.25), (1, 2, 4.5)]
DATA = b"".join(frame_bytes(ROWS, protocol.TAG_FRAME0, ms) for ms in (1000, 1020))
LINES = [(at, DATA[at : at + 16]) for at in range(0, len(DATA), 16)]


def test_real_frames_give_what_the_vendors_decoder_reads(data):
    with (data / "frames/expected_ranges.csv").open() as file:
        expected = list(csv.reader(file))[1:]
    found = []
    for path in sorted((data / "frames").glob("*.hex")):
        for r in read_ranges(path):
            for i in range(len(r)):
                levels = [
                    "" if c is None else f"{c[i]:.1f}" for c in (r.first_path_db, r.received_db)
                ]
                row = (round(r.time * 1000), r.tag[i], r.anchor[i], f"{r.range[i]:.3f}")
                found.append([path.name, *map(str, row), *levels])
    assert found == expected


def test_real_frames_of_every_kind_are_recognised_in_one_stream(data):
    files = [bytes.fromhex(path.read_text()) for path in sorted((data / "frames").glob("*.hex"))]
    stream = FrameStream()
    kinds = {frame.kind for byte in b"".join(files) for frame in stream.feed(bytes([byte]))}
    assert kinds == set(protocol.KINDS.values())
    assert (stream.failures, stream.pending) == (0, b"")


def test_a_real_anchor_frame_cut_anywhere_costs_no_other(data):
    frame = bytes.fromhex((data / "frames/vendor_anchor_frame0.hex").read_text())
    for cut in range(1, len(frame)):
        for part in (frame[:cut], frame[cut:]):
            assert [len(f.ranges) for f in FrameStream().feed(part + frame * 2)] == [8, 8]


def test_a_real_error_frame_is_reported(data, caplog):
    assert list(read_ranges(data / "frames/manual_error_frame0.hex")) == []
    assert "tag 0 reports a duplicate id" in caplog.text


def printable(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def squeezed(style):
    """With `*` for repeated lines, as `hexdump` and `od` write by default."""
    lines = ["*" if at and row == DATA[at - 16 : at] else style(at, row) for at, row in LINES]
    assert "*" in lines
    return "\n".join(
        line for line, before in zip(lines, ["", *lines], strict=False) if line != before
    )


DUMPS = {
    "plain": DATA.hex(" "),
    "unbroken": DATA.hex().upper(),
    "C": ", ".join(f"0x{byte:02X}" for byte in DATA),
    "coloured": f"\x1b[1;32m{DATA.hex(' ')}\x1b[0m",
    "titled": "Capture of 3 May\n\n# tag 1\n" + DATA.hex(" ") + " // the end\n",
    "terminal": "\n".join(f"[12:00:01.{at:03}] RX: {row.hex(' ')}" for at, row in LINES),
    "monitor": "\n".join(f"12:00:01.{at:03} -> {row.hex(' ')}" for at, row in LINES),
    "xxd": "\n".join(f"{at:08x}: {row.hex(' ', 2)}  {printable(row)}" for at, row in LINES),
    "hexdump": squeezed(lambda at, row: f"{at:08x}  {row.hex(' ')}  |{printable(row)}|"),
    "od": squeezed(lambda at, row: f"{at:07o} {row.hex(' ')}"),
}


@pytest.mark.parametrize("style", DUMPS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_hex_dumps_of_any_style_read_alike(tmp_path, style, encoding):
    path = tmp_path / "dump.HEX"
    path.write_text(DUMPS[style], encoding, newline="\r\n")
    assert [(r.time, rows_of(r)) for r in read_ranges(path)] == [(1.0, ROWS), (1.02, ROWS)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("55 01\n55 0g\n", "line 2: '55 0g' is not bytes in hex"),
        ("55 01\n5 1\n", "line 2"),
        ("time,tag\n", "line 1"),
        ("0000000 0155 0201\n", "hexdump -C"),
    ],
)
def test_a_bad_hex_dump_names_the_line(tmp_path, text, message):
    path = tmp_path / "dump.hex"
    path.write_text(text)
    with pytest.raises(UwbPoseError, match=message):
        list(read_ranges(path))


def test_a_long_raw_capture_reports_progress_and_corruption(tmp_path):
    path, dropped, fractions = tmp_path / "raw.bin", Counter(), []
    frames = [frame_bytes(ROWS, protocol.TAG_FRAME0, 10 * i) for i in range(2000)]
    frames[700] = frames[700][:50]
    path.write_bytes(b"".join(frames)[9:-9])
    times = [r.time for r in read_ranges(path, dropped=dropped, progress=fractions.append)]
    assert times == (np.delete(np.arange(2000), [0, 700, 1999]) / 100).tolist()
    assert dropped == {"corrupt frames": 1}
    assert 0 < fractions[0] < fractions[-1] <= 1


def test_a_capture_without_frames_says_so(tmp_path, caplog):
    path = tmp_path / "raw.dat"
    path.write_bytes(bytes(range(256)))
    assert list(read_ranges(path)) == []
    assert "baud rate" in caplog.text


@pytest.mark.parametrize("frame", ["anchor_frame0", "node_frame4"])
def test_one_corrupt_byte_in_a_thousand_gives_no_wrong_pose_or_time(tmp_path, frame):
    drive, firmware, path = Drive(room()), Firmware(room(), frame), tmp_path / "raw.bin"
    data = b"".join(firmware.frames(ranges)[0] for ranges in drive.ranges(12))
    path.write_bytes(data[:900] + corrupt(data[900:], np.random.default_rng(4)))
    poses = Trajectory.from_poses(Tracker(room()).track(read_ranges(path, room())))
    elapsed = poses.time - poses.time[0]
    truth = drive.truth(elapsed)
    assert len(poses) > 500  # of 600
    np.testing.assert_allclose(elapsed * 50, (elapsed * 50).round(), atol=1e-6)
    assert np.hypot(poses.x - truth.x, poses.y - truth.y).max() < 0.5
