import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from support.accuracy import evaluate
from support.command import succeed
from support.room import ANCHORS, TAGS, ranges_along, ranges_at, room, wander

from bench import layout_faults
from bench.scenes import Scene
from uwb_pose.api import Layout, Tracker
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


@pytest.mark.parametrize(("one", "other"), [(0, other) for other in range(1, 8)] + [(3, 5)])
def test_two_exchanged_anchors_are_named_and_stay_named(one, other):
    _, tracker = track(room(anchors={**ANCHORS, one: ANCHORS[other], other: ANCHORS[one]}))
    assert f"anchors {one} and {other} exchanged" in str(tracker.estimator.layout_problem)


@pytest.mark.parametrize("anchors", [(0, 2, 5), (0, 2, 4, 6), range(8)])
@pytest.mark.parametrize("drive", [{"noise": 0.3}, {"error": lambda r: 0.3 + 2 * (r.anchor == 2)}])
def test_noise_and_nlos_are_not_taken_for_a_layout_error(anchors, drive):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    assert track(layout, layout, **drive)[1].estimator.layout_problem is None


def test_ranges_in_other_units_are_named():
    tracker = Tracker(room())
    source = (replace(r, range=r.range * 3.28084) for r in ranges_along(room(), PATH))
    assert not list(tracker.track(source))
    assert "only if they are in feet" in tracker.why_no_pose()


KIT = {0: [0, 0, 2], 1: [20, 1, 2], 2: [19, 12, 2], 3: [0, 11, 2]}
PAIR = {0: [0.25, 0, 0.3], 1: [-0.25, 0, 0.3]}
long_ranges = pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1.07, 0.5)])


def complaints(layout, source, scale=1.0, offset=0.0):
    """What is said of the layout after each message."""
    tracker = Tracker(layout)
    for ranges in source:
        longer = replace(ranges, range=scale * ranges.range + offset, sigma=None)
        tracker.estimator.push(tracker.corrector.correct(longer))
        yield tracker.estimator.layout_problem


@long_ranges
def test_a_small_kit_with_blocked_paths_and_long_ranges_draws_no_complaint(scale, offset):
    layout = room(anchors=KIT, tags=PAIR)
    for seed in range(4):
        drive = Drive(layout, DriveSettings(rate=5, speed=1, outliers=0, blocked=0.15, seed=seed))
        assert not any(complaints(layout, drive.ranges(30), scale, offset))


@long_ranges
def test_nor_does_a_real_drive_that_starts_blocked(data, scale, offset):
    layout = load_layout(data / "blocked/corners/layout.yaml")
    source = read_ranges(data / "blocked/corners/from_start.csv.gz", layout)
    assert not any(complaints(layout, itertools.islice(source, 0, 2000, 4), scale, offset))


@pytest.mark.parametrize(
    "site", ["sites/shelves", "sites/antenna_delays", "sites/common_offset", "drives/outdoors"]
)
def test_nor_do_walls_or_unusual_radios(data, site):
    layout = load_layout(data / site / "layout.yaml")
    (file,) = (data / site).glob("ranges.*")
    assert not any(complaints(layout, itertools.islice(read_ranges(file, layout), 1500)))


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(KIT, 2)))
def test_two_of_four_anchors_exchanged_are_named_and_end_the_poses(one, other):
    tracker = Tracker(room(anchors=KIT | {one: KIT[other], other: KIT[one]}, tags=PAIR))
    drive = Drive(room(anchors=KIT, tags=PAIR), DriveSettings(rate=5, speed=2, outliers=0))
    assert all(pose.time < 6 for pose in tracker.track(drive.ranges(20)))
    assert f"anchors {one} and {other} exchanged" in tracker.why_no_pose()
    assert tracker.estimator.last_refusal.reason == "wrong layout"


def test_an_exchange_that_the_ranges_contradict_is_dropped_though_the_robot_is_parked():
    layout = room(anchors=KIT, tags=PAIR)
    mimic = room(anchors=KIT | {0: KIT[1], 1: KIT[0]}, tags=PAIR)
    times = np.arange(0, 9, 0.2)
    source = (ranges_at(mimic if t < 2 else layout, 4, 3, 0, time=t) for t in times)
    found = list(complaints(layout, source))
    assert "anchors 0 and 1 exchanged" in str(found[9])
    assert found[-1] is None


@pytest.mark.parametrize("anchors", [(0, 1, 2, 4, 5, 6), range(8)])
def test_blocked_paths_among_many_anchors_are_no_layout_error(anchors):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    drive = Drive(layout, DriveSettings(rate=5, blocked=0.15, seed=4))
    assert not any(complaints(layout, drive.ranges(40)))


@pytest.mark.parametrize(
    ("site", "odometry", "said"),
    [
        ("typo_of_4", False, r"anchor 2 seems to be at \((9.9|10.\d), (7.9|8.\d)\), .* --refit 2"),
        ("typo_of_6", True, r"anchor 2 seems to be at .*, (2.[89]|3.\d) m from"),
        ("wrong_height", False, r"anchor 1 seems to be at .* and 2.\d m high"),
        ("bumped", False, r"anchor 0 seems to be at \(0.[678], 0.[567]\)"),
        ("exchanged_of_6", False, "only with anchors 0 and 1 exchanged;"),
        ("exchanged_one_tag", True, "only with anchors 0 and 1 exchanged;"),
    ],
)
def test_track_names_the_anchor_and_goes_on_without_it(data, tmp_path, site, odometry, said):
    folder, poses = data / "sites" / site, tmp_path / "poses.csv"
    flags = [
        "--layout",
        folder / "layout.yaml",
        *["--odometry", folder / "odometry.tum"] * odometry,
    ]
    assert re.search(said, succeed("track", folder / "ranges.csv.gz", *flags, "-o", poses).stderr)
    figures = evaluate(poses, folder / "truth.tum", "--cell=0.5")
    assert figures["wrong"] <= 0.02 * figures["poses"]
    assert figures["coverage"] >= 0.8


@pytest.mark.parametrize("tags", [1, 2])
def test_an_anchor_that_is_put_back_is_used_again(tags):
    used = 0
    for seed in range(3):
        scene = Scene(tags=tags, seed=seed, duration=40, rate=10)
        anchors = scene.layout.anchors | {2: [3.3, 2.2, 1.9]}
        moved = scene.but()
        moved.__dict__["layout"] = Layout(anchors, scene.layout.tags)
        source = [
            b if 8 < a.time < 28 else a for a, b in zip(scene.ranges, moved.ranges, strict=True)
        ]
        tracker, said = Tracker(scene.layout), set()
        for pose in tracker.track(source, odometry=scene.odometry):
            said.update(tracker.problems() if pose.time < 28 else ())
            used += pose.time > 36 and pose.ranges == 4 * tags
        assert any(it.startswith("anchor 2 seems to be at (3.") for it in said)
        assert tracker.problems() == []
    assert used > 0.95 * 3 * 4 * 25


@pytest.fixture(scope="module")
def drives(data):
    return [it for it in layout_faults.real_drives(data) if it.name.startswith(("room", "vacuum+"))]


@pytest.mark.parametrize("kind", ["typo", "knocked"])
def test_the_rates_in_real_drives(drives, kind):
    trials = [layout_faults.trial(drive, kind, seed) for drive in drives for seed in range(3)]
    found = layout_faults.rates([layout_faults.play(trial) for trial in trials])
    assert found["wrong %"] <= 2
    assert found["worst run %"] <= 10
    assert found["coverage"] >= 0.8
    assert found["named"] >= 0.5
    assert found["misnamed"] == 0
