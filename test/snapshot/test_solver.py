import cmath
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support.room import ANCHORS, TAGS, ranges_at, room

from uwb_pose.api import (
    Layout,
    NoPoseError,
    Ranges,
    Solver,
    UwbPoseError,
    load_calibration,
    load_layout,
)
from uwb_pose.models.linear_form import LinearForm
from uwb_pose.models.range import linearize, predict
from uwb_pose.pose import wrap_angle
from uwb_pose.snapshot.methods import METHODS
from uwb_pose.snapshot.uls import SquaredModels

seeds = st.integers(0, 2**32 - 1)
angles = st.floats(-math.pi, math.pi)
FAST_METHODS = [name for name in METHODS if name != "gn-sdp"]


def random_layout(rng):
    size = 10 ** rng.uniform(0.3, 2)
    anchors = rng.uniform([0, 0, 0], [size, size, 4], (rng.integers(3, 12), 3))
    tags = rng.uniform(-1, 1, (rng.integers(2, 6), 3))
    assume(np.linalg.svd(anchors[:, :2] - anchors[:, :2].mean(axis=0))[1][1] > 0.02 * size)
    assume(np.ptp(tags[:, :2], axis=0).max() > 0.05)
    ids = rng.choice(2**32, len(anchors) + len(tags), replace=False).tolist()
    return Layout(
        dict(zip(ids, anchors, strict=False)), dict(zip(ids[::-1], tags, strict=False))
    ), size


def exact(layout, x, y, yaw):
    return replace(ranges_at(layout, x, y, yaw), sigma=np.full(layout.link_count, 1e-6))


def assert_at(pose, x, y, yaw, tolerance):
    assert (pose.x - x, pose.y - y, wrap_angle(pose.yaw - yaw)) == pytest.approx(
        (0, 0, 0), abs=tolerance
    )


@given(seeds, angles, st.sampled_from(["gn-uls", "uls", "ml"]))
def test_exact_ranges_give_the_exact_pose_in_any_geometry(seed, yaw, method):
    rng = np.random.default_rng(seed)
    layout, size = random_layout(rng)
    x, y = rng.uniform(-0.5 * size, 1.5 * size, 2)
    assert_at(Solver(layout, method).solve(exact(layout, x, y, yaw)), x, y, yaw, 1e-6)


@given(seeds, angles, st.sampled_from([0, 30 - 70j, 500_000 + 5_400_000j]))
def test_a_change_of_frame_moves_the_pose_and_its_covariance_along(seed, angle, shift):
    rng = np.random.default_rng(seed)
    layout, size = random_layout(rng)
    ranges = ranges_at(layout, size / 2, size / 3, 1.0, noise=0.002, rng=rng)
    turn = cmath.exp(1j * angle)
    moved = {i: (turn * complex(x, y) + shift, z) for i, (x, y, z) in layout.anchors.items()}
    other = Layout({i: [p.real, p.imag, z] for i, (p, z) in moved.items()}, layout.tags)

    here, there = Solver(layout).solve(ranges), Solver(other).solve(ranges)

    expected = turn * complex(here.x, here.y) + shift
    assert_at(there, expected.real, expected.imag, here.yaw + angle, 1e-6)
    rotation = np.array([[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [0, 0, 1]])
    scale = np.abs(here.covariance).max()
    assert there.covariance == pytest.approx(
        rotation @ here.covariance @ rotation.T, abs=1e-5 * scale
    )


@given(st.lists(st.integers(0, 23), max_size=30))
def test_any_set_of_links_gives_the_pose_or_a_reason(rows):
    ranges = exact(room(), 3, 2, 1).select(np.array(rows, dtype=int))
    well_heard = [tag for tag in TAGS if len(set(ranges.anchor[ranges.tag == tag])) >= 4]
    try:
        assert_at(Solver(room()).solve(ranges), 3, 2, 1, 1e-6)
    except NoPoseError:
        assert len(well_heard) < 2


@pytest.mark.parametrize("method", FAST_METHODS)
@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"tags": {0: [0.2, 0]}}, "one tag"),
        ({"tags": {0: [0.2, 0, 0], 1: [0.2, 0, 1]}}, "one tag"),
        ({"anchors": {0: [0, 0], 1: [5, 5]}}, "too few anchors"),
        ({"anchors": {i: [i, 0, i % 2] for i in range(5)}}, "collinear anchors"),
        ({"anchors": {i: [0.3 * i, 0.7 * i] for i in range(5)}}, "collinear anchors"),
        ({"anchors": {0: [0, 0], 1: [4, 0.01], 2: [8, 0]}}, "collinear anchors"),
    ],
)
def test_an_unobservable_pose_is_refused_with_its_reason(method, changes, reason):
    layout = room(**changes)
    ranges = ranges_at(layout, 3, 2, 1, noise=0.03, rng=np.random.default_rng(0))
    with pytest.raises(NoPoseError) as refusal:
        Solver(layout, method).solve(ranges)
    assert refusal.value.reason == reason


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0, 0.0, 1e300])
@pytest.mark.parametrize("column", ["range", "sigma"])
def test_an_unusable_value_counts_as_a_missing_link(column, bad):
    ranges = exact(room(), 3, 2, 1)
    getattr(ranges, column)[5] = bad
    pose = Solver(room()).solve(ranges)
    assert_at(pose, 3, 2, 1, 1e-6)
    assert pose.ranges == 23


