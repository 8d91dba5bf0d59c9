import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.room import ANCHORS, TAGS, ranges_along, ranges_at, room, wander

from uwb_pose.api import Tracker
from uwb_pose.diagnosis.layout_check import LayoutCheck
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.simulation.drive import Drive, DriveSettings

PATH = wander(np.arange(0, 25, 0.25), speed=1.0)  # past every anchor


def track(written, real=None, **drive):
    tracker = Tracker(written)
    return list(tracker.track(ranges_along(real or room(), PATH, **drive))), tracker


def scaled(devices, factor):
    return {i: [factor * x, factor * y, z] for i, (x, y, z) in devices.items()}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tags": {i: [x, -y, z] for i, (x, y, z) in TAGS.items()}}, "tags mirrored"),
        ({"tags": {0: TAGS[1], 1: TAGS[0], 2: TAGS[2]}}, "tags mirrored"),
        ({"tags": scaled(TAGS, 1000)}, "tags are in millimetres"),
        ({"anchors": scaled(ANCHORS, 3.28084)}, "in feet"),
        ({"anchors": {i: np.multiply(p, 1000) for i, p in ANCHORS.items()}}, "in metres"),
    ],
)
def test_a_layout_error_that_spoils_the_pose_is_named_and_gives_none(changes, cause):
    poses, tracker = track(room(**changes))
    assert poses == []
    assert cause in tracker.why_no_pose()


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(ANCHORS, 2)))
def test_two_exchanged_anchors_are_named_and_stay_named(one, other):
    _, tracker = track(room(anchors={**ANCHORS, one: ANCHORS[other], other: ANCHORS[one]}))
    assert f"anchors {one} and {other} exchanged" in str(tracker.estimator.layout_problem)


@pytest.mark.parametrize("anchors", [(0, 2, 5), (0, 2, 4, 6), range(8)])
@pytest.mark.parametrize("drive", [{"noise": 0.3}, {"error": lambda r: 0.3 + 2 * (r.anchor == 2)}])
def test_noise_and_nlos_are_not_taken_for_a_layout_error(anchors, drive):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    assert track(layout, layout, **drive)[1].estimator.layout_problem is None


KIT = {0: [0, 0, 2], 1: [20, 1, 2], 2: [19, 12, 2], 3: [0, 11, 2]}
PAIR = {0: [0.25, 0, 0.3], 1: [-0.25, 0, 0.3]}
long_ranges = pytest.mark.parametrize(
    ("scale", "offset"), [(1, 0), (1.07, 0), (1, 0.5), (1.07, 0.5)]
)


def objections(layout, source, scale=1.0, offset=0.0):
    check = LayoutCheck(layout)
    for ranges in source:
        check.observe(replace(ranges, range=scale * ranges.range + offset))
        yield check.objection


@long_ranges
def test_a_small_kit_with_blocked_paths_and_long_ranges_draws_no_objection(scale, offset):
    layout = room(anchors=KIT, tags=PAIR)
    for seed in range(4):
        drive = Drive(layout, DriveSettings(rate=5, speed=1, outliers=0, blocked=0.15, seed=seed))
        assert not any(objections(layout, drive.ranges(60), scale, offset))


@long_ranges
def test_nor_does_a_real_drive_that_starts_blocked(data, scale, offset):
    layout = load_layout(data / "blocked/corners/layout.yaml")
    source = read_ranges(data / "blocked/corners/from_start.csv.gz", layout)
    assert not any(objections(layout, itertools.islice(source, 3000), scale, offset))


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(KIT, 2)))
def test_two_of_four_anchors_exchanged_draw_an_objection(one, other):
    written = room(anchors=KIT | {one: KIT[other], other: KIT[one]}, tags=PAIR)
    drive = Drive(room(anchors=KIT, tags=PAIR), DriveSettings(rate=5, speed=2, outliers=0))
    assert np.mean([bool(found) for found in objections(written, drive.ranges(30))]) > 0.8


def test_an_exchange_that_the_ranges_contradict_is_dropped_at_the_next_check():
    layout = room(anchors=KIT, tags=PAIR)
    mimic = room(anchors=KIT | {0: KIT[1], 1: KIT[0]}, tags=PAIR)
    times = np.arange(0, 7, 0.2)
    source = (ranges_at(mimic if t < 2 else layout, 4, 3, 0, time=t) for t in times)
    found = list(objections(layout, source))
    assert "anchors 0 and 1 exchanged" in str(found[9])
    assert found[-1] is None


@pytest.mark.parametrize("anchors", [(0, 1, 2, 4, 5, 6), range(8)])
def test_blocked_paths_among_many_anchors_are_no_layout_error(anchors):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    check = LayoutCheck(layout)
    for ranges in Drive(layout, DriveSettings(rate=5, blocked=0.15, seed=4)).ranges(60):
        check.observe(ranges)
        assert check.problem is None
