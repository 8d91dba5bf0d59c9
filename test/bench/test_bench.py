"""Each benchmark runs and reports. Nothing here judges a time."""

import json
import math
import mmap
import re
import shutil
from contextlib import nullcontext
from datetime import datetime, timezone
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from bench import building, command, day, longest, simulated, solver, table_one
from bench.cli import main
from bench.dataset import DELAYS, Dataset
from bench.peers import Scipy
from bench.row import Row
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.table import read_parked
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.tracking.estimator import Estimator

BATCHES = 20


@pytest.fixture(autouse=True)
def _brief(monkeypatch):
    monkeypatch.delenv("UWB_POSE_DATA", raising=False)
    monkeypatch.setattr(solver, "ROUNDS", 1)
    monkeypatch.setattr(solver, "BATCHES", 20)
    monkeypatch.setattr(command, "RUNS", 1)
    monkeypatch.setattr(simulated, "SECONDS", 2.0)


@pytest.fixture
def bench(capsys):
    def run(*arguments, render=False):
        """Rendering takes longer than a short experiment, so each figure is rendered once."""
        with nullcontext() if render else mock.patch("matplotlib.figure.Figure.savefig"):
            status = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return run


def cells(output, label):
    """The numbers in the first table row with this label."""
    row = re.search(rf"^\| {re.escape(label)} +\|(.*)", output, re.MULTILINE)[1]
    return [float(number) for number in re.findall(r"[\d.]+", row)]


def copy_lines(source, target, count, start=0):
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text("".join(source.read_text().splitlines(keepends=True)[start : start + count]))


def write_capture(path, tum_rows):
    lines = ["time,x,y,z,rotation,,,"]
    for time, x, y, z, qx, qy, qz, qw in tum_rows:
        stamp = datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%d %H:%M:%S.%f")
        lines.append(f"{stamp},{x},{y},{z},{qw},{qx},{qy},{qz}")
    path.write_text("\n".join(lines))


@pytest.fixture
def prepared(data, tmp_path):
    """A moment of each real recording, in which the robot drives."""
    room, folder = data / "room", tmp_path / "prepared" / "room"
    for run in DELAYS:
        copy_lines(room / f"{run}.csv", folder / f"{run}.csv", BATCHES, start=1500)
        copy_lines(room / f"{run}_truth.tum", folder / f"{run}_truth.tum", 3000)
    copy_lines(room / "static/poses.csv", folder / "static/poses.csv", 2)
    for name in ("layout.yaml", "published_calibration.yaml", "static/site1_000.csv"):
        shutil.copyfile(room / name, folder / name)
    return folder


@pytest.fixture
def download(prepared, tmp_path):
    """The same in the authors' formats, under made-up file names. Returns the flags for it."""
    folder = tmp_path / "download" / "Planar_Dataset"
    for run, delay in DELAYS.items():
        copy_lines(prepared / f"{run}.csv", folder / f"Dynamic/uwb_{run.title()}.csv", BATCHES)
        poses = np.loadtxt(prepared / f"{run}_truth.tum")
        poses[:, 0] -= delay
        write_capture(folder / f"Dynamic/capture{len(run)}.csv", poses)
    (log,) = read_parked(prepared / "static/poses.csv")
    copy_lines(log.file, folder / "Static/1/0.csv", 2000)
    start = next(read_ranges(log.file, load_layout(prepared / "layout.yaml"))).time
    pose = [log.x, log.y, 0, 0, 0, math.sin(log.yaw / 2), math.cos(log.yaw / 2)]
    write_capture(folder / "Static/1/capture.csv", [[start + t, *pose] for t in (1, 2, 3)])
    layout, calibration = prepared / "layout.yaml", prepared / "published_calibration.yaml"
    return ["--data", folder.parent, "--layout", layout, "--calibration", calibration]


@pytest.mark.parametrize(
    ("row", "met"),
    [
        (Row("", 10, "x", least=10), True),
        (Row("", 9.9, "x", least=10), False),
        (Row("", 1, "x", most=0), False),
        (Row("", 1, "x"), None),
        (Row("", math.nan, "x", most=3), None),
    ],
)
def test_a_row_knows_whether_it_meets_its_target(row, met):
    assert row.met is met


def test_the_speed_rows_come_as_json_with_no_data(bench):
    report = json.loads(bench("--json", "--only", "solver", "--only", "command"))
    assert "simulated" in report["recording"]
    rows = {row["measure"]: row for row in report["rows"]}
    ratios = [row for name, row in rows.items() if row["unit"] == "x" and "GTSAM" not in name]
    assert len(ratios) == 7
    for row in (it for it in ratios if it["value"]):  # a shallow clone lacks the release
        above, below = map(float, re.findall(r"\d[\d.e+]*", row["detail"]))
        assert min(above, below) > 0
        assert row["value"] == pytest.approx(above / below, rel=0.1)  # the detail is rounded
    track = rows["`track`, whole process: real time over its CPU"]
    assert track["detail"].startswith(f"{simulated.SECONDS:.0f} s / ")
    assert rows["`--help` and `track`: SciPy and Matplotlib imports"]["value"] == 0
    assert rows["From 1,000 to 10,000 anchors: growth in memory"]["met"]


