"""Saved logs of the text radios. test_dwm1001.py has what only that kit's logs hold."""

from collections import Counter

import numpy as np
import pytest
from support.drives import CORNERS

from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.radios.known import RADIOS, TEXT_RADIOS
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import TextFirmware

LAYOUT = Layout(CORNERS, {5: [0, 0, 0.3]})
each_radio = pytest.mark.parametrize("name", [radio.name for radio in TEXT_RADIOS])


def clock(seconds, between, point):
    ms = round(seconds * 1000) % 86_400_000
    parts = (ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60)
    return between.join(f"{part:02}" for part in parts) + f"{point}{ms % 1000:03}"


def log(name, front=lambda _: "", seconds=4, layout=LAYOUT):
    radio = RADIOS[name]
    sent = list(Drive(layout, DriveSettings(rate=radio.rate, dropouts=0)).ranges(seconds))
    firmware = TextFirmware(layout, radio)
    lines = [(r.time, it) for r in sent for it in b"".join(firmware.frames(r)).splitlines(True)]
    return sent, b"".join(front(time).encode() + line for time, line in lines)


def assert_same(read, sent, start):
    tables = [
        np.array(
            sorted(
                (round(r.time + t, 3), *row)
                for r in it
                for row in zip(r.tag, r.anchor, r.range, strict=True)
            )
        )
        for it, t in ((read, 0), (sent, start))
    ]
    np.testing.assert_allclose(*tables, rtol=0, atol=0.0051)


@each_radio
@pytest.mark.parametrize(
    ("front", "start"),
    [
        (lambda t: f"{1_700_000_000 + t:.3f} ", 1_700_000_000),
        (lambda t: f"[1970-01-02 {clock(t + 58, ':', '.')}] ", 86_458),
        (lambda t: f"{clock(t + 50_398, '', '')},", 50_398),
        (lambda t: f"{clock(t + 86_398, '', '')} ", 86_398),
        (lambda t: f"{clock(t + 3598, ':', '.')} -> ", 3598),
    ],
    ids=["seconds", "date", "HHMMSSmmm", "midnight", "serial monitor"],
)
def test_a_loggers_time_is_used(tmp_path, name, front, start):
    sent, data = log(name, front)
    (tmp_path / "tag.log").write_bytes(data)
    assert_same(read_ranges(tmp_path / "tag.log", LAYOUT), sent, start)


def test_milliseconds_that_begin_like_a_time_of_day_stay_milliseconds(tmp_path):
    sent, data = log("dwm1001", lambda t: f"{round(1000 * t) + 101_010_000},", 70)
    (tmp_path / "tag.log").write_bytes(data)
    assert_same(read_ranges(tmp_path / "tag.log", LAYOUT), sent, 101_010)


@each_radio
@pytest.mark.parametrize("file", ["tag.txt", "tag.bin"])
def test_with_no_time_the_devices_clock_or_the_usual_rate_is_taken(tmp_path, caplog, name, file):
    sent, data = log(name)
    (tmp_path / file).write_bytes(b"\xfe\x00\x80boot\r\nready\r\n" + data)
    dropped, has_clock = Counter(), name == "trek1000"
    assert_same(read_ranges(tmp_path / file, LAYOUT, dropped=dropped), sent, 10 * has_clock)
    assert (f"{RADIOS[name].rate:g} cycles a second is assumed" in caplog.text) != has_clock
    assert dropped == {"other lines": 2}


def test_one_anchors_log_gives_every_tag_at_the_usual_rate(tmp_path):
    two = Layout(CORNERS, {1: [0.3, 0], 2: [-0.3, 0]})
    sent, data = log("mauwb", layout=two)
    (tmp_path / "anchor.log").write_bytes(data)
    assert_same(read_ranges(tmp_path / "anchor.log"), sent, 0)
