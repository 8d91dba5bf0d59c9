"""`survey` and `track --smooth`, through the command."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support.command import succeed, uwb_pose
from support.drives import CORNERS, DIAGONAL, ONE_TAG, Radio, odometry, roam
from support.room import write_table

from uwb_pose.api import Layout, load_calibration, load_layout

PATH = roam(45, rate=3, speed=1.0)
SURVEY = "survey", "a.csv", "b.csv", "--layout", "heights.yaml", "-o", "room.yaml"


@pytest.fixture
def files(tmp_path):
    ranges = Radio().ranges(Layout(CORNERS, DIAGONAL), PATH)
    for name, tag in (("a.csv", 0), ("b.csv", 1)):
        write_table(tmp_path / name, (it.select(it.tag == tag) for it in ranges))
    steps = [(it.time, it.x, it.y, it.yaw) for it in odometry(PATH)]
    np.savetxt(tmp_path / "wheels.csv", steps, "%.6f", ",", header="time,x,y,yaw", comments="")
    heights = {anchor: {"z": z} for anchor, (_, _, z) in CORNERS.items()}
    for name, anchors, tags in (
        ("heights", heights, DIAGONAL),
        ("true", CORNERS, DIAGONAL),
        ("typo", {**CORNERS, 2: [10.3, 6, 1.9]}, DIAGONAL),
        ("single", CORNERS, ONE_TAG),
    ):
        layout = {"frame_id": "010", "anchors": anchors, "tags": tags}
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(layout))
    return tmp_path


def test_a_survey_writes_a_layout_a_calibration_and_a_figure(files):
    flags = "--distance", 0, 1, 8.0025, "--calibration-output", "cal.yaml", "--plot", "room.png"
    done = succeed(*SURVEY, *flags, "--odometry", "wheels.csv", cwd=files)
    layout = load_layout(files / "room.yaml")
    assert layout.anchor_positions == pytest.approx(np.array(list(CORNERS.values())), abs=0.12)
    assert (layout.frame_id, layout.tags) == ("010", DIAGONAL)
    assert load_calibration(files / "cal.yaml").check(layout) == []
    assert (files / "room.png").read_bytes().startswith(b"\x89PNG")
    assert "resolved by the odometry's turns\nscale: set by the taped distance" in done.stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--distance", 0, 1, "far"], "--distance ID ID METRES"),
        (["--distance", 0, 1, 800], "does not fit the drive"),
        (["--calibration-output", "room.yaml"], "the same file"),
        (["-o", "heights.yaml"], "also an input"),
        (["-o", "room.csv"], "written as YAML"),
        (["--refit"], "give every anchor a place"),
        (["--refit", "two"], "--refit ID"),
    ],
)
def test_a_refusal_is_one_line_and_keeps_the_old_layout(files, flags, cause):
    (files / "room.yaml").write_text("old")
    done = uwb_pose(*SURVEY, *flags, cwd=files)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert cause in done.stderr
    assert (files / "room.yaml").read_text() == "old"


@pytest.mark.parametrize("anchor", ["{z: high}", "{x: 1, z: 2}", "{}", "{z: [1, 2]}"])
def test_a_faulty_height_names_its_line(files, anchor):
    (files / "heights.yaml").write_text(f"tags: {{0: [0, 0]}}\nanchors:\n  3: {anchor}\n")
    assert "heights.yaml line 3: anchors: 3" in uwb_pose(*SURVEY, cwd=files).stderr


def test_other_commands_send_such_a_layout_to_survey(files):
    done = uwb_pose("track", "a.csv", "--layout", "heights.yaml", cwd=files)
    assert "'uwb-pose survey'" in done.stderr


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("typo.yaml", r"anchor 2 by (1\.9|2\.0)\d m.*\n.*no longer holds"),
        ("true.yaml", r"nothing.*\n.*still holds"),
    ],
)
def test_a_refit_says_what_changed_and_leaves_its_input(files, layout, words):
    before = (files / layout).read_text()
    done = succeed(*SURVEY, "--layout", layout, "--refit", 2, cwd=files)
    assert re.search(f"changed: {words}", done.stdout)
    mended = load_layout(files / "room.yaml")
    assert mended.anchor_positions == pytest.approx(np.array(list(CORNERS.values())), abs=0.14)
    assert (mended.frame_id, (files / layout).read_text()) == ("010", before)


def test_smoothing_writes_a_pose_for_every_stamp(files):
    flags = "--layout", "true.yaml", "--smooth", "--odometry", "wheels.csv"
    _, *rows = succeed("track", "a.csv", "b.csv", *flags, cwd=files).stdout.splitlines()
    time, x, y = np.array([row.split(",")[:3] for row in rows], dtype=float).T
    assert time == pytest.approx(PATH.time)
    assert np.hypot(x - PATH.x, y - PATH.y).mean() < 0.05


def test_smoothing_one_tag_points_to_positions(files):
    command = "track", "a.csv", "--layout", "single.yaml", "--smooth"
    assert "--positions" in uwb_pose(*command, "--duration", 5, cwd=files).stderr
    assert len(succeed(*command, "--positions", cwd=files).stdout.splitlines()) == 1 + len(PATH)


def test_the_version_is_that_of_package_xml():
    version = ElementTree.parse(Path(__file__).parents[2] / "package.xml").findtext("version")
    assert succeed("--version").stdout == f"uwb-pose {version}\n"
