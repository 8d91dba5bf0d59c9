import math

import numpy as np
import pytest

from bench.simulations import SWEEPS, paper_scene


def test_the_bound_of_the_papers_setting():
    bound = paper_scene(0.1).bound()
    assert (bound.position, bound.chordal) == pytest.approx((0.158745, 0.056607), abs=1e-6)
    assert paper_scene(0.1).repeated(100).bound().position == pytest.approx(bound.position / 10)


@pytest.mark.parametrize("repeats", [100, 1000])
def test_gn_uls_meets_the_bound_and_uls_does_not(repeats):
    scene = SWEEPS["repeats"].scene(repeats, 0)
    bound = scene.bound()
    refined, plain = (scene.run(name, scene.draws(1000, 0)).error for name in ("gn-uls", "uls"))
    assert refined.position == pytest.approx(bound.position, rel=0.1)
    assert refined.chordal == pytest.approx(bound.chordal, rel=0.1)
    assert plain.position > 1.25 * bound.position
    assert plain.chordal > 1.1 * bound.chordal


@pytest.mark.parametrize("method", ["gn-dac", "gn-sdp", "gtrs"])
def test_the_refined_baselines_meet_the_bound_at_low_noise(method):
    if method == "gn-sdp":
        pytest.importorskip("cvxpy", reason="needs the extra `sdp`")
    scene = SWEEPS["repeats"].scene(10, 0)
    error, reference = (scene.run(name, scene.draws(100, 0)).error for name in (method, "ml"))
    assert error.position == pytest.approx(reference.position, rel=0.03)
    assert error.chordal == pytest.approx(reference.chordal, rel=0.03)


def test_refused_trials_are_counted():
    scene = paper_scene(0.1)
    both_tags_alike = np.abs(scene.links.anchor - 25j)
    outcome = scene.run("dac", [both_tags_alike] * 3)
    assert (outcome.trials, outcome.refused) == (3, 3)
    assert math.isnan(outcome.error.position)
