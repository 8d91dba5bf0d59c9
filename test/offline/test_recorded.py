"""Recordings. `./run bench --only survey`, `refit` and `chains` have the long ones."""

from dataclasses import replace

import pytest
from support.accuracy import evaluate
from support.command import succeed
from support.room import write_table

from bench import offline
from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import UwbPoseError, load_layout, read_ranges
from uwb_pose.offline.points import Points
from uwb_pose.offline.smoother import PathFit
from uwb_pose.offline.survey.fit import survey
from uwb_pose.offline.survey.refit import refit
from uwb_pose.offline.unknowns import places_of


def scored(folder, ranges, tmp_path, *flags):
    poses = tmp_path / "poses.csv"
    succeed("track", ranges, "--layout", folder / "layout.yaml", *flags, "-o", poses)
    return evaluate(poses, folder / "truth.tum")


@pytest.mark.parametrize("site", ["parked_behind_wall", "shelves"])
def test_smoothing_behind_walls_is_as_good_as_the_filter(data, tmp_path, site):
    folder, minute = data / "sites" / site, tmp_path / "minute.csv"
    run = list(read_ranges(folder / "ranges.csv.gz", load_layout(folder / "layout.yaml")))
    write_table(minute, (it for it in run if it.time < run[0].time + 60))
    smoothed, filtered = (scored(folder, minute, tmp_path, it) for it in ("--smooth", "--filter"))
    assert smoothed["wrong"] <= 0.005 * smoothed["poses"]
    assert smoothed["mean_cm"] <= 1.05 * filtered["mean_cm"]


def test_smoothing_is_no_surer_than_the_tracker_of_a_robot_that_stays_behind_two_walls(
    data, tmp_path
):
    site = data / "sites/start_behind_two"
    flags = "--smooth", "--odometry", site / "odometry.tum", "--max-position-sigma=5"
    assert scored(site, site / "ranges.csv.gz", tmp_path, *flags)["wrong"] == 0


def test_smoothing_leaves_out_an_anchor_that_the_tracker_finds_misplaced(data, tmp_path):
    site, poses = data / "sites/typo_of_4", tmp_path / "poses.csv"
    flags = "--layout", site / "layout.yaml", "--smooth", "-o", poses
    assert "anchor 2 are left out" in succeed("track", site / "ranges.csv.gz", *flags).stderr
    assert evaluate(poses, site / "truth.tum")["mean_cm"] < 10


def test_smoothing_allows_for_a_radio_that_delays_its_ranges(data, tmp_path):
    site = data / "sites/smoothing_radio"
    flags = "--smooth", "--odometry", site / "odometry.tum"
    figures = scored(site, site / "ranges.csv.gz", tmp_path, *flags)
    assert figures["mean_cm"] <= 5
    assert figures["position_in_95"] >= 0.85


def test_noisy_ranges_that_read_far_long_are_smoothed(data):
    """The tracker's guess takes far longer than the fit, so this starts from loose points."""
    layout, recording, truth = offline.load(data, "drives/plaza", odometry=True)
    points = Points(layout, recording.readings)
    fit = PathFit(layout, None, recording, points.path(points.locate(places_of(layout)), recording))
    figures = score(compare(replace(fit.trajectory(), covariance=fit.covariance()), truth))
    assert figures["mean_cm"] <= 18
    assert figures["position_in_95"] >= 0.85


@pytest.mark.parametrize(
    ("name", "odometry", "tape", "cm"),
    [
        ("drives/plaza", True, None, 20),
        ("drives/vacuum", True, None, 10),
        ("sites/antenna_delays", True, (0, 2), 10),
        ("sites/shelves", False, (0, 2), 12),
    ],
)
def test_a_survey_is_within_its_sigmas(data, name, odometry, tape, cm):
    figures = offline.surveyed(offline.load(data, name, odometry=odometry), tape)
    assert figures["cm"] <= cm
    assert figures["in 95"] == 1


def test_a_drive_along_one_line_is_refused(data):
    site = offline.shortened(offline.load(data, "drives/tiers"), 60)
    with pytest.raises(UwbPoseError, match="along one line"):
        survey(site.layout, site.layout.anchor_ids < 0, site.recording)


def test_a_fault_in_a_real_drive_is_mended_and_none_is_made_up(data):
    site = offline.shortened(offline.load(data, "drives/labyrinth", odometry=True), 60)
    assert refit(site.layout, site.recording, [min(site.layout.anchors)])[0].held.all()
    assert offline.mended(site, 0, named=True)["within 20 cm"]
