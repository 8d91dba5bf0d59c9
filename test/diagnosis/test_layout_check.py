import itertools

import numpy as np
import pytest
from support.room import ANCHORS, TAGS, ranges_along, room, wander

from uwb_pose.api import Tracker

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
def test_a_slip_that_spoils_the_pose_is_named_and_gives_none(changes, cause):
    poses, tracker = track(room(**changes))
    assert poses == []
    assert cause in tracker.why_no_pose()


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(ANCHORS, 2)))
def test_two_exchanged_anchors_are_named_and_stay_named(one, other):
    _, tracker = track(room(anchors={**ANCHORS, one: ANCHORS[other], other: ANCHORS[one]}))
    assert f"anchors {one} and {other} exchanged" in str(tracker.estimator.layout_problem)


@pytest.mark.parametrize("anchors", [(0, 2, 5), (0, 2, 4, 6), range(8)])
@pytest.mark.parametrize("drive", [{"noise": 0.3}, {"error": lambda r: 0.3 + 2 * (r.anchor == 2)}])
def test_noise_and_blockage_are_not_taken_for_a_slip(anchors, drive):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    assert track(layout, layout, **drive)[1].estimator.layout_problem is None
