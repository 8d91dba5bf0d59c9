"""Every file in the data's field/ folder, through the commands."""

import json
import re

import numpy as np
import pytest
from support.command import succeed, uwb_pose

from uwb_pose.formats.layout.file import load_layout

HOST, DEVICE = 1660556584.786, 81.23
ALL = (0, 1, 2)
# The files, their flags, the tags that they hold, and their first time.
RANGES = [
    ("nlink_ros1.bag", "", ALL, HOST),
    ("nlink_ros2", "", ALL, HOST),
    ("rostopic_anchorframe0.csv", "", ALL, HOST),
    ("rostopic_nodeframe3_*", "", ALL, HOST),
    ("rostopic_tagframe0_tag0.csv", "", [0], HOST),
    ("nassistant_*", "--tag 0 --tag 1 --tag 2", ALL, DEVICE),
    ("long_tag*", "", ALL, HOST),
    ("capture_tag*", "", ALL, DEVICE),
    ("own_names_tag0.txt", "--columns range=r --tag 0", [0], 0),
    ("matlab_days.csv", "", ALL, HOST),
    ("device_ms.csv", "", ALL, DEVICE),
    ("hex_ids.csv", "--layout layouts/hex_ids.yaml", ALL, HOST),
    ("dwm1001_les_tag0.log", "--layout ranges/dwm1001_les_tag0.log", [0], HOST),
    ("dwm1001_lec_tag0.log", "--layout ranges/dwm1001_lec_tag0.log", [0], 0),
]
REFUSED = {
    "ranges/long_concatenated.csv": "time runs back",
    "ranges/tag_by_tag.csv": "column order",
    "layouts/equals_sign.yaml": "line 1: .* has no colon",
}
TRUTHS = ["truth/*", "ranges/nlink_*", "expected_truth.tum"]
LAYOUTS = ["layouts/is_anchor.csv", "layouts/a0_names.csv"]


@pytest.fixture
def field(data):
    return data / "field"


def in_order(table):
    return table[np.lexsort((table[:, 0], table[:, 2], table[:, 1]))]


def test_no_file_is_left_out(field):
    named = [f"ranges/{row[0]}" for row in RANGES] + [*REFUSED, *TRUTHS, *LAYOUTS]
    named += ["layouts/hex_ids.yaml", "ranges/drive_30s.csv"]
    assert set(field.glob("*/*")) <= {path for pattern in named for path in field.glob(pattern)}


@pytest.mark.parametrize(("files", "flags", "tags", "start"), RANGES)
def test_ranges(field, files, flags, tags, start):
    want = np.loadtxt(field / "expected_ranges.csv", delimiter=",", skiprows=1)
    cycle = np.unique(want[:, 0], return_inverse=True)[1]
    want[:, 0] = cycle / 10 if "lec" in files else want[:, 0] - HOST + start
    keep = np.isin(want[:, 1], tags)
    if re.match("nassistant|rostopic_nodeframe3", files):
        keep &= (cycle != 10) | (want[:, 2] != 2)
    if "dwm1001" in files:
        keep &= want[:, 2] % 2 == 0
        want[:, 2] = 0x1A00 + 0x111 * want[:, 2]
    if "hex" in files:
        ids = re.findall(r"0x(\w+):", (field / "layouts/hex_ids.yaml").read_text())
        want[:, 2] = [int(ids[int(anchor)], 16) for anchor in want[:, 2]]
    words = [*sorted(field.glob(f"ranges/{files}")), "--layout", "layout.yaml", *flags.split()]
    lines = succeed("record", *words, "-o", "-", cwd=field).stdout.splitlines()
    read = np.loadtxt(lines, delimiter=",", skiprows=1, usecols=range(4))
    np.testing.assert_allclose(in_order(read), in_order(want[keep]), rtol=0, atol=1e-3)
    if tags == ALL:
        assert len(succeed("track", *words, cwd=field).stdout.splitlines()) > 40


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(field, name):
    files = ("expected_ranges.csv", name) if "layouts" in name else (name, "layout.yaml")
    done = uwb_pose("track", files[0], "--layout", files[1], cwd=field)
    assert done.returncode == 1
    assert re.search(REFUSED[name], done.stderr)


def test_truths(field):
    for path in (path for pattern in TRUTHS for path in field.glob(pattern)):
        offset = 1660556584.688 if "vicon" in path.name else 0
        words = ("expected_poses.csv", "--truth", path, "--time-offset", offset, "--json")
        figures = json.loads(succeed("evaluate", *words, cwd=field).stdout)
        # The Vicon file is resampled, and ends two poses early.
        assert figures["mean_cm"] == pytest.approx(10.61, abs=0.03 if offset else 0.005), path
        yaw = None if "no_yaw" in path.name else pytest.approx(12.76, abs=0.15 if offset else 0.02)
        assert figures.get("mean_deg") == yaw, path


def test_a_y_up_truth_calibrates(field, tmp_path):
    words = ("ranges/drive_30s.csv", "--truth", "truth/y_up_30s.csv", "--layout", "layout.yaml")
    report = succeed("calibrate", *words, "-o", tmp_path / "c.yaml", cwd=field).stdout
    position, yaw = map(float, re.findall(r"([\d.]+) +held out", report))
    assert position < 2.0
    assert yaw < 3.0


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(field, name):
    read, right = load_layout(field / name), load_layout(field / "layout.yaml")
    assert (read.anchors, read.tags) == (right.anchors, right.tags)
