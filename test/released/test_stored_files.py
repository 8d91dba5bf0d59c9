"""What a release wrote opens whole, with the same meaning. Never rewrite these files.

They hold a simulated drive. The bag holds the release's own messages, in a container by rosbags.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml

from uwb_pose import api
from uwb_pose.formats.poses.files import read_trajectory

STORED = Path(__file__).parent / "99a8ea4"


def table(name):
    return np.genfromtxt(STORED / name, delimiter=",", names=True)


def test_the_layout():
    layout = api.load_layout(STORED / "layout.yaml")
    written = yaml.safe_load((STORED / "layout.yaml").read_text())
    assert {key: getattr(layout, key) for key in written} == written


def test_the_calibration():
    calibration = api.load_calibration(STORED / "calibration.yaml")
    written = yaml.safe_load((STORED / "calibration.yaml").read_text())
    assert [
        {"tag": tag, "anchor": anchor, **vars(bias)}
        for (tag, anchor), bias in calibration.links.items()
    ] == written["links"]
    assert calibration.tag_harmonics.keys() == written["tag_bearing"].keys() == {0, 1, 2}
    assert calibration.anchor_harmonics.keys() == written["anchor_bearing"].keys()
    scales = calibration.position_error_scale, calibration.yaw_error_scale
    assert scales == tuple(written["error_scale"].values())
    assert calibration.check(api.load_layout(STORED / "layout.yaml")) == []


@pytest.mark.parametrize("name", ["ranges.csv", "bag"])
def test_the_ranges(name):
    read = list(api.read_ranges(STORED / name, api.load_layout(STORED / "layout.yaml")))
    written = table("ranges.csv")
    time = np.repeat([ranges.time for ranges in read], [len(ranges) for ranges in read])
    assert time == pytest.approx(written["time"], abs=1e-6, rel=0)
    for column in written.dtype.names[1:]:
        values = np.concatenate([getattr(ranges, column) for ranges in read])
        assert values == pytest.approx(written[column], abs=1e-6), column


@pytest.mark.parametrize("name", ["poses.csv", "poses.tum"])
def test_the_poses(name):
    read, written = read_trajectory(STORED / name), table("poses.csv")
    for column in ("time", "x", "y", "yaw"):
        assert getattr(read, column) == pytest.approx(written[column], abs=1e-6, rel=0)


def test_the_stored_files_give_the_poses_that_they_gave():
    """The paper's method is fixed, so any difference is a change in what the files mean."""
    layout = api.load_layout(STORED / "layout.yaml")
    calibration = api.load_calibration(STORED / "calibration.yaml")
    tracker = api.Tracker(layout, calibration, estimator=api.EstimatorSettings(robust=False))
    now = api.Trajectory.from_poses(tracker.track(api.read_ranges(STORED / "ranges.csv", layout)))
    then = read_trajectory(STORED / "poses.csv")
    for column in ("time", "x", "y", "yaw"):
        assert getattr(now, column) == pytest.approx(getattr(then, column), abs=1e-5, rel=0)
    assert now.covariance == pytest.approx(then.covariance, rel=1e-3, abs=1e-9)
