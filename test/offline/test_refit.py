"""Mending a layout. `./run bench --only refit` sweeps anchors and sizes on real drives."""

import numpy as np
import pytest
from support.drives import CORNERS, DIAGONAL, ONE_TAG, Radio, odometry, roam, through

from bench import offline
from uwb_pose.api import Layout, UwbPoseError
from uwb_pose.offline.recording import join, read_runs
from uwb_pose.offline.survey.refit import refit

PATH = roam(40, rate=3, speed=0.9)
KIT = Layout(CORNERS, DIAGONAL)


def recorded(real=KIT, path=PATH, *, wheels=False, **radio):
    return join(
        read_runs(real, Radio(**radio).ranges(real, path), odometry(path) if wheels else ())
    )


def written(tags=DIAGONAL, **shifts):
    """The layout with errors, as `a1=[0, 1, 0]` for anchor 1."""
    return Layout({i: np.add(it, shifts.get(f"a{i}", 0)) for i, it in CORNERS.items()}, tags)


def assert_mended(found, changed):
    assert np.flatnonzero(~found.held).tolist() == changed
    error = np.linalg.norm(found.layout.anchor_positions - KIT.anchor_positions, axis=1)
    assert error.max() < 0.2
    assert not error[found.held].any()


@pytest.mark.parametrize(("tags", "wheels"), [(DIAGONAL, True), (ONE_TAG, False)])
def test_it_finds_the_anchor_and_holds_the_rest(tags, wheels):
    recording = recorded(Layout(CORNERS, tags), wheels=wheels)
    assert_mended(refit(written(tags, a2=[1.5, -0.8, 0]), recording)[0], [2])


def test_blocked_paths_and_offsets_are_no_fault():
    assert_mended(refit(KIT, recorded(blocked=0.15, spread=0.1))[0], [])


def test_a_wrong_height_is_mended_as_one():
    found = refit(written(a1=[0, 0, 1.5]), recorded(), [1])[0]
    assert found.layout.anchors[1] == pytest.approx(CORNERS[1], abs=0.2)
    assert found.layout.anchors[1][:2] == CORNERS[1][:2]


def test_of_the_named_anchors_only_those_that_moved_change():
    given = written(a0=[0.5, 0.2, 0])
    assert_mended(refit(given, recorded(), [0, 3])[0], [0])


def test_two_anchors_that_were_exchanged_keep_their_measured_places():
    anchors = {**CORNERS, 4: [3, -0.5, 2.0]}
    given = Layout({**anchors, 0: anchors[1], 1: anchors[0]}, DIAGONAL)
    found, exchanged = refit(given, recorded(Layout(anchors, DIAGONAL)))
    assert (found.layout.anchors, exchanged) == (anchors, [0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_an_anchor_that_moves_in_mid_drive_gets_its_last_place(seed):
    path = roam(60, rate=3, speed=0.9)
    site = offline.Site(KIT, recorded(path=path), path)
    assert offline.mended(site, seed, offline.bumped)["within 20 cm"]


@pytest.mark.parametrize(
    ("path", "ids", "cause"),
    [
        (PATH, [7], "no anchor 7"),
        (roam(20, rate=3, speed=0.01), [], "stood still"),
        (through([1 + 3j, 7 + 3j, 1 + 3j], rate=3), [2], "along one line"),
    ],
)
def test_what_cannot_be_mended_is_refused(path, ids, cause):
    with pytest.raises(UwbPoseError, match=cause):
        refit(written(a2=[1.5, -0.8, 0]), recorded(path=path), ids)
