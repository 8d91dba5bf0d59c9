import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.room import ANCHORS, TAGS, ranges_along, ranges_at, room, wander

from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import EstimatorSettings, Pose, Position, Ranges, Solver, Tracker, Trajectory
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.snapshot.methods import METHODS
from uwb_pose.tracking.estimator import Estimator

PATH = wander(np.arange(0, 30, 0.04))
CORNERS = {i: ANCHORS[i] for i in (0, 2, 4, 6)}


def calibrated(layout, sigma=0.03):
    return Calibration({layout.link(i): LinkBias(0, 0, sigma) for i in range(layout.link_count)})


def track(layout, source, calibration="exact", **settings):
    calibration = calibrated(layout) if calibration == "exact" else calibration
    tracker = Tracker(layout, calibration, estimator=EstimatorSettings(**settings))
    poses = list(tracker.track(replace(ranges, sigma=None) for ranges in source))
    return poses, tracker.estimator


def figures(poses):
    return score(compare(Trajectory.from_poses(poses), PATH))


def blocked(extra, start=10, end=20):
    def error(ranges):
        return np.array([extra.get(a, 0) for a in ranges.anchor.tolist()]) * (
            start <= ranges.time < end
        )

    return error


def test_quiet_residuals_leave_gn_uls_as_it_is():
    ranges = ranges_at(room(), 3, 2, 1, noise=0.005, rng=np.random.default_rng(0))
    ranges = replace(ranges, sigma=np.full(24, 0.03))
    (pose,), plain = (
        Estimator(room(), calibrated(room())).push(ranges),
        Solver(room()).solve(ranges),
    )
    assert (pose.x, pose.y, pose.yaw) == pytest.approx((plain.x, plain.y, plain.yaw), abs=1e-12)


def test_honest_sigmas_give_an_honest_covariance():
    result = figures(track(room(), ranges_along(room(), PATH))[0])
    assert 0.92 < result["position_in_95"] < 0.99
    assert 0.92 < result["yaw_in_95"] < 0.99


@pytest.mark.parametrize(
    ("anchors", "extra", "start"),
    [
        (ANCHORS, {2: 0.6, 5: 1.5}, 10),
        (ANCHORS, {2: 0.6, 5: 1.5}, 0),
        (ANCHORS, {0: 1.0, 1: 0.7, 2: 2.0}, 10),
        (ANCHORS, dict.fromkeys(range(4), 0.6), 10),
        (CORNERS, {2: 0.5}, 10),
        (CORNERS, {4: 3.0}, 10),
    ],
)
def test_persistent_nlos_is_left_out_and_named(anchors, extra, start):
    layout = room(anchors=anchors)
    poses, _ = track(layout, ranges_along(layout, PATH, error=blocked(extra, start)))
    assert len(poses) > 0.99 * len(PATH)
    clear = (r.select(blocked(extra, start)(r) == 0) for r in ranges_along(layout, PATH))
    had_it_known = figures(track(layout, clear)[0])
    assert figures(poses)["max_cm"] < 1.25 * had_it_known["max_cm"]
    during = [pose.distrusted for pose in poses if 12 < pose.time < 19]
    links = tuple((tag, anchor) for anchor in sorted(extra) for tag in TAGS)
    assert all(set(it) <= set(links) for it in during)
    # Where half of the anchors are blocked, one may pass for multipath at times.
    assert during.count(links) >= len(during) * (1 if 2 * len(extra) < len(anchors) else 0.5)
    assert not any(pose.distrusted for pose in poses if pose.time > 21)


def test_the_plain_method_stays_selectable():
    source = list(ranges_along(room(), PATH, error=blocked({5: 1.5})))
    poses, _ = track(room(), source, robust=False)
    assert figures(poses)["max_cm"] > 20
    assert not any(pose.distrusted for pose in poses)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "gn-uls"])
def test_every_other_method_runs_on_the_trusted_links(method):
    path = wander(np.arange(0, 0.4, 0.04))
    source = list(ranges_along(room(), path, error=blocked({5: 1.5}, 0)))
    poses, _ = track(room(), source, method=method)
    alone = Solver(room(), method).solve(source[-1].select(source[-1].anchor != 5))
    assert (poses[-1].x, poses[-1].y) == pytest.approx((alone.x, alone.y), abs=2e-4)
    assert poses[-1].ranges == 21


