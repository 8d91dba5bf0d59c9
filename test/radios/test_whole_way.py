"""Each text radio from its bytes to poses, at its own rate and with its own offsets."""

import math
import re
from itertools import islice

import numpy as np
import pytest
import yaml
from support.command import succeed
from support.drives import CORNERS
from support.wire import Wire

from uwb_pose.analysis.examination import DECIDING, Examination
from uwb_pose.api import Layout, load_layout, read_ranges
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.ranges.files import write_ranges
from uwb_pose.radios.known import RADIOS, TEXT_RADIOS
from uwb_pose.simulation.drive import Drive, DriveSettings

TAG = {0: [0, 0, 0.3]}
LAYOUT = Layout(CORNERS, TAG)
each_radio = pytest.mark.parametrize("name", [radio.name for radio in TEXT_RADIOS])


def drive_of(name, layout=LAYOUT, **settings):
    return Drive(layout, DriveSettings(rate=RADIOS[name].rate, **settings), RADIOS[name])


def examine(folder, name, batches, real=LAYOUT, listen=math.inf, **options):
    """Return `doctor`'s verdict, which is its last check, as cause: fix, and its report."""
    with Wire(real, folder, name, **options) as wire:
        examination = Examination(wire.receiver, now=lambda: wire.time)
        for cycle, sent in enumerate(batches):
            if sent.time >= listen + DECIDING * examination.is_deciding:
                break
            for ranges in wire.play([sent]):
                examination.observe(ranges)
            if cycle % 5 == 0:
                examination.check()
        problems = {problem.cause: problem.fix for problem in examination.check()}
        return problems, "\n".join(examination.lines(1000))


@each_radio
def test_doctor_names_the_radio_gives_its_advice_and_raises_no_alarm(tmp_path, name):
    problems, report = examine(tmp_path, name, drive_of(name).ranges(), listen=5)
    assert problems == {}
    for words in (f"{name} with tag 0", RADIOS[name].advice, "position: x"):
        assert words in report


def test_doctor_waits_for_the_tracker_to_tell_a_dw1000s_offset_from_blocked_paths(tmp_path):
    drives = (drive_of("dw1000", seed=seed, speed=0) for seed in range(10))
    verdicts = [examine(tmp_path, "dw1000", it.ranges(), listen=5)[0] for it in drives]
    assert verdicts.count({}) >= 8


def test_doctor_tells_the_owner_of_an_uncalibrated_dw1000_to_calibrate_first(tmp_path):
    wild = drive_of("dw1000", noise=1.5).ranges(5)
    (fix,) = examine(tmp_path, "dw1000", wild)[0].values()
    assert fix.startswith("survey or calibrate first")


@pytest.mark.parametrize("name", ["dw1000", "mauwb", "trek1000", "dwm3001"])
def test_doctor_names_a_fifth_anchor_that_was_never_on(tmp_path, name):
    five = Layout(CORNERS | {4: [30, 3, 2]}, TAG)
    batches = (ranges.select(ranges.anchor != 4) for ranges in drive_of(name, five).ranges(4))
    assert examine(tmp_path, name, batches, five)[0].keys() == {"no ranges from anchor 4"}


def test_doctor_does_not_blame_a_single_tag_whose_ranges_come_one_at_a_time(tmp_path):
    # Most cycles give no position, as two anchors come late.
    sent = list(drive_of("mauwb").ranges(2.5))
    late = [it.select(it.anchor < 2) for it in sent[:18]] + sent[18:]
    problems, _ = examine(tmp_path, "dw1000", late)
    assert "no pose: one tag" not in problems


def test_doctor_prints_a_dwm1001s_anchors_as_a_layout(tmp_path):
    _, report = examine(tmp_path, "dwm1001", drive_of("dwm1001").ranges(1), layout=None)
    (tmp_path / "room.yaml").write_text(re.search(r"\{anchors.*", report)[0])
    assert load_layout(tmp_path / "room.yaml").anchors == LAYOUT.anchors


# The others give the same ranges as a DWM1001, at its rate; test_channel.py holds them to that.
@pytest.mark.parametrize("name", ["dw1000", "dwm1001", "dwm3001"])
def test_a_recorded_lap_is_surveyed_and_the_drive_after_it_tracked_within_15_cm(tmp_path, name):
    drive = drive_of(name)
    end = 1.5 * drive.lap
    with Wire(LAYOUT, tmp_path, name, layout=None) as wire:
        received = wire.play(drive.ranges(end))
    write_ranges(tmp_path / "first.csv", (it for it in received if it.time < drive.lap))
    write_ranges(tmp_path / "next.csv", (it for it in received if it.time >= drive.lap))
    wheels = [(it.time, it.x, it.y, it.yaw) for it in drive.odometry(end)]
    np.savetxt(tmp_path / "wheels.csv", wheels, "%.6f", ",", header="time,x,y,yaw", comments="")
    heights = {anchor: {"z": z} for anchor, (_, _, z) in CORNERS.items()}
    (tmp_path / "heights.yaml").write_text(yaml.safe_dump({"anchors": heights, "tags": TAG}))
    survey = "survey first.csv --layout heights.yaml -o room.yaml"
    track = "track next.csv --layout room.yaml -o poses.csv"
    if any(RADIOS[name].offset):
        survey, track = f"{survey} --calibration-output cal.yaml", f"{track} --calibration cal.yaml"
    for command in (survey, track):
        succeed(*command.split(), "--odometry", "wheels.csv", cwd=tmp_path)
    # A survey puts anchor 0 at the origin and anchor 1 on the x axis.
    first, second = (complex(*CORNERS[anchor][:2]) for anchor in (0, 1))
    poses = read_trajectory(tmp_path / "poses.csv")
    truth = drive.truth(poses.time)
    found = first + (poses.x + 1j * poses.y) * (second - first) / abs(second - first)
    error = abs(found - (truth.x + 1j * truth.y))
    print(f"{name}: {100 * error.mean():.1f} cm, at most {100 * error.max():.1f}")
    assert len(poses) > 0.8 * (end - drive.lap) * RADIOS[name].rate
    assert np.quantile(error, 0.95) < 0.15


@pytest.mark.parametrize("name", ["vacuum", "mower", "starloc_dwm"])
def test_a_real_dwm1001_drive_played_as_bytes_gives_the_batches_of_its_table(tmp_path, data, name):
    folder = data / "drives" / name
    layout = load_layout(folder / "layout.yaml")
    table = list(islice(read_ranges(folder / "ranges.csv", layout), 500))
    with Wire(layout, tmp_path, "dwm1001") as wire:
        played = wire.play(table)
    assert [(r.time, *r.anchor, *r.range) for r in played] == [
        (r.time, *r.anchor, *r.range) for r in table
    ]
