"""The tracker on few anchors and tags, uncalibrated, with people in the way."""

from dataclasses import replace

import numpy as np
import pytest

from bench.scenes import Scene
from uwb_pose.api import Layout, Pose, Position, Ranges, Tracker, Trajectory, UwbPoseError
from uwb_pose.models.range import predict
from uwb_pose.pose import wrap_angle
from uwb_pose.tracking.state import DELAY, SLOPE

MODES = {"default": {}, "filter": {"filter": True}, "odometry": {"odometry": True}}


def longer(scene, anchor, bias):
    """The scene's ranges with `bias(time)` added to one anchor's."""
    return [replace(r, range=r.range + bias(r.time) * (r.anchor == anchor)) for r in scene.ranges]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "bias",
    [lambda t: 1.5 * (t < 12), lambda t: np.clip((t - 6) / 2, 0, 1) * (t < 12)],
    ids=["from the start", "growing"],
)
def test_nlos_that_makes_no_jump_is_found_and_named(bias, mode):
    wrong = count = named = 0
    for seed in range(4):
        scene = Scene(seed=seed, duration=13)
        estimates, _ = scene.track(longer(scene, 2, bias), **MODES[mode])
        poses = [pose for pose in estimates if isinstance(pose, Pose)]
        wrong, count = wrong + (scene.figures(poses)["wrong"] if poses else 0), count + len(poses)
        named += {pose.distrusted for pose in poses if 9 < pose.time < 11.5} == {((0, 2), (1, 2))}
        assert scene.position_errors([e for e in estimates if e.time > 9])[1].mean() < 0.25
    assert wrong <= 0.005 * count
    assert named >= 3


def test_where_two_hypotheses_fit_it_says_so():
    """From the middle of a rectangle, a long range may be either of two opposite anchors'."""
    anchors = {0: [-4, -3], 1: [4, -3], 2: [4, 3], 3: [-4, 3]}
    layout, rng = Layout(anchors, {0: [0.2, 0], 1: [-0.2, 0]}), np.random.default_rng(0)
    true = predict(layout.links, -0.7 - 0.5j, 1j) + 1.7 * (layout.link_anchor == 0)
    ids = layout.link_tag, layout.link_anchor
    tracker = Tracker(layout)
    assert not list(tracker.track(Ranges(t / 25, *ids, rng.normal(true, 0.02)) for t in range(50)))
    assert "several places fit" in tracker.why_no_pose()


def test_one_tag_without_odometry_gives_positions_and_says_why():
    scene = Scene(tags=1, duration=10)
    estimates, tracker = scene.track()
    assert {type(estimate) for estimate in estimates} == {Position}
    assert len(estimates) > 0.95 * len(scene.ranges)
    assert scene.position_errors(estimates)[1].max() < 0.4
    assert "second tag, or odometry" in tracker.why_no_pose()


