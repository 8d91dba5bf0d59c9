import json
import math
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.accuracy import evaluate
from support.command import uwb_pose
from support.paths import noisy, part, save, wander
from support.skips import NO_REFERENCE_SCORER

from uwb_pose.formats.poses.files import read_trajectory


@pytest.fixture
def truth(tmp_path):
    return save(tmp_path / "truth.tum", wander(rate=120))


def test_known_errors_and_a_dropout_are_reported(tmp_path, truth):
    path = part(wander(), np.r_[:1000, 1600:3000])
    path = replace(path, x=path.x + 0.03, y=path.y - 0.04, yaw=path.yaw + math.radians(5))
    figures = evaluate(save(tmp_path / "poses.csv", path), truth, "--yaw-offset", "-2")
    expected = {"poses": 2400, "coverage": 0.8, "longest_gap_s": 12.02, "mean_cm": 5, "max_cm": 5}
    expected |= {"mean_deg": 7, "yaw_bias_deg": 7, "mean_deg_less_bias": 0}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert "position_in_95" not in figures


def test_slow_poses_cover_cells_of_their_own_length(tmp_path, truth):
    poses = save(tmp_path / "poses.csv", wander(rate=2, delay=0.05))
    assert evaluate(poses, truth)["coverage"] == pytest.approx(0.2)
    assert evaluate(poses, truth, "--cell", 0.5)["coverage"] == 1


@pytest.mark.parametrize("cell", ["0", "-1", "nan", "inf"])
def test_a_cell_must_have_a_length(truth, cell):
    done = uwb_pose("evaluate", truth, "--truth", truth, "--cell", cell)
    assert done.returncode != 0
    assert "--cell" in done.stderr.splitlines()[-1]


def test_a_pose_is_wrong_if_it_is_far_off_and_its_covariance_denies_it(tmp_path, truth):
    path = replace(wander(), covariance=noisy(wander()).covariance)
    path.x[10:15] += [0.49, 0.51, 0.51, 0.8, 0.8]
    path.covariance[13:15, 0, 0] = np.square([0.19, 0.21])
    path.yaw[20:24] += np.radians([44, -46, 80, 80])
    path.covariance[22:24, 2, 2] = np.radians([19, 21]) ** 2
    figures = evaluate(save(tmp_path / "poses.csv", path), truth)
    assert (figures["wrong"], figures["wrong_yaw"]) == (3, 2)


def test_an_honest_covariance_holds_95_percent_once_the_clocks_agree(tmp_path, truth):
    poses = save(tmp_path / "poses.csv", noisy(wander(delay=0.4)))
    assert evaluate(poses, truth)["position_in_95"] < 0.2
    for offset in ("0.4", "auto"):
        figures = evaluate(poses, truth, "--time-offset", offset)
        assert figures["time_offset_s"] == pytest.approx(0.4, abs=0.005)
        assert [figures["position_in_95"], figures["yaw_in_95"]] == pytest.approx(
            [0.95] * 2, abs=0.015
        )


def test_the_table_and_a_labelled_figure_come_from_a_file_with_any_name(tmp_path, truth):
    poses, figure = save(tmp_path / "$\\frac$.csv", noisy(wander())), tmp_path / "run.svg"
    done = uwb_pose("evaluate", poses, "--truth", truth, "--plot", figure)
    assert re.search(r"^position error, mean +3\.\d\d  cm$", done.stdout, re.MULTILINE)
    for label in ("$\\frac$.csv", "x (m)", "time (s)", "position error (cm)", "yaw error (deg)"):
        assert label in figure.read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time-offset", "3600"], "give --time-offset auto"),
        (["--plot", "run.doc"], "end its name"),
    ],
)
def test_a_known_error_is_one_line(truth, flags, message):
    done = uwb_pose("evaluate", truth, "--truth", truth, *flags)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


def test_every_figure_agrees_with_the_reference_scorer(data, tmp_path):
    scorer, truth = data.parent / "tools/score.py", data / "room/mid_truth.tum"
    if not scorer.exists():
        pytest.skip(NO_REFERENCE_SCORER)
    real = read_trajectory(truth)
    time = np.r_[np.arange(-1, 40, 0.0107), np.arange(55, 100, 0.0107)] + real.time[0]
    path = noisy(real.at(time))
    path.covariance[:, 0, 1] = path.covariance[:, 1, 0] = 4e-4
    path.x[200:300] += np.linspace(0, 1, 100)
    path.yaw[400:500] += np.linspace(0, 2, 100)
    path.covariance[250:450] *= 40
    poses = save(tmp_path / "poses.csv", path)
    flags = ["--yaw-offset", "-5.33", "--cell", "0.007"]
    command = [sys.executable, scorer, poses, truth, *flags]
    theirs = json.loads(subprocess.check_output(command, timeout=120))
    ours = evaluate(poses, truth, *flags)
    assert min(theirs["wrong"], theirs["wrong_yaw"]) > 0
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=0.00051)


def test_evo_reads_our_tum_and_finds_the_same_position_error(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    pytest.importorskip("evo", reason="needs evo, a development dependency")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    files = save(tmp_path / "truth.tum", wander()), save(tmp_path / "poses.tum", noisy(wander()))
    paths = [read_tum_trajectory_file(file) for file in files]
    assert paths[1].check()[0]
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(sync.associate_trajectories(*paths))
    theirs, ours = error.get_all_statistics(), evaluate(files[1], files[0])
    assert [ours["mean_cm"], ours["rms_cm"], ours["max_cm"]] == pytest.approx(
        [100 * theirs[name] for name in ("mean", "rmse", "max")], abs=1e-5
    )
