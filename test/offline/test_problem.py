"""The parts of the problem against plain, slow ways to the same numbers."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support.drives import CORNERS, DIAGONAL, Radio, gyro, odometry, roam

from uwb_pose.api import Layout
from uwb_pose.offline import schur
from uwb_pose.offline.link_errors import _viterbi, nlos_bias
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import read_runs
from uwb_pose.offline.survey.known import Tape, TapeFactors
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import DELAY, Factors, at_knots

LAYOUT = Layout(CORNERS, DIAGONAL)


def test_the_schur_solver_solves_what_dense_least_squares_does(monkeypatch):
    monkeypatch.setattr(schur, "_BLOCK", 7)  # so that the band takes several blocks
    rng = np.random.default_rng(0)
    by_local = rng.normal(size=(90, 30)) * (abs(np.arange(90)[:, None] // 3 - np.arange(30)) < 3)
    by_shared, residual = rng.normal(size=(90, 7)), rng.normal(size=90)
    local, shared = np.arange(30), np.arange(7)
    columns = np.tile(local, (90, 1)), np.tile(shared, (90, 1))
    factors = Factors(residual, np.ones(90), columns[0], by_local, columns[1], by_shared)
    system = schur.SchurSolver([factors], local, shared, (30, 7))
    dense, (cost,), *_ = np.linalg.lstsq(np.c_[by_local, by_shared], residual, rcond=None)
    normal, vague = system.normal(np.zeros(7), 1.0), np.full(7, 1e3)
    assert np.concatenate(system.step(normal.most_probable(vague))) == pytest.approx(
        dense, abs=1e-3
    )
    assert normal.cost(dense[30:]) == pytest.approx(cost, rel=1e-3)


def test_the_error_under_too_narrow_priors_is_that_of_many_trials():
    rng, sigma, true_sigma = np.random.default_rng(0), np.array([0.2, 1]), np.array([0.6, 1])
    design, errors = rng.normal(size=(9, 2)), []
    for true in rng.normal(0, true_sigma, (4000, 2)):
        normal = schur.Normal(design.T @ design, design.T @ rng.normal(design @ true), 0.0)
        errors.append(normal.most_probable(sigma) - true)
    root = normal.error_root(sigma, true_sigma)
    assert root @ root.T == pytest.approx(np.cov(np.transpose(errors)), rel=0.1, abs=0.005)


def test_every_jacobian_is_the_derivative_of_its_residual():
    rng, path = np.random.default_rng(0), roam(6)
    (recording,) = read_runs(
        LAYOUT, Radio().ranges(LAYOUT, path), odometry(path)[:30], gyro(path)[:20]
    )
    knots, terms = knots_for(recording), Terms(LAYOUT, recording.readings, [])
    ranges = RangeFactors(LAYOUT, recording.readings, knots, terms)
    at = ranges.start(at_knots(path, knots))
    ranges.errors.follow(at.path, free=True)
    sizes = at.path.size + len(at.errors), len(at.shared)
    at = at.moved(*(rng.normal(0, 0.05, size) for size in sizes))
    local, shared = (1e-7 * rng.normal(size=size) for size in sizes)
    shared[DELAY] = 0  # its derivative is that of a smoothed path
    kinds = 0
    for source in (
        ranges,
        MotionFactors(recording, knots, rolls=True),
        TapeFactors(LAYOUT, [Tape(0, 2, 10.0)]),
    ):
        moved = source.factors(at.moved(local, shared))
        for before, after in zip(source.factors(at), moved, strict=True):
            change = (before.by_local * local[before.local]).sum(1)
            change += (before.by_shared * shared[before.shared]).sum(1)
            assert before.residual - after.residual == pytest.approx(change, abs=1e-11), kinds
            kinds += 1
    assert kinds == 11


def test_the_evidence_for_a_prior_is_the_gaussian_likelihood():
    rng = np.random.default_rng(0)
    design, measured, sigma = rng.normal(size=(9, 3)), rng.normal(size=9), np.array([0.1, 1, 5])
    normal = schur.Normal(design.T @ design, design.T @ measured, measured @ measured)
    density = stats.multivariate_normal(cov=np.eye(9) + design * sigma**2 @ design.T)
    expected = -density.logpdf(measured) - 4.5 * np.log(2 * np.pi)
    assert normal.marginal_cost(sigma) == pytest.approx(expected)


def test_the_spells_of_nlos_are_the_best_of_all_choices():
    rng, choices = np.random.default_rng(0), np.array(list(product([False, True], repeat=8)))
    for _ in range(50):
        gain, switch = rng.normal(size=8), np.append(0, rng.exponential(size=7))
        total = choices @ gain - np.diff(choices) @ switch[1:]
        assert _viterbi(gain, switch).tolist() == choices[total.argmax()].tolist()


def test_jumps_show_most_nlos_with_no_layout():
    left = []
    for seed in range(5):
        clear, blocked = (
            read_runs(LAYOUT, Radio(blocked=share).ranges(LAYOUT, roam(60), seed))[0].readings
            for share in (0, 0.3)
        )
        assert nlos_bias(clear).mean() < 0.02
        before = blocked.range - clear.range
        left.append(np.abs(before - nlos_bias(blocked)).mean() / before.mean())
    assert np.mean(left) < 1 / 3


def test_ranges_in_one_slot_become_their_median_and_keep_their_first():
    ranges = Radio(white=0.01).ranges(LAYOUT, roam(0.099, rate=100))
    readings = read_runs(LAYOUT, ranges)[0].readings
    assert readings.range == pytest.approx(np.median([it.range for it in ranges], axis=0))
    assert readings.time == pytest.approx(0.045)
    assert readings.first_range.tolist() == ranges[0].range.tolist()


def test_thinning_keeps_every_link_of_a_radio_that_takes_turns():
    cycles = Radio().ranges(LAYOUT, roam(80))
    (recording,) = read_runs(LAYOUT, (it.select([n % 8]) for n, it in enumerate(cycles)))
    thinned = recording.thinned(200).readings
    assert np.bincount(thinned.link) == pytest.approx([25] * 8, abs=1)
    assert thinned.time[-1] > 75