@pytest.mark.parametrize(
    ("anchors", "error"),
    [
        (ANCHORS, blocked({0: 1.0, 1: 0.7, 2: 2.0, 4: 1.2, 6: 3.0})),
        (CORNERS, blocked({2: 1.0, 4: 1.5})),
    ],
)
def test_with_most_paths_spoiled_a_pose_is_right_or_withheld(anchors, error):
    layout = room(anchors=anchors)
    poses, _ = track(layout, ranges_along(layout, PATH, error=error))
    assert figures(poses)["max_cm"] < 10
    assert sum(pose.time > 21 for pose in poses) == np.count_nonzero(PATH.time > 21)


@pytest.mark.parametrize(("longest", "filtered"), [(2, False), (5, True), (10, False)])
def test_gross_outliers_on_every_range_give_no_wrong_pose_and_are_soon_forgotten(longest, filtered):
    """They can pass for a noisy radio behind walls, whose poses have a covariance to match."""
    path = wander(np.arange(0, 9, 0.04))
    for rng in map(np.random.default_rng, range(2)):

        def outliers(ranges, rng=rng):
            return rng.uniform(0, longest, 24) * (2 <= ranges.time < 6)

        poses, _ = track(room(), ranges_along(room(), path, error=outliers), filter=filtered)
        assert figures(poses)["wrong"] == figures(poses)["wrong_yaw"] == 0
        assert figures([pose for pose in poses if pose.time > 8])["max_cm"] < 30
        assert sum(pose.time > 8 for pose in poses) == np.count_nonzero(path.time > 8)


@pytest.mark.parametrize(
    ("noise", "claimed", "offset", "mean_cm"),
    [(0.06, 0.01, 0, 3), (0.25, 0.02, 0, 11), (0.25, None, 0, 11), (0.03, None, 0.7, 3)],
)
def test_a_noisier_or_uncalibrated_radio_does_not_starve_the_output(
    noise, claimed, offset, mean_cm
):
    source = ranges_along(room(), PATH, noise=noise, error=lambda _: offset)
    poses, _ = track(room(), source, claimed and calibrated(room(), claimed))
    assert len(poses) > 0.97 * len(PATH)
    assert figures(poses)["mean_cm"] < mean_cm
    assert figures(poses)["position_in_95"] > 0.88


def test_a_pose_that_uls_cannot_solve_is_found_if_it_is_the_only_one():
    ranges = ranges_at(room(), 3, 2, 1, noise=0.01, rng=np.random.default_rng(0))
    few = ranges.select((ranges.tag == 0) | ((ranges.tag == 1) & np.isin(ranges.anchor, (1, 3))))
    estimator = Estimator(room())
    *_, pose = (it for t in range(25) for it in estimator.push(replace(few, time=t / 25)))
    assert (pose.x, pose.y, pose.yaw) == pytest.approx((3, 2, 1), abs=0.06)


def test_a_second_tag_with_one_range_gives_no_invented_yaw():
    ranges = ranges_at(room(), 3, 2, 1, noise=0.01, rng=np.random.default_rng(0))
    estimator = Estimator(room())
    few = ranges.select((ranges.tag == 0) | ((ranges.tag == 1) & (ranges.anchor == 1)))
    (position,) = estimator.push(few) + estimator.flush()
    assert isinstance(position, Position)
    assert estimator.refused == {"ambiguous": 1}


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize(("stray", "least_share"), [(0, 0), (0.02, 0), (0.1, 0), (1.0, 1)])
def test_anchors_near_one_line_give_the_true_side_or_a_reason(stray, least_share, robust):
    layout = room(anchors={0: [0, 0], 1: [4, -stray], 2: [8, 0]}, tags={0: [0.3, 0], 1: [-0.3, 0]})
    poses, estimator = track(layout, ranges_along(layout, PATH), robust=robust)
    # Three anchors cannot tell a blocked path at once, so the first seconds may be withheld.
    assert sum(pose.time > 5 for pose in poses) >= least_share * np.count_nonzero(PATH.time > 5)
    assert all(pose.y > 0.5 for pose in poses)
    named = estimator.refused["collinear anchors"] + estimator.refused["ambiguous"]
    assert len(poses) + named > 0.95 * len(PATH)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"tags": {0: TAGS[0]}}, "one tag"),
        ({"tags": {0: [0, 0], 1: [0.01, 0]}}, "uncertain yaw"),
        ({"anchors": {i: [2 * i, 0] for i in range(4)}}, "collinear anchors"),
    ],
)
def test_where_the_pose_is_unobservable_it_says_why(changes, reason):
    layout = room(**changes)
    poses, estimator = track(layout, ranges_along(layout, wander(np.arange(0, 2, 0.04))))
    assert poses == []
    assert estimator.refused.most_common(1)[0][0] == reason


