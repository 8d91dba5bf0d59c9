"""The parts of the problem against plain, slow ways to the same numbers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support.drives import CORNERS, DIAGONAL, Radio, gyro, odometry, roam

from uwb_pose.api import Layout
from uwb_pose.offline import schur
from uwb_pose.offline.motion_factors import MotionFactors, knots_for
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import read_runs
from uwb_pose.offline.survey.known import Tape, TapeFactors
from uwb_pose.offline.terms import OFFSETS, Terms
from uwb_pose.offline.unknowns import FIRST_ANCHOR, Unknowns, at_knots, places_of

LAYOUT = Layout(CORNERS, DIAGONAL)


def test_the_schur_solver_solves_what_dense_least_squares_does(monkeypatch):
    monkeypatch.setattr(schur, "_BLOCK", 70)  # so that the border takes several blocks
    rng = np.random.default_rng(0)
    by_path = rng.normal(size=(90, 30)) * (abs(np.arange(90)[:, None] // 3 - np.arange(30)) < 3)
    by_shared, residual = rng.normal(size=(90, 7)), rng.normal(size=90)
    system = schur.SchurSolver(sparse.csr_matrix(by_path), sparse.csr_matrix(by_shared))
    whole = np.hstack([by_path, by_shared])
    dense, (cost,), *_ = np.linalg.lstsq(whole, residual, rcond=None)
    steps = system.solve(by_path.T @ residual, by_shared.T @ residual, np.zeros(7))
    assert np.concatenate(steps) == pytest.approx(dense, abs=1e-3)
    assert system.normal(residual).cost(dense[30:]) == pytest.approx(cost, rel=1e-3)


def test_every_jacobian_is_the_derivative_of_its_residual():
    rng, path = np.random.default_rng(0), roam(6)
    (recording,) = read_runs(
        LAYOUT, Radio().ranges(LAYOUT, path), odometry(path)[:30], gyro(path)[:20]
    )
    knots, terms = knots_for(recording), Terms(LAYOUT, recording.readings, [OFFSETS])
    at = Unknowns(at_knots(path, knots), places_of(LAYOUT), np.zeros(len(terms)))
    at = replace(at, motion=rng.normal(size=FIRST_ANCHOR))
    step = 1e-7 * rng.normal(size=at.path.shape), 1e-7 * rng.normal(size=len(at.shared))
    kinds = []
    for source in (
        RangeFactors(LAYOUT, recording.readings, knots, terms, 0.1),
        MotionFactors(recording, knots, rolls=True),
        TapeFactors(LAYOUT, [Tape(0, 2, 10.0)]),
    ):
        for factors, moved in zip(source.factors(at), source.factors(at.moved(*step)), strict=True):
            touched = step[0].ravel()[
                3 * factors.knot[:, None] + np.arange(factors.by_path.shape[1])
            ]
            change = (factors.by_path * touched).sum(1) + (
                factors.by_shared * step[1][factors.columns]
            ).sum(1)
            assert factors.residual - moved.residual == pytest.approx(change, abs=1e-11), (
                factors.kind
            )
            kinds.append(factors.kind)
    assert len(kinds) == 9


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
