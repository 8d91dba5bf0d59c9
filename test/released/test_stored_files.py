"""What a release wrote opens whole, with the same meaning. Never rewrite these files.

They hold a simulated drive. The bag holds the release's own messages, in a container by rosbags.
7134b2d's `survey` wrote its layout and calibration from `unplaced.yaml`, which users write by hand.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml

from uwb_pose import api
from uwb_pose.formats.layout.file import load_survey_layout
from uwb_pose.formats.poses.files import read_trajectory

FIRST, SECOND = (Path(__file__).parent / release for release in ("99a8ea4", "7134b2d"))
each_release = pytest.mark.parametrize("stored", [FIRST, SECOND], ids=lambda path: path.name)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@each_release
def test_the_layout(stored):
    layout = api.load_layout(stored / "layout.yaml")
    written = yaml.safe_load((stored / "layout.yaml").read_text())
    assert {key: getattr(layout, key) for key in written} == written


@each_release
def test_the_calibration(stored):
    calibration = api.load_calibration(stored / "calibration.yaml")
    written = yaml.safe_load((stored / "calibration.yaml").read_text())
    assert [
        {"tag": tag, "anchor": anchor, **vars(bias)}
        for (tag, anchor), bias in calibration.links.items()
    ] == written["links"]
    assert calibration.tag_harmonics.keys() == written.get("tag_bearing", {}).keys()
    assert calibration.anchor_harmonics.keys() == written.get("anchor_bearing", {}).keys()
    scales = calibration.position_error_scale, calibration.yaw_error_scale
    assert scales == tuple(written["error_scale"].values())
    assert calibration.check(api.load_layout(stored / "layout.yaml")) == []


@pytest.mark.parametrize(
    ("stored", "name"), [(FIRST, "ranges.csv"), (FIRST, "bag"), (SECOND, "ranges.csv")]
)
def test_the_ranges(stored, name):
    read = list(api.read_ranges(stored / name, api.load_layout(stored / "layout.yaml")))
    written = table(stored / "ranges.csv")
    time = np.repeat([ranges.time for ranges in read], [len(ranges) for ranges in read])
    assert time == pytest.approx(written["time"], abs=1e-6, rel=0)
    for column in written.dtype.names[1:]:
        values = np.concatenate([getattr(ranges, column) for ranges in read])
        assert values == pytest.approx(written[column], abs=1e-6), column


@pytest.mark.parametrize("name", ["poses.csv", "poses.tum"])
@each_release
def test_the_poses(stored, name):
    read, written = read_trajectory(stored / name), table(stored / "poses.csv")
    for column in ("time", "x", "y", "yaw"):
        assert getattr(read, column) == pytest.approx(written[column], abs=1e-6, rel=0)


def test_a_layout_with_unplaced_anchors():
    layout, placed = load_survey_layout(SECOND / "unplaced.yaml")
    surveyed = api.load_layout(SECOND / "layout.yaml")
    assert placed.tolist() == [True, False, False, False]
    assert (layout.anchors[0], layout.tags) == (surveyed.anchors[0], surveyed.tags)
    assert layout.anchor_positions[:, 2].tolist() == [2.0, 2.2, 1.9, 2.3]


def test_the_positions():
    read, written = read_trajectory(SECOND / "positions.csv"), table(SECOND / "positions.csv")
    for column in ("time", "x", "y"):
        assert getattr(read, column) == pytest.approx(written[column], abs=1e-6, rel=0)


@each_release
def test_the_stored_files_give_the_poses_that_they_gave(stored):
    """The paper's method is fixed, so any difference is a change in what the files mean."""
    layout = api.load_layout(stored / "layout.yaml")
    calibration = api.load_calibration(stored / "calibration.yaml")
    tracker = api.Tracker(layout, calibration, estimator=api.EstimatorSettings(robust=False))
    now = api.Trajectory.from_poses(tracker.track(api.read_ranges(stored / "ranges.csv", layout)))
    then = read_trajectory(stored / "poses.csv")
    for column in ("time", "x", "y", "yaw"):
        assert getattr(now, column) == pytest.approx(getattr(then, column), abs=1e-5, rel=0)
    assert now.covariance == pytest.approx(then.covariance, rel=1e-3, abs=1e-9)