def test_a_tag_may_stand_exactly_on_an_anchor():
    layout = Layout({i: p[:2] for i, p in ANCHORS.items()}, {0: [0, 0], 1: [0.5, 0]})
    ranges = exact(layout, *ANCHORS[3][:2], 0.4)
    assert_at(Solver(layout).solve(ranges), *ANCHORS[3][:2], 0.4, 1e-5)


@given(seeds, angles)
def test_the_fast_form_is_the_range_model(seed, yaw):
    layout, size = random_layout(np.random.default_rng(seed))
    pose = complex(size / 3, size / 2), cmath.exp(1j * yaw)
    fast, plain = LinearForm.of(layout.links).linearize(*pose), linearize(layout.links, *pose)
    assert np.column_stack(fast) == pytest.approx(np.column_stack(plain), abs=1e-9)


def test_the_jacobian_is_the_derivative_of_the_ranges():
    def ranges(x, y, yaw):
        return predict(room().links, complex(x, y), cmath.exp(1j * yaw))

    pose = np.array([3, 2, 1.0])
    numeric = [(ranges(*pose + step) - ranges(*pose - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert (
        pytest.approx(np.array(numeric), abs=1e-7)
        == linearize(room().links, 3 + 2j, cmath.exp(1j))[1].T
    )


def test_maximum_likelihood_ends_where_the_gradient_vanishes():
    ranges = ranges_at(room(), 3, 2, 1, noise=0.3, rng=np.random.default_rng(1))

    def gradient(method):
        pose = Solver(room(), method).solve(ranges)
        distance, jacobian = linearize(
            room().links, complex(pose.x, pose.y), cmath.exp(1j * pose.yaw)
        )
        return np.abs((ranges.range - distance) @ jacobian).max()

    assert gradient("ml") < 1e-5 < 1e-3 < gradient("gn-uls")


def test_many_batches_give_the_poses_of_one_at_a_time():
    layout, rng = room(), np.random.default_rng(0)
    table = np.array(
        [ranges_at(layout, *rng.uniform(1, 5, 3), noise=0.05, rng=rng).range for _ in range(3000)]
    )
    table[rng.random(table.shape) < 0.005] = np.nan
    table[7], table[9, layout.link_tag > 0] = np.nan, np.nan
    sigma, solver = rng.uniform(0.02, 0.1, 24), Solver(layout)

    many = solver.solve_many(np.arange(3000), table, sigma)

    assert many.time.tolist() == [row for row in range(3000) if row not in (7, 9)]
    poses = [
        solver.solve(Ranges(t, layout.link_tag, layout.link_anchor, table[int(t)], sigma))
        for t in many.time
    ]
    assert (
        np.abs(np.array([many.x, many.y, many.yaw]).T - [(p.x, p.y, p.yaw) for p in poses]).max()
        < 1e-9
    )
    assert np.abs(many.covariance - [p.covariance for p in poses]).max() < 1e-12


@pytest.mark.parametrize("far_row", [0, 50, 99])
def test_many_batches_are_each_judged_on_their_own_ranges(far_row):
    anchors = {0: [0, 0], 1: [10, 0.6], 2: [20, 0], 3: [30, 0.6]}
    layout = Layout(anchors, {0: [0.3, 0], 1: [-0.3, 0]})
    table = np.array(
        [ranges_at(layout, 60 if i == far_row else 15, 2, 1).range for i in range(100)]
    )
    solver, sigma = Solver(layout), np.full(8, 0.03)

    with pytest.raises(NoPoseError, match="collinear"):
        solver.solve(Ranges(0, layout.link_tag, layout.link_anchor, table[far_row], sigma))
    many = solver.solve_many(np.arange(100), table, sigma)
    assert many.time.tolist() == [row for row in range(100) if row != far_row]


def test_many_batches_of_the_wrong_shape_are_refused():
    with pytest.raises(UwbPoseError, match=r"asks for \(2, 24\)"):
        Solver(room()).solve_many([0, 1], np.ones((2, 23)), 0.1)


def test_the_cache_of_link_sets_is_bounded():
    sets, rng = SquaredModels(room().links), np.random.default_rng(0)
    for _ in range(2000):
        sets[rng.permutation(24)[:20]]
        assert len(sets) < 200


@cache
def aligned(data, run):
    return np.loadtxt(data / f"room/aligned/{run}.csv.gz", delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("run", "method", "power", "expected"),
    [
        ("fast", "uls", 1, (3.618, 7.610, 5.558)),
        ("mid", "uls", 1, (3.558, 7.394, 4.977)),
        ("fast", "gn-uls", 1, (3.120, 7.834, 4.406)),
        ("mid", "gn-uls", 1, (3.153, 7.370, 4.285)),
        ("fast", "gn-uls", 0.5, (2.880, 7.623, 3.896)),  # weights 1/sigma, as the authors ran
        ("mid", "gn-uls", 0.5, (2.884, 7.278, 3.575)),
    ],
)
def test_the_reference_values_on_the_authors_aligned_tables(data, run, method, power, expected):
    surveyed = load_layout(data / "room/layout.yaml")
    layout = Layout(*({i: p[:2] for i, p in d.items()} for d in (surveyed.anchors, surveyed.tags)))
    offset, slope, sigma = load_calibration(data / "room/published_calibration.yaml").linear(layout)
    sigma = sigma / (1 + slope)
    table = aligned(data, run)
    # Only the ratios of the weights matter, so the scale is kept for ULS's sigma² term.
    sigma = sigma**power * sigma.mean() ** (1 - power)
    solver, ids = Solver(layout, method), (layout.link_tag, layout.link_anchor)

    poses = [
        solver.solve(Ranges(0, *ids, (row - offset) / (1 + slope), sigma)) for row in table[:, 3:]
    ]

    dx, dy, dyaw = (np.array([(p.x, p.y, p.yaw) for p in poses]) - table[:, :3]).T
    degrees = np.degrees(wrap_angle(dyaw))
    errors = 100 * np.hypot(dx, dy), np.abs(degrees), np.abs(degrees - degrees.mean())
    assert [error.mean() for error in errors] == pytest.approx(expected, abs=0.002)
