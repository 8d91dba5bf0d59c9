"""Each part of the model earns its place: where it applies, the tracker is worse without it."""

import numpy as np
import pytest

from bench import faults
from bench.scenes import Scene
from uwb_pose.api import EstimatorSettings, Layout, Ranges, Tracker, load_layout, read_ranges
from uwb_pose.models import parameters

ANCHORS = {0: [-2, -2, 0.3], 1: [2, -2, 2.5], 2: [2, 2, 0.3], 3: [-2, 2, 2.5]}


def mean_error(height, bias):
    """Of one tag that circles in a small room, in metres, over a few seeds."""
    time, anchors, errors = np.arange(0, 20, 0.1), np.array([*ANCHORS.values()]), []
    path = np.c_[1.5 * np.cos(0.5 * time), 1.5 * np.sin(0.7 * time), 1 + height(time)]
    true = np.linalg.norm(path[:, None] - anchors, axis=2)
    for rng in map(np.random.default_rng, range(3)):
        measured = rng.normal(true + bias(true), 0.03)
        source = (Ranges(t, [0] * 4, range(4), it) for t, it in zip(time, measured, strict=True))
        for found in Tracker(Layout(ANCHORS, {0: [0, 0, 1]})).locate(source):
            x, y, _ = path[round(10 * found.time)]
            errors.append(np.hypot(found.x - x, found.y - y))
    return np.mean(errors[len(errors) // 6 :])


@pytest.mark.parametrize(
    ("name", "off", "height", "bias"),
    [
        ("CLIMB_RATE", 1e-30, lambda t: np.clip(0.3 * (t - 4), 0, 0.9), np.zeros_like),
        ("CURVE", 1e-6, np.zeros_like, lambda d: 0.2 * np.log(d / 3)),
    ],
    ids=["a ramp", "a bias that curves"],
)
def test_a_small_room(monkeypatch, name, off, height, bias):
    error = mean_error(height, bias)
    monkeypatch.setattr(parameters, name, off)
    assert error < 0.95 * mean_error(height, bias)


def test_errors_that_far_anchors_share_leave_the_bearing_sure(monkeypatch):
    time, anchors = np.arange(0, 5, 0.1), np.array([*ANCHORS.values()])
    true = np.linalg.norm(np.c_[30 + 0 * time, time, 1 + 0 * time][:, None] - anchors, axis=2)
    measured = np.random.default_rng(0).normal(true + 0.1 * np.sin(2 * time)[:, None], 0.02)

    def last():
        source = (Ranges(t, [0] * 4, range(4), it) for t, it in zip(time, measured, strict=True))
        settings = EstimatorSettings(filter=True, max_position_sigma=5)
        *_, found = Tracker(Layout(ANCHORS, {0: [0, 0, 1]}), estimator=settings).locate(source)
        return abs(found.y - found.time), np.sqrt(found.covariance[1, 1])

    error, sigma = last()
    monkeypatch.setattr(parameters, "SAME_BEARING", 0.0)
    assert error < sigma < 0.95 * last()[1]


def test_a_start_among_walls_is_doubted(monkeypatch):
    scenes = (Scene(walls=2, seed=seed, duration=8, rate=5) for seed in range(20))
    trials = list(map(faults.unchanged, scenes))

    def wrong():
        return (faults.play(trial, "filter") for trial in trials)

    doubted = list(wrong())
    monkeypatch.setattr(parameters, "START_DOUBT", 0.0)
    assert faults.rates(doubted)["wrong %"] <= 1
    assert any(a["wrong"] > b["wrong"] for a, b in zip(wrong(), doubted, strict=True))


def test_a_start_on_a_real_short_outlier_is_not_taken_for_the_radios_offset(data):
    folder = data / "drives/starloc_dwm"
    layout = load_layout(folder / "layout.yaml")
    source = [it for it in read_ranges(folder / "ranges.csv", layout) if 41.7 < it.time < 52]
    assert source[1].range[0] > source[0].range[0] + 2
    late = [it for it in Tracker(layout).locate(source) if it.time > 47]
    assert len(late) > 0.9 * sum(it.time > 47 for it in source)
