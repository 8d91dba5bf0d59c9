"""A robot that drives near the line through the only two anchors that it hears."""

from dataclasses import replace

import numpy as np
import pytest

from bench.scenes import Scene

WALL, DIAGONAL = (0, 1), (0, 2)
START, END = 5, 13  # s
SCENES = [Scene(seed=seed, duration=16) for seed in range(6)]


def spell(scene, also=()):
    """The scene's ranges: of a pair of anchors from `START`, and of `also` too from `END`."""
    pair = (WALL, DIAGONAL)[scene.seed % 2]
    return [
        r.select(np.isin(r.anchor, pair if r.time < END else (*pair, *also)) | (r.time < START))
        for r in scene.ranges
    ]


def share(name, figures):
    return sum(each[name] for each in figures) / sum(each["poses"] for each in figures)


@pytest.mark.parametrize("filtered", [False, True])
def test_few_poses_are_the_mirror_image_and_poses_return_with_the_anchors(filtered):
    runs = [(scene, scene.track(spell(scene, range(4)), filter=filtered)[0]) for scene in SCENES]
    figures = [scene.figures(estimates, START) for scene, estimates in runs]
    assert share("wrong", figures) <= 0.005
    assert share("wrong_yaw", figures) <= 0.05
    for scene, estimates in runs:
        late = sum(r.time >= END + 2 for r in scene.ranges)
        assert scene.figures(estimates, END + 2)["poses"] == late


def test_a_robot_that_may_have_crossed_the_line_says_what_it_lacks():
    runs = [scene.track([r for r in spell(scene) if r.time < END], filter=True) for scene in SCENES]
    reasons = [tracker.why_no_pose() for poses, tracker in runs if poses[-1].time < END - 0.5]
    assert reasons
    assert all("only 2 can be heard" in reason for reason in reasons)


@pytest.mark.parametrize("sensor", ["odometry", "gyro"])
def test_measured_turns_carry_the_pose_across_the_line(sensor):
    figures = [s.figures(s.track(spell(s), **{sensor: True})[0], START, END) for s in SCENES[:4]]
    assert share("wrong", figures) == share("wrong_yaw", figures) == 0
    assert all(each["poses"] >= (END - START) * Scene.rate for each in figures)


def test_the_anchors_on_the_line_may_go_out_of_reach():
    def heard(time):
        return (0, 1, 2) if time < 3 else WALL if time < 6 else () if time < 17 else (3,)

    scene = Scene(duration=22)
    ranges = [r.select(np.isin(r.anchor, heard(r.time)) | (r.time >= 18)) for r in scene.ranges]
    with np.errstate(all="raise", under="ignore"):
        estimates, _ = scene.track(ranges, filter=True)
    assert scene.figures(estimates)["wrong"] == 0
    assert scene.figures(estimates, 20)["poses"] == sum(r.time >= 20 for r in ranges)


def test_an_anchor_that_comes_back_blocked_is_not_called_unheard():
    """By more than the mirror image would explain."""
    figures, reasons = [], []
    for scene in SCENES:
        ranges = [
            replace(r, range=r.range + 4.0 * (r.anchor == 3) * (r.time >= END))
            for r in spell(scene, [3])
        ]
        estimates, tracker = scene.track(ranges, filter=True)
        figures.append(scene.figures(estimates, START))
        reasons.append(tracker.why_no_pose())
    assert share("wrong", figures) <= 0.005
    assert any("which paths are blocked" in reason for reason in reasons)
    assert not any("can be heard" in reason for reason in reasons)
