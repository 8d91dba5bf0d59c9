"""The figures of docs/survey.md and docs/smoothing.md, on real recordings, through the commands."""

import numpy as np
import pytest
import yaml
from support.accuracy import assert_within, calibrate_room, evaluate
from support.command import succeed, uwb_pose

from uwb_pose.api import load_layout
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.offline.unknowns import places_of

TAPE = "--distance", 0, 4, 9.219  # a diagonal of the room


def heights_of(layout, folder, anchors=None):
    """Write the layout as it is before a survey."""
    found = yaml.safe_load(layout.read_text())
    found["anchors"] = {i: {"z": found["anchors"][i][2]} for i in anchors or found["anchors"]}
    (folder / "heights.yaml").write_text(yaml.safe_dump(found))
    return folder / "heights.yaml"


def aligned(surveyed, layout):
    """Return the mean error in cm, and the best turn and shift from the true frame."""
    found, real = load_layout(surveyed), load_layout(layout)
    ours, true = places_of(found), places_of(real)[np.isin(real.anchor_ids, found.anchor_ids)]
    turn = np.exp(1j * np.angle(np.vdot(true - true.mean(), ours)))
    shift = ours.mean() - turn * true.mean()
    print(cm := 100 * np.abs(turn * true + shift - ours).mean())
    return cm, turn, shift


def test_the_room_is_surveyed_and_then_tracked_in(data, tmp_path):
    room, out, cal = data / "room", tmp_path / "room.yaml", tmp_path / "cal.yaml"
    flags = "--layout", heights_of(room / "layout.yaml", tmp_path), "--calibration-output", cal
    succeed("survey", room / "mid.csv", *flags, *TAPE, "-o", out)
    cm, turn, shift = aligned(out, room / "layout.yaml")
    assert cm <= 7

    truth = read_trajectory(room / "fast_truth.tum")
    place = turn * (truth.x + 1j * truth.y) + shift
    table = np.array([truth.time, place.real, place.imag, truth.yaw + np.angle(turn)]).T
    np.savetxt(tmp_path / "truth.csv", table, "%.6f", ",", header="time,x,y,yaw", comments="")
    poses = tmp_path / "poses.csv"
    succeed("track", room / "fast.csv", "--layout", out, "--calibration", cal, "-o", poses)
    print(figures := evaluate(poses, tmp_path / "truth.csv", "--yaw-offset=-5.33"))
    assert_within(figures, 5.5, 3)


def test_the_room_with_no_tape(data, tmp_path):
    layout = data / "room/layout.yaml"
    flags = "--layout", heights_of(layout, tmp_path), "-o", tmp_path / "room.yaml"
    succeed("survey", data / "room/mid.csv", *flags)
    assert aligned(tmp_path / "room.yaml", layout)[0] <= 12


def test_the_four_corners(data, tmp_path):
    layout, ranges = data / "room/layout.yaml", tmp_path / "named.csv"
    succeed("record", data / "room/mid.csv", "--layout", layout, "-o", ranges)
    flags = "--layout", heights_of(layout, tmp_path, [0, 2, 4, 6]), "-o", tmp_path / "room.yaml"
    succeed("survey", ranges, *flags, *TAPE)
    assert aligned(tmp_path / "room.yaml", layout)[0] <= 6


@pytest.mark.parametrize(("name", "cm"), [("drives/plaza", 20), ("blocked/kit", 15)])
def test_a_survey_with_odometry(data, tmp_path, name, cm):
    layout, (ranges,) = data / name / "layout.yaml", (data / name).glob("ranges.*")
    flags = "--layout", heights_of(layout, tmp_path), "--odometry", data / name / "odometry.tum"
    succeed("survey", ranges, *flags, "-o", tmp_path / "room.yaml")
    assert aligned(tmp_path / "room.yaml", layout)[0] <= cm


def test_a_drive_along_one_line_is_refused(data, tmp_path):
    flags = "--layout", heights_of(data / "drives/tiers/layout.yaml", tmp_path)
    done = uwb_pose(
        "survey", data / "drives/tiers/ranges.csv", *flags, "-o", tmp_path / "room.yaml"
    )
    assert "along one line" in done.stderr
    assert not (tmp_path / "room.yaml").exists()


@pytest.mark.parametrize(("wheels", "cm", "deg"), [(False, 1.3, 1.45), (True, 0.9, 0.55)])
def test_smoothing_the_room(data, tmp_path, mid_calibration, wheels, cm, deg):
    room, poses = data / "room", tmp_path / "poses.csv"
    flags = ["--calibration", mid_calibration, *["--odometry", room / "fast_odometry.tum"] * wheels]
    succeed(
        "track",
        room / "fast.csv",
        "--layout",
        room / "layout.yaml",
        "--smooth",
        *flags,
        "-o",
        poses,
    )
    print(figures := evaluate(poses, room / "fast_truth.tum"))
    assert_within(figures, cm, deg)
    assert 0.88 <= figures["position_in_95"] <= 0.995
    assert figures["yaw_in_95"] >= 0.88


@pytest.mark.parametrize(("name", "cm"), [("labyrinth", 4.5), ("plaza", 18)])
def test_smoothing_one_tag_with_odometry(data, tmp_path, name, cm):
    drive, poses = data / "drives" / name, tmp_path / "poses.csv"
    flags = "--layout", drive / "layout.yaml", "--odometry", drive / "odometry.tum"
    succeed("track", drive / "ranges.csv", *flags, "--smooth", "-o", poses)
    print(figures := evaluate(poses, drive / "truth.tum"))
    assert figures["mean_cm"] <= cm
    assert figures["position_in_95"] >= 0.85


def test_calibrating_with_odometry(data, tmp_path):
    room, poses = data / "room", tmp_path / "poses.csv"
    cal = calibrate_room(data, tmp_path, room / "mid.csv", "--odometry", room / "mid_odometry.tum")
    succeed(
        "track",
        room / "fast.csv",
        "--layout",
        room / "layout.yaml",
        "--calibration",
        cal,
        "-o",
        poses,
    )
    print(figures := evaluate(poses, room / "fast_truth.tum", "--yaw-offset=-5.33"))
    assert_within(figures, 3.15, 2.94)  # 5% over the last release
    assert 0.88 <= figures["position_in_95"] <= 0.995