def test_both_buildings_are_tracked_on_the_same_ranges(monkeypatch):
    monkeypatch.setattr(building, "SECONDS", 2.0)
    (row,) = building.rows(None)
    large, small, *_ = map(float, re.findall(r"[\d.]+", row.detail))
    assert row.value == pytest.approx(large / small, rel=0.1)


def test_the_longest_batch_is_found(monkeypatch, tmp_path):
    clock, push = [0.0], Estimator.push

    def timed_push(self, measured):
        clock[0] += 0.02 if measured.time == 0.1 else 0.001
        return push(self, measured)

    monkeypatch.setattr(Estimator, "push", timed_push)
    monkeypatch.setattr(longest, "time", SimpleNamespace(thread_time=lambda: clock[0]))
    monkeypatch.setattr(longest, "BATCHES", 20)
    for row in longest.rows(simulated.simulated_recording(tmp_path)):
        assert (row.value, row.met, row.detail[:8]) == (pytest.approx(20), False, "at 0.1 s")


def test_the_day_notices_a_leak(monkeypatch):
    monkeypatch.setattr(day, "SECONDS", 12.0)
    kept, push = [], Estimator.push

    def leaking_push(self, measured):
        kept.append(mmap.mmap(-1, 20_000))
        kept[-1].write(bytes(20_000))
        return push(self, measured)

    monkeypatch.setattr(Estimator, "push", leaking_push)
    memory, error = day.rows(None)
    assert memory.met is False
    assert error.value < 20


def test_a_race_gives_each_contender_the_median_cost_of_its_own_jobs(monkeypatch):
    spent = []
    monkeypatch.setattr(solver, "ROUNDS", 3)
    monkeypatch.setattr(solver, "time", SimpleNamespace(process_time=lambda: sum(spent)))
    costs = ([2, 2, 90, 4, 4, 90], [7, 7, 7])
    contenders = ([partial(spent.append, cost) for cost in own] for own in costs)
    assert solver._race(*contenders) == [3, 7]


def test_the_peers_reach_our_poses_on_the_real_recording(bench, prepared):
    pytest.importorskip("gtsam", reason="needs GTSAM, a development dependency")
    table = bench("--only", "solver", "--data", prepared)
    assert cells(table, "Peers' poses: the largest difference from `ml`")[0] < 1
    assert "not measured" not in table


def test_a_peer_that_solves_nothing_is_not_timed(monkeypatch, capsys):
    monkeypatch.setattr(Scipy, "solve", lambda self, measured, start: start)
    assert main(["--json", "--only", "solver"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert report["rows"] == []
    assert "no timing is fair" in report["failed"]["solver"]


@pytest.mark.parametrize(("name", "last"), [("repeats", 10000), ("anchors", 10000), ("noise", 10)])
def test_a_simulation_gives_a_table(bench, tmp_path, name, last):
    output = bench(name, "--trials", 2, "--plot", tmp_path / "figure.png")
    assert len(cells(output, str(last))) >= 12


def test_the_seed_fixes_a_simulation_which_has_a_figure(bench, tmp_path):
    arguments = ("noise", "--trials", 1, "--plot", tmp_path / "figure.png", "--seed")
    first, other = (cells(bench(*arguments, seed), "1") for seed in (1, 2))
    assert cells(bench(*arguments, 1, render=True), "1") == first != other
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_table_one_is_the_same_from_the_authors_download(bench, prepared, download, tmp_path):
    plot = ("--plot", tmp_path / "table.png")
    table = bench("table", "--data", prepared.parent, *plot, render=True)
    assert bench("table", *download, *plot) == table
    assert 0 < cells(table, "GN-ULS")[0] < 10


def test_the_cleaned_ranges_give_the_figure_in_the_authors_notebook(data):
    scores = table_one._score_cleaned(Dataset.open(data, None, None), "fast")
    assert (scores["mean_cm"], scores["mean_deg"]) == pytest.approx((2.880, 7.623), abs=0.02)


def test_the_static_experiment_is_the_same_from_the_authors_download(
    bench, prepared, download, tmp_path
):
    options = ("--trials", 10, "--plot", tmp_path / "static.png")
    table = bench("static", "--data", prepared, *options, render=True)
    assert bench("static", *download, *options) == table
    position = cells(table, "GN-ULS, shuffled")[::2]
    assert position[-1] < position[0] / 5


def test_a_standstill_with_no_true_pose_gives_noise_alone(bench, download, tmp_path, caplog):
    (download[1] / "Planar_Dataset/Static/1/capture.csv").unlink()
    table = bench("static", *download, "--trials", 2, "--plot", tmp_path / "static.png")
    assert "no true pose" in caplog.text
    assert "calibration" not in table
    assert 1 < cells(table, "Bound")[0] < 3


def test_two_candidates_for_a_run_are_not_guessed_between(download):
    _, folder, _, layout, _, calibration = download
    dynamic = folder / "Planar_Dataset/Dynamic"
    shutil.copy(dynamic / "uwb_Fast.csv", dynamic / "fast2.csv")
    with pytest.raises(UwbPoseError, match=r"more than one range log.*fast2\.csv"):
        Dataset.open(folder, layout, calibration).drive("fast")


def test_missing_data_names_the_flag(tmp_path, capsys):
    plot = ["--plot", str(tmp_path / "table.png")]
    assert main(["table", *plot]) == 1
    assert "--data" in capsys.readouterr().err
    assert main(["table", "--data", str(tmp_path), *plot]) == 1
    assert "--layout" in capsys.readouterr().err