def test_utm_coordinates_lose_no_precision():
    far = room(anchors={i: [x + 5e5, y + 5.4e6, z] for i, (x, y, z) in ANCHORS.items()})
    source = list(ranges_along(room(), PATH, error=blocked({5: 1.5}, 0)))[:50]
    here, there = (Trajectory.from_poses(track(layout, source)[0]) for layout in (room(), far))
    assert (
        np.abs([there.x - 5e5 - here.x, there.y - 5.4e6 - here.y, there.yaw - here.yaw]).max()
        < 1e-6
    )


values = st.one_of(st.floats(), st.floats(0.1, 12))
rows = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 8), values, values), max_size=40)


@pytest.mark.filterwarnings("error")
@given(
    st.lists(st.tuples(st.one_of(st.floats(), st.floats(0, 1)), rows), max_size=6), st.booleans()
)
def test_arbitrary_ranges_never_raise_or_give_nan(sent, robust):
    tracker = Tracker(room(), estimator=EstimatorSettings(robust=robust, filter=True, pool=2))
    source = [
        Ranges(time, *(zip(*table, strict=True) if table else [[]] * 4)) for time, table in sent
    ]
    poses = Trajectory.from_poses(tracker.track(source))
    assert np.isfinite([poses.x, poses.y, poses.yaw]).all()
    assert np.isfinite(poses.covariance).all()


def standing(count):
    return ranges_along(room(), wander(np.arange(count) / 50, speed=0))


def test_pooling_t_batches_divides_the_error_by_its_root():
    still = wander([0, 100], speed=0)
    source = list(standing(2500))
    single, pooled = track(room(), source[:500])[0][25:], track(room(), source, pool=25)[0][25:]
    one, many = (score(compare(Trajectory.from_poses(poses), still)) for poses in (single, pooled))
    assert one["rms_cm"] / many["rms_cm"] == pytest.approx(5, rel=0.2)
    assert many["position_in_95"] > 0.85
    # The tracker allows for errors that last, which no pool removes. The plain method does not.
    plain = Trajectory.from_poses(track(room(), source, pool=25, robust=False)[0][25:])
    assert 0.85 < score(compare(plain, still))["position_in_95"] < 1
    assert pooled[-1].ranges == 25 * 24


def test_a_pool_gives_the_pose_of_its_ranges_solved_together():
    source = list(standing(10))
    columns = (
        [getattr(r, name) for r in source[-4:]] for name in ("tag", "anchor", "range", "sigma")
    )
    together = Solver(room()).solve(Ranges(0, *map(np.concatenate, columns)))
    pose = track(room(), source, pool=4, robust=False)[0][-1]
    assert (pose.x, pose.y, pose.yaw) == pytest.approx(
        (together.x, together.y, together.yaw), abs=1e-4
    )


def test_a_pool_holds_memory_in_proportion_to_t_and_not_to_the_run():
    def held(size, count):
        tracemalloc.start()
        tracker = Tracker(room(), estimator=EstimatorSettings(pool=size, robust=False))
        assert sum(1 for _ in tracker.track(standing(count))) == count
        memory = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return memory

    long_run = held(30, 300)
    assert long_run < 1.2 * held(30, 60)
    assert held(300, 300) < 10 * long_run


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_faults_in_a_running_estimator_gives_a_finite_pose_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    settings = EstimatorSettings(filter=seed % 2 == 1, method=["gn-uls", "ml"][seed // 2])
    estimator, poses = Estimator(room(), settings=settings), []
    for ranges in ranges_along(room(), wander(np.arange(600) / 100)):
        if rng.random() < 0.5:
            wrong = (rng.random(24) < rng.random() ** 2) * rng.normal(
                0, 10 ** rng.uniform(-1, 3), 24
            )
            faulty = replace(ranges, range=np.abs(ranges.range + wrong))
            ranges = faulty.select(rng.random(24) < rng.random())
        poses += estimator.push(ranges) + estimator.flush()
    path = Trajectory.from_poses(pose for pose in poses if isinstance(pose, Pose))
    assert np.isfinite([path.x, path.y, path.yaw]).all()
    assert (np.linalg.eigvalsh(path.covariance) > 0).all()
    assert len(path) + sum(estimator.refused.values()) == estimator.batches
    assert len(path) > 100
