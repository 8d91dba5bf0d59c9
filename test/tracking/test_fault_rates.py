"""Rates of wrong poses over consecutive seeds. `./run bench --only faults` is the wide sweep."""

import pytest

from bench import faults

SEEDS, SECONDS = range(4), 20


@pytest.mark.parametrize(
    ("kind", "mode", "wrong", "wrong_yaw", "coverage"),
    [
        ("nlos-four", "default", 0.5, 1, 0.95),
        ("nlos-three", "filter", 0.5, 1, 0.95),
        ("nlos-three", "odometry", 0.5, 0.5, 0.95),
        ("nlos-corridor", "default", 0.5, 1, 0.9),
        ("nlos-growing", "filter", 1, 1, 0.9),
        ("kidnapped", "odometry", 0.7, 3, 0.95),
        ("two-anchors", "filter", 0.5, 2, 0.85),
    ],
)
def test_the_percentage_of_wrong_poses(kind, mode, wrong, wrong_yaw, coverage):
    found = faults.rates([faults.play(faults.trial(kind, seed, SECONDS), mode) for seed in SEEDS])
    assert found["wrong %"] <= wrong
    assert found["wrong yaw %"] <= wrong_yaw
    assert found["coverage"] >= coverage
    assert found["cm"] < 15
