"""The league and the sweep of faults measure what they say."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bench import faults, league
from bench.cli import main
from bench.plain_filters import least_error
from bench.scenes import Scene


@pytest.fixture
def folder(data, tmp_path):
    """The first seconds of two real drives. The factory's truth has few rows."""
    for name in ("vacuum", "factory"):
        shutil.copytree(
            data / "drives" / name, tmp_path / "drives" / name, copy_function=shutil.copyfile
        )
        ranges = tmp_path / "drives" / name / "ranges.csv"
        ranges.write_text("\n".join(ranges.read_text().splitlines()[:600]))
    peers = {name: {"cm": 10} for name in ("vacuum", "vacuum+odometry", "factory")}
    (tmp_path / "drives/peers.json").write_text(json.dumps(peers))
    return tmp_path


def errors(scene):
    """What a scene's faults add to the ranges of the plain one."""
    return np.array([a.range - b.range for a, b in zip(scene.ranges, Scene().ranges, strict=True)])


def test_the_league_scores_each_listed_drive(folder, capsys):
    assert main(["--only", "league", "--json", "--data", str(folder)]) == 0
    report = json.loads(capsys.readouterr().out)["league"]
    assert list(report["rows"]) == ["vacuum", "vacuum+odometry", "factory"]
    for row in report["rows"].values():
        assert 1 < row["cm"] < 100  # a truth in the wrong frame or unit is metres off
        assert row["ratio"] == pytest.approx(row["cm"] / 10)
    assert report["summary"]["worst ratio"] == max(row["ratio"] for row in report["rows"].values())
    assert league.load(folder)[2].truth.time[-1] > 700  # s, not ms


def test_a_drive_replays_alike_and_can_be_cut_to_three_anchors(folder):
    drive = league.cut_to_three(league.load(folder)[0])
    assert len({anchor for ranges in drive.ranges for anchor in ranges.anchor}) == 3
    assert league.play(drive) == league.play(drive)


@pytest.mark.parametrize("listing", ["", "[]", "{}", '{"vacuum": {"cm": 0}}'])
def test_a_bad_list_of_peers_is_named(tmp_path, capsys, listing):
    (tmp_path / "drives").mkdir()
    (tmp_path / "drives/peers.json").write_text(listing)
    assert main(["--only", "league", "--data", str(tmp_path)]) == 1
    assert "peers.json must hold" in capsys.readouterr().err


@pytest.mark.parametrize("odometry", [False, True])
def test_the_plain_filters_follow_a_clean_drive(odometry):
    scene = Scene(tags=1, duration=8, rate=10, offset=0, slope=0)
    wheels = scene.odometry if odometry else []
    # Without odometry they place the tag, which is 15 cm from the base.
    expected = pytest.approx(0 if odometry else 15, abs=7)
    assert least_error(scene.layout, scene.ranges, wheels, scene.truth) == expected


def test_the_sweep_counts_wrong_poses_and_silence():
    trial = faults.trial("clear", 0, seconds=4)
    elsewhere = replace(trial, truth=replace(trial.truth, x=trial.truth.x + 5))
    cut = replace(trial, ranges=trial.ranges[:50])
    right, wrong, half = (faults.play(each, "filter") for each in (trial, elsewhere, cut))
    found = faults.rates([right, wrong])
    assert (found["runs wrong"], found["wrong %"], found["worst run %"]) == (1, 50, 100)
    assert (right["coverage"], half["coverage"]) == (1, 0.5)


def test_the_sweep_has_a_row_for_each_mode_that_fits(capsys):
    assert main(["--only", "faults", "--kind", "one-at-a-time", "--seeds", "1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["faults"]
    assert list(rows) == ["one-at-a-time, filter", "one-at-a-time, odometry"]


def test_a_wall_lengthens_the_paths_that_cross_it_by_one_amount():
    clear, crossing = np.unique(errors(Scene(walls=1)).round(6))
    assert (clear, 0.25 <= crossing <= 1.2) == (0, True)


def test_multipath_has_a_long_tail_on_the_long_side():
    added = errors(Scene(bursts=0.3))
    assert added.min() == np.median(added) == 0
    assert 0.02 < np.mean(added > 0.3) < 0.1
