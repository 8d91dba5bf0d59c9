import cmath
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from support.room import ANCHORS, TAGS, room

from uwb_pose.errors import NoPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.snapshot.baselines import _minimize_on_circle, dac, gtrs, sdp

seeds = st.integers(0, 2**32)
UTM = 500_000 + 5_400_000j
POSITION, ROTATION = 3 + 2j, cmath.exp(2j)
# An interior-point solver stops short of the exact answer.
TOLERANCE = {dac: 1e-6, gtrs: 1e-6, sdp: 2e-3}


@pytest.fixture(params=[dac, gtrs, sdp], scope="module")
def method(request):
    if request.param is sdp:
        pytest.importorskip("cvxpy", reason="needs the extra `sdp`")
    return request.param


def ring(rng, count, radius, centre=0j):
    """Devices at uneven distances and heights around a centre, so never on one line."""
    angle = (np.arange(count) + rng.uniform(0, 0.5, count)) * 2 * np.pi / count
    spots = centre + radius * rng.uniform(0.5, 1, count) * np.exp(1j * angle)
    return {i: [z.real, z.imag, rng.uniform(0, 3)] for i, z in enumerate(spots)}


def scene(rng, origin=0j):
    size = 10 ** rng.uniform(0.5, 2.5)
    anchors = ring(rng, rng.integers(3, 9), size, origin)
    tags = ring(rng, rng.integers(2, 5), rng.uniform(0.1, 1), complex(*rng.uniform(-1, 1, 2)))
    position = origin + size * complex(*rng.uniform(-1, 1, 2))
    return Layout(anchors, tags).links, position, cmath.exp(1j * rng.uniform(-4, 4))


def assert_exact(method, links, position=POSITION, rotation=ROTATION):
    found = method(links, predict(links, position, rotation), np.full(len(links), 0.05))
    assert found == pytest.approx((position, rotation), abs=TOLERANCE[method], rel=0)


@settings(max_examples=40)
@given(seed=seeds, origin=st.sampled_from([0j, UTM]))
def test_is_exact_on_noise_free_ranges_at_any_heights_and_origin(method, seed, origin):
    assert_exact(method, *scene(np.random.default_rng(seed), origin))


@settings(max_examples=40)
@given(seed=seeds)
def test_is_exact_with_links_missing_repeated_and_shuffled(method, seed):
    rng = np.random.default_rng(seed)
    links = room().links
    kept = rng.choice(len(links), 16, replace=False)
    assert_exact(method, links.select(rng.permutation(np.repeat(kept, rng.integers(1, 4, 16)))))


@settings(max_examples=25)
@given(seed=seeds)
def test_follows_a_change_of_frame_on_noisy_ranges(method, seed):
    rng = np.random.default_rng(seed)
    links, turn = room().links, cmath.exp(1j * rng.uniform(-4, 4))
    sigma = rng.uniform(0.02, 0.1, len(links))
    measured = rng.normal(predict(links, POSITION, ROTATION), sigma)
    position, rotation = method(links, measured, sigma)
    links.anchor = UTM + turn * links.anchor
    expected = (UTM + turn * position, turn * rotation)
    assert method(links, measured, sigma) == pytest.approx(expected, abs=TOLERANCE[method], rel=0)
    assert abs(rotation) == pytest.approx(1)


def test_survives_a_tag_that_touches_an_anchor(method):
    layout = room(anchors={**ANCHORS, 8: [3.25, 2.0, 0.4]})
    assert_exact(method, layout.links, 3 + 2j, 1 + 0j)


def test_a_tag_with_one_anchor_does_no_harm(method):
    layout = room()
    assert_exact(method, layout.links.select((layout.link_tag < 2) | (layout.link_anchor == 0)))


def test_dac_refuses_when_only_one_tag_can_be_located():
    layout = room()
    links = layout.links.select((layout.link_tag == 0) | (layout.link_anchor < 2))
    with pytest.raises(NoPoseError, match="two tags that each reach three anchors"):
        assert_exact(dac, links)
    assert_exact(gtrs, links)


def test_refuses_one_tag(method):
    with pytest.raises(NoPoseError):
        assert_exact(method, room(tags={0: TAGS[0]}).links)


def test_refuses_ranges_that_put_both_tags_in_one_place(method):
    square = {0: [5, 5], 1: [-5, 5], 2: [-5, -5], 3: [5, -5]}
    links = Layout(square, {0: [0.2, 0], 1: [-0.2, 0]}).links
    with pytest.raises(NoPoseError, match="no yaw"):
        method(links, np.abs(links.anchor), np.full(8, 0.05))


def test_memory_grows_no_faster_than_the_ranges(method):
    def peak(repeats):
        links = room().links.select(np.tile(np.arange(24), repeats))
        tracemalloc.start()
        assert_exact(method, links)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert_exact(method, room().links)
    assert peak(2000) < 12 * peak(200)


@given(seed=seeds)
def test_the_quartic_finds_the_lowest_point_of_the_circle(seed):
    rng = np.random.default_rng(seed)
    root, linear = rng.normal(size=(2, 2)), rng.normal(size=2) * 10 ** rng.uniform(-2, 2)

    def cost(angle):
        y = np.array([np.cos(angle), np.sin(angle)])
        return np.sum((root @ y) ** 2, axis=0) - 2 * linear @ y

    grid = np.linspace(0, 2 * np.pi, 3600)
    near = grid[np.argmin(cost(grid))]
    lowest = minimize_scalar(cost, bounds=(near - 0.01, near + 0.01), method="bounded").fun
    x, y = _minimize_on_circle(root.T @ root, linear)
    assert cost(np.arctan2(y, x)) <= lowest + 1e-9
