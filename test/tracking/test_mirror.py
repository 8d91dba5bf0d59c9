"""A robot that drives near the line through the only two anchors that it hears."""

from dataclasses import replace

import numpy as np
import pytest

from bench.scenes import Scene

WALL, DIAGONAL = (0, 1), (0, 2)
START, END = 16, 24  # s


def spell(seed, pair, until=28, **mode):
    scene = Scene(seed=seed, duration=28)
    ranges = [
        r.select(np.isin(r.anchor, pair) | (not START <= r.time < END))
        for r in scene.ranges
        if r.time < until
    ]
    return scene, *scene.track(ranges, **mode)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(("seed", "pair"), [(27, WALL), (29, DIAGONAL), (47, DIAGONAL)])
def test_no_pose_is_the_mirror_image_and_poses_return_with_the_anchors(seed, pair, filtered):
    scene, estimates, _ = spell(seed, pair, filter=filtered)
    figures = scene.figures(estimates, START)
    assert (figures["wrong"], figures["wrong_yaw"]) == (0, 0)
    later = END + 2
    assert scene.figures(estimates, later)["poses"] == sum(r.time >= later for r in scene.ranges)


@pytest.mark.parametrize("filtered", [False, True])
def test_a_mirrored_turn_gives_no_wrong_position(filtered):
    """Its yaw is wrong for some tenths of a second, a limit that docs/method.md gives."""
    scene, estimates, _ = spell(29, WALL, filter=filtered)
    assert scene.figures(estimates, START)["wrong"] == 0


def test_a_mirrored_turn_that_passes_for_lasting_errors_widens_the_yaw():
    scene, estimates, _ = spell(33, DIAGONAL, filter=True)
    assert scene.figures(estimates, START)["wrong_yaw"] == 0


def test_a_robot_that_may_have_crossed_the_line_says_what_it_lacks():
    _, estimates, tracker = spell(29, DIAGONAL, until=END, filter=True)
    assert estimates[-1].time < END - 1
    assert "only 2 can be heard" in tracker.why_no_pose()


@pytest.mark.parametrize("sensor", ["odometry", "gyro"])
def test_measured_turns_carry_the_pose_across_the_line(sensor):
    scene, estimates, _ = spell(29, DIAGONAL, **{sensor: True})
    figures = scene.figures(estimates, START, END)
    assert (figures["wrong"], figures["wrong_yaw"]) == (0, 0)
    assert figures["poses"] >= (END - START) * scene.rate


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
    scene = Scene(seed=29, duration=28)
    ranges = [r.select(np.isin(r.anchor, DIAGONAL) | (r.time < START)) for r in scene.ranges]
    blocked = [replace(r, range=r.range + 4.0 * (r.anchor == 1)) for r in scene.ranges]
    back = [r.select(r.anchor != 3) for r in blocked if END <= r.time < END + 2]
    estimates, tracker = scene.track([r for r in ranges if r.time < END] + back, filter=True)
    assert scene.figures(estimates, START)["wrong"] == 0
    assert "which paths are blocked" in tracker.why_no_pose()
