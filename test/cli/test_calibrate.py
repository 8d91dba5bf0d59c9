import re

import numpy as np
import pytest
from support.command import uwb_pose
from support.room import ANCHORS, ranges_along, room, wander, write_layout, write_table

from uwb_pose.api import load_calibration

PATH = wander(np.arange(66) / 2, speed=0.9)
CORNERS = {anchor: ANCHORS[anchor] for anchor in (0, 2, 4, 6)}
KIT = room(anchors=CORNERS)


@pytest.fixture
def files(tmp_path):
    write_layout(tmp_path / "layout.yaml", CORNERS)
    write_table(tmp_path / "run.csv", ranges_along(KIT, PATH, error=lambda _: 0.25))
    for name, delay in (("truth.csv", 0), ("late.csv", 0.4), ("other_zone.csv", 7200.3)):
        table = np.array([PATH.time + delay, PATH.x, PATH.y, PATH.yaw]).T
        np.savetxt(tmp_path / name, table, "%.6f", ",", header="time,x,y,yaw", comments="")
    return tmp_path


def calibrate(files, *args):
    return uwb_pose("calibrate", "--layout", "layout.yaml", "-o", "c.yaml", *args, cwd=files)


def offsets(files):
    return load_calibration(files / "c.yaml").linear(KIT)[0]


def test_it_reports_before_and_after_and_draws_on_request(files):
    result = calibrate(files, "run.csv", "--truth", "truth.csv", "--plot", "errors.png")
    before, after = map(float, re.search(r"range error, cm +(\S+) +(\S+)", result.stdout).groups())
    assert (before, after) == pytest.approx((25, 2), abs=0.5)
    assert offsets(files) == pytest.approx(0.25, abs=0.01)
    assert (files / "errors.png").read_bytes().startswith(b"\x89PNG")
    assert result.stderr == "wrote c.yaml\n"


def test_it_estimates_the_delay_between_the_clocks(files):
    result = calibrate(files, "run.csv", "--truth", "other_zone.csv", "--time-offset", "auto")
    offset = float(re.search(r"time offset: (\S+)", result.stdout)[1])
    assert offset == pytest.approx(-7200.3, abs=0.01)
    assert offsets(files) == pytest.approx(0.25, abs=0.01)


def test_a_delay_that_was_not_given_is_pointed_out(files):
    assert "--time-offset -0.40" in calibrate(files, "run.csv", "--truth", "late.csv").stderr


def test_track_warns_when_the_layout_has_changed_since(files):
    calibrate(files, "run.csv")
    write_layout(files / "layout.yaml", anchors={**CORNERS, 2: [8.1, 0, 1.6]})
    flags = "--layout", "layout.yaml", "--calibration", "c.yaml", "--duration", 1
    result = uwb_pose("track", "run.csv", *flags, cwd=files)
    assert "made for another layout (anchor 2 has moved 0.10 m)" in result.stderr


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ([], "give either RANGES"),
        (["run.csv", "--parked", "truth.csv"], "give either RANGES"),
        (["run.csv", "--truth", "other_zone.csv"], "--time-offset auto"),
        (["run.csv", "-o", "layout.yaml"], "also an input"),
        (["run.csv", "-o", "c.csv"], "written as YAML"),
        (["run.csv", "--plot", "errors.txt"], "cannot draw"),
    ],
)
def test_a_known_error_is_one_line_and_keeps_the_old_calibration(files, args, cause):
    (files / "c.yaml").write_text("old")
    result = calibrate(files, *args)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert cause in result.stderr
    assert (files / "c.yaml").read_text() == "old"
