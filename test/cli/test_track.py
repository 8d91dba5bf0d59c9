import io
import subprocess
import sys

import numpy as np
import pytest
from support.command import hurried_port, uwb_pose
from support.device import frame_bytes, rows_of
from support.room import ANCHORS, TAGS, ranges_along, room, wander, write_layout, write_table

PATH = wander(np.arange(100) / 20)


@pytest.fixture
def files(tmp_path):
    def error(ranges):
        blocked = (ranges.anchor == 5) * (ranges.time > 2)
        return 2.0 * blocked - 99 * (ranges.time == 1) * (ranges.tag == 0)

    write_table(tmp_path / "run.csv", ranges_along(room(), PATH, error=error))
    write_layout(tmp_path / "layout.yaml")
    return tmp_path


def track(files, *args):
    return uwb_pose("track", "run.csv", "--layout", "layout.yaml", *args, cwd=files)


def test_poses_go_to_standard_output_and_the_summary_beside_it(files):
    result = track(files)
    poses = np.genfromtxt(io.StringIO(result.stdout), delimiter=",", names=True)
    assert np.hypot(poses["x"] - PATH.x, poses["y"] - PATH.y).max() < 0.1
    summary = " ".join(result.stderr.split())
    for said in (
        "no calibration",
        "poses 100 of 100 batches",
        "rate 20.0 Hz",
        "8 zero or negative",
        "tag 1 to anchor 5",
    ):
        assert said in summary


def test_with_no_pose_it_says_why_and_keeps_the_old_output(files):
    write_layout(files / "layout.yaml", tags={0: TAGS[0]})
    (files / "out.tum").write_text("old")
    result = track(files, "-o", "out.tum")
    assert (result.returncode, (files / "out.tum").read_text()) == (1, "old")
    assert result.stderr.splitlines()[-1].startswith("uwb-pose: no pose: one tag")


def test_on_a_port_it_says_why_there_is_no_pose_while_it_runs(files):
    write_layout(files / "layout.yaml", tags={0: TAGS[0]})
    sent = ranges_along(room(), PATH)
    with hurried_port(lambda _, ms: frame_bytes(rows_of(next(sent)), ms=ms), 0.05) as port:
        done = uwb_pose("track", port, "--layout", "layout.yaml", "--duration", 3, cwd=files)
    before_the_summary = done.stderr.partition("batches")[0]
    assert "no pose: one tag" in before_the_summary


def test_ids_that_are_not_in_the_layout_are_the_named_cause(files):
    write_layout(files / "layout.yaml", anchors={i + 10: p for i, p in ANCHORS.items()})
    assert "check the ids" in track(files).stderr.splitlines()[-1]


def test_a_layout_error_is_said_even_if_there_are_poses(files):
    write_table(files / "run.csv", ranges_along(room(), PATH))
    write_layout(files / "layout.yaml", anchors={**ANCHORS, 1: ANCHORS[4], 4: ANCHORS[1]})
    result = track(files)
    assert (result.returncode, "anchors 1 and 4 exchanged" in result.stderr) == (0, True)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["-o", "run.csv"], "also an input"),
        (["--pool", "0"], "pool is 0"),
        (["--calibration", "no.yaml"], "no.yaml"),
    ],
)
def test_a_known_error_is_one_line(files, args, cause):
    result = track(files, *args)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert cause in result.stderr


@pytest.mark.parametrize("args", [["--help"], ["track", "run.csv", "--layout", "layout.yaml"]])
def test_it_imports_neither_scipy_nor_matplotlib(files, args):
    command = [sys.executable, "-X", "importtime", "-m", "uwb_pose", *args]
    result = subprocess.run(
        command, cwd=files, capture_output=True, text=True, timeout=120, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in imported
    assert not {"scipy", "matplotlib"} & imported
