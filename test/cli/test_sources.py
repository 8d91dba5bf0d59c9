"""The flags for other people's files, through the commands."""

import json

import pytest
import yaml
from support.command import succeed, uwb_pose
from support.drive_files import (
    ANCHORS,
    POSES,
    START,
    STEPS,
    TAGS,
    TIMES,
    expected,
    metres,
    rows,
    write,
)

from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.ranges.files import read_ranges


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "room.yaml").write_text(yaml.safe_dump({"anchors": ANCHORS, "tags": TAGS}))
    for tag in TAGS:
        table = [(time, anchor, value) for time, _, anchor, value in expected([tag])]
        write(tmp_path / f"tag{tag}.csv", ["time,anchor,range", *table])
    return tmp_path


def record(folder, *words):
    done = uwb_pose("record", *words, "--layout", "room.yaml", "-o", "out.csv", cwd=folder)
    return done, list(read_ranges(folder / "out.csv")) if done.returncode == 0 else []


def test_files_are_merged_by_time_each_with_its_tag(folder):
    files = ("tag1.csv", "tag0.csv", "--tag", "T1", "--tag", "0")
    _, batches = record(folder, *files)
    assert rows(batches) == expected()
    assert [len(it) for it in batches] == [8] * len(STEPS)
    succeed("track", *files, "--layout", "room.yaml", "-o", "poses.csv", cwd=folder)
    poses = read_trajectory(folder / "poses.csv")
    assert (poses.x[-1], poses.y[-1]) == pytest.approx(POSES[-1][:2], abs=0.03)


@pytest.mark.parametrize("flags", [[], ["--tag", 0], ["--layout", "one.yaml"]])
def test_files_split_by_anchor_are_merged_with_no_advice_to_split_the_tag(folder, flags):
    (folder / "one.yaml").write_text(yaml.safe_dump({"anchors": ANCHORS, "tags": {0: TAGS[0]}}))
    for anchor in ANCHORS:
        table = [(time, a, value) for time, _, a, value in expected([0]) if a == anchor]
        write(folder / f"a{anchor}.csv", ["time,anchor,range", *table])
    done = succeed("record", *(f"a{a}.csv" for a in ANCHORS), *flags, "-o", "out.csv", cwd=folder)
    assert rows(read_ranges(folder / "out.csv")) == expected([0])
    assert "each file" not in done.stderr


def test_files_split_by_tag_are_not_taken_for_one_tag(folder):
    done = uwb_pose("record", "tag0.csv", "tag1.csv", "-o", "out.csv", cwd=folder)
    assert (done.returncode, "give --tag ID once for each file" in done.stderr) == (1, True)
    assert not (folder / "out.csv").exists()


def test_one_corrupt_time_does_not_hold_its_file_back(folder):
    lines = (folder / "tag0.csv").read_text().splitlines()
    write(folder / "tag0.csv", [*lines[:9], f"{START + 1e6},0,1", *lines[9:]])
    _, batches = record(folder, "tag0.csv", "tag1.csv", "--tag", 0, "--tag", 1)
    times = [it.time for it in batches if it.time < START + 1e5]
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("tag0.csv tag1.csv", 1, "give --tag ID once for each file"),
        ("tag0.csv --tag 0 --tag 1", 1, "--tag stands 2 times for 1 file;"),
        ("tag0.csv --tag 5", 1, "--tag 5 is not in the layout, which has tags 0, 1"),
        ("tag0.csv tag1.csv --tag 0", 0, "both were read as tag 0"),
        ("tag0.csv late.csv --tag 0", 0, "share no time"),
        ("late.csv --tag 0", 0, "names its own tags, so --tag is not used"),
        ("tag0.csv late.csv --topic /a", 1, "none of the files is a bag with the topic /a"),
        ("tag0.csv --columns range=r", 1, "there is no column 'r'"),
        ("tag0.csv --columns rang=r", 1, "'rang=r' is not ROLE=NAME"),
        ("tag0.csv --columns range=a,range=b", 1, "range stands twice"),
        ("tag0.csv /dev/null", 1, "give only ports, or only files"),
    ],
)
def test_flags_that_do_not_fit_the_files_are_named(folder, words, status, message):
    write(folder / "late.csv", ["time,tag,anchor,range", *expected([1], START + 3600)])
    done, _ = record(folder, *words.split())
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr


LONG = [
    (step, round(t * 1000), a, round(r * 1000)) for step, (t, _, a, r) in enumerate(expected([1]))
]
WIDE = [(TIMES[step], *(metres(step, 1, anchor) for anchor in ANCHORS)) for step in STEPS]


@pytest.mark.parametrize(
    ("lines", "columns"),
    [
        (["# index timestamp anchor_id r", *LONG], "range=r:mm"),
        (["time when id Abstand(mm)", *LONG], "time=when:ms, anchor=id, range=Abstand(mm)"),
        (["range t anchor d", *LONG], "range=d:mm"),
        (["a title", *LONG], "time=2,anchor=3,range=4:mm"),
        (["n when id d", *LONG], "time=2,anchor=3,range=4:mm"),
        (["n time id d", *LONG], "anchor=3,range=4:mm"),
        (["t d1 d2 d3 d4", *WIDE], "a0=d1,a1=d2,a2=d3,a3_t1=d4"),
    ],
)
def test_columns_reads_any_table(folder, lines, columns):
    write(folder / "own.txt", lines, " ")
    done, batches = record(folder, "own.txt", "--columns", columns, "--tag", 1)
    assert rows(batches) == expected([1]), done.stderr


def test_the_refusal_of_a_header_shows_the_flag_to_type(folder):
    write(folder / "own.csv", ["t,id,d", "1.5,0,2"])
    assert "give --columns anchor=NAME,range=NAME" in record(folder, "own.csv")[0].stderr


def test_record_with_no_layout_notices_more_tags_than_anchors(folder):
    table = [(time, anchor, tag, value) for time, tag, anchor, value in expected()]
    write(folder / "swapped.csv", ["time,tag,anchor,range", *table])
    done = succeed("record", "swapped.csv", "-o", "out.csv", cwd=folder)
    assert "4 tags and only 2 anchors" in done.stderr


def test_a_reference_with_no_yaw_is_scored_and_aligned_on_position(folder):
    write(folder / "poses.csv", ["time,x,y,yaw", *((TIMES[s], *POSES[s]) for s in STEPS)])
    y_up = [(time, x + 0.03, 1, -y - 0.04) for time, (x, y, _) in zip(TIMES, POSES, strict=True)]
    write(folder / "truth.csv", ["time,x,y,z", *y_up])
    words = ("poses.csv", "--truth", "truth.csv", "--json", "--up", "y", "--plot", "run.svg")
    figures = json.loads(succeed("evaluate", *words, cwd=folder).stdout)
    assert figures["mean_cm"] == pytest.approx(5)
    assert not [name for name in figures if "deg" in name or "yaw" in name]
    fit = succeed("align", "poses.csv", "--slam", "truth.csv", cwd=folder).stdout
    assert yaml.safe_load(fit)["anchor_frame_in_map"] == pytest.approx([0.03, 0.04, 0], abs=1e-3)
    assert "nan" not in fit