@pytest.mark.parametrize("changes", [{}, {"singly": True, "rate": 2, "noise": 0.08, "slope": 0.06}])
def test_one_tag_with_odometry_finds_its_heading(changes):
    errors = []
    for scene in (Scene(tags=1, seed=seed, duration=25, **changes) for seed in range(4)):
        poses, _ = scene.track(odometry=True)
        late = scene.figures(poses, 10)
        assert (scene.figures(poses)["wrong_yaw"], late["coverage"]) == (0, 1)
        errors.append((late["mean_cm"], late["mean_deg"]))
    assert (np.mean(errors, axis=0) < (13, 4)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_robot_with_one_tag_invents_no_heading(seed):
    scene = Scene(tags=1, speed=0, duration=120, rate=5, seed=seed)
    assert {type(estimate) for estimate in scene.track(odometry=True)[0]} == {Position}


@pytest.mark.parametrize("yaw", [-2.0, 0.3])
def test_a_hint_gives_it_one_but_never_a_place(yaw):
    scene = Scene(tags=1, speed=0, duration=3)
    tracker = Tracker(scene.layout)
    tracker.set_pose(scene.truth.x[0] + 0.4, scene.truth.y[0], yaw)
    poses = list(tracker.track(scene.ranges, odometry=scene.odometry))
    assert len(poses) > 100
    assert abs(wrap_angle(poses[-1].yaw - yaw)) < 0.5
    assert scene.position_errors(poses)[1].max() < 0.4  # twice the tag's arm, and the noise


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_tag_keeps_the_hinted_heading_and_grows_no_surer_of_it(seed):
    scene = Scene(tags=1, speed=0, duration=10, seed=seed)
    tracker = Tracker(scene.layout)
    tracker.set_pose(scene.truth.x[0], scene.truth.y[0], -2.4)
    still = [replace(o, x=0.0, y=0.0, yaw=0.0) for o in scene.odometry]
    poses = list(tracker.track(scene.ranges, odometry=still))
    assert max(abs(pose.yaw + 2.4) for pose in poses) < 0.02
    assert poses[-1].covariance[2, 2] > 0.9 * poses[0].covariance[2, 2]


def test_a_wrong_hint_changes_nothing():
    scene = Scene(duration=3)
    tracker = Tracker(scene.layout)
    tracker.set_pose(scene.truth.x[0] + 3, scene.truth.y[0], scene.truth.yaw[0] + 2)
    assert scene.figures(list(tracker.track(scene.ranges)))["max_cm"] < 25


@pytest.mark.parametrize("mode", MODES)
def test_a_clear_start_that_two_blocked_anchors_fit_as_well_gives_no_wrong_pose(mode):
    scene = Scene(duration=14)
    figures = scene.figures(scene.track(**MODES[mode])[0])
    assert figures["wrong"] == figures["wrong_yaw"] == 0


def test_odometry_bridges_a_gap_until_the_pose_is_too_uncertain():
    scene = Scene(duration=48)
    poses, tracker = scene.track(scene.ranges[:400], odometry=True, max_position_sigma=0.2)
    assert 19 < poses[-1].time < 47
    assert scene.figures(poses, 16, 19)["max_cm"] < 20
    assert "only known to" in tracker.why_no_pose()


def test_a_mecanum_robot_does_about_as_well_as_with_the_plain_method():
    scenes = [Scene(drive="mecanum", seed=seed, duration=25) for seed in range(4)]

    def yaw_error(**mode):
        figures = [scene.figures(scene.track(**mode)[0]) for scene in scenes]
        assert not any(figure["wrong_yaw"] for figure in figures)
        return np.mean([figure["mean_deg"] for figure in figures])

    plain = yaw_error(robust=False)
    assert yaw_error() < 1.05 * plain
    assert yaw_error(filter=True) < 1.2 * plain


def test_a_gyro_steadies_the_yaw():
    scene = Scene(drive="stop and go", duration=20)
    without, using = (scene.figures(scene.track(filter=True, gyro=g)[0], 5) for g in ((), True))
    assert using["mean_deg"] < 0.6 * without["mean_deg"]


def test_the_slope_and_the_odometrys_time_offset_are_learned():
    scene = Scene(drive="stop and go", slope=0.07, speed=0.8)
    early = [replace(o, time=o.time - 0.1) for o in scene.odometry]
    mean = scene.track(odometry=early)[1].estimator._filter.bank.mean[0]
    assert mean[SLOPE] == pytest.approx(0.07, abs=0.02)
    assert mean[DELAY] == pytest.approx(0.1, abs=0.04)


def test_the_velocity_is_the_base_frames():
    scene = Scene(duration=15)
    poses = [pose for pose in scene.track(odometry=True)[0] if pose.time > 5]
    time = np.array([pose.time for pose in poses])
    before, after = scene.truth.at(time - 0.05), scene.truth.at(time + 0.05)
    speed, turn = (
        np.hypot(after.x - before.x, after.y - before.y),
        wrap_angle(after.yaw - before.yaw),
    )
    errors = np.array([pose.velocity for pose in poses]) - 10 * np.c_[speed, 0 * speed, turn]
    assert (np.abs(errors).mean(axis=0) < 0.05).all()


@pytest.mark.parametrize("seed", range(3))
def test_steady_multipath_after_a_clean_start_does_not_end_the_poses(seed):
    scene = Scene("hall", seed=seed, duration=20, reach=50)
    extra = np.random.default_rng(seed).normal(0, 0.25, scene.layout.link_count)
    ranges = [replace(r, range=r.range + extra * (r.time > 6)) for r in scene.ranges]
    figures = scene.figures(scene.track(ranges)[0], 9)
    assert (figures["coverage"] > 0.95, figures["wrong"]) == (True, 0)


def test_the_poses_hardly_depend_on_when_the_log_began():
    scene = Scene(duration=50, nlos=0.1)
    whole, cut = (
        Trajectory.from_poses(
            e for e in scene.track(scene.ranges[first:], filter=True)[0] if isinstance(e, Pose)
        ).at(np.arange(40, 49, 0.1))
        for first in (0, 500)
    )
    assert np.hypot(whole.x - cut.x, whole.y - cut.y).mean() < 0.05


def test_the_state_holds_only_the_anchors_in_reach():
    layout = Layout(
        {i: [8 * (i // 2), 6 * (i % 2), 3] for i in range(100)}, {0: [0.3, 0], 1: [-0.3, 0]}
    )
    tracker, rng = Tracker(layout), np.random.default_rng(0)

    def ranges(time):
        true = predict(layout.links, 2 * time + 3j, 1 + 0j)
        return Ranges(time, layout.link_tag, layout.link_anchor, rng.normal(true, 0.03)).select(
            true < 13
        )

    poses = list(tracker.track(map(ranges, np.arange(0, 70, 0.1).tolist())))
    assert len(poses) > 680
    assert max(abs(pose.x - 2 * pose.time) for pose in poses) < 0.3
    assert len(tracker.estimator._filter.state.anchors) <= 14


@pytest.mark.parametrize("tags", [1, 2])
def test_a_given_pose_replaces_the_heading_each_time(tags):
    scene = Scene(tags=tags, duration=12, rate=10)
    tracker, poses = Tracker(scene.layout), []
    for pose in tracker.track(scene.ranges, odometry=scene.odometry):
        poses.append(pose)
        if len(poses) in (100, 200):
            given = len(poses), wrap_angle(pose.yaw + 2)
            tracker.set_pose(pose.x, pose.y, given[1], np.diag([0.1, 0.1, 0.01]))
    after, yaw = poses[given[0] + 6], given[1]
    # One tag cannot know better at once, and two overrule it.
    assert (abs(wrap_angle(after.yaw - yaw)) < 0.5) == (tags == 1)


@pytest.mark.parametrize("covariance", [[1, 2], np.full((3, 3), np.nan), -np.eye(3)])
def test_a_given_pose_needs_a_real_covariance(covariance):
    with pytest.raises(UwbPoseError, match="3 by 3 covariance"):
        Tracker(Scene().layout).set_pose(0, 0, 0, covariance)


def test_one_tag_keeps_its_pose_as_it_stops_and_turns_on_the_spot():
    for seed in range(4):
        scene = Scene(tags=1, drive="stop and go", seed=seed, duration=25, rate=10)
        time = np.array([it.time for it in scene.track(odometry=True)[0] if isinstance(it, Pose)])
        assert np.diff(time[time > time[0] + 3], append=scene.duration).max() < 0.2


def test_too_many_tags_are_refused_in_one_line():
    layout = Layout(Scene().layout.anchors, {tag: [tag / 100, 0] for tag in range(256)})
    with pytest.raises(UwbPoseError, match="256 tags, and the tracker takes 32"):
        Tracker(layout)


def test_the_poses_end_at_the_dead_reckoning_timeout():
    scene = Scene(duration=10, rate=10)
    poses, tracker = scene.track(scene.ranges[:40], odometry=True, dead_reckoning_timeout=3)
    assert 6.8 < poses[-1].time < 7.3
    assert "past dead_reckoning_timeout" in tracker.why_no_pose()
