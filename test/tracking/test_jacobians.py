"""The filter's Jacobians against finite differences, at random states."""

import numpy as np
import pytest

from bench.scenes import Scene
from uwb_pose.tracking import correction, prediction
from uwb_pose.tracking.dead_reckoning import Reading
from uwb_pose.tracking.hypotheses import Hypotheses
from uwb_pose.tracking.state import ANGLE, POSE, StateLayout

STATE = StateLayout(Scene().layout, None, range(4), calibrated=False, headed=True)
WHEELS = Reading(0.05 + 0.002j, 0.03, 0.5 + 0.02j, 0.3, 0.04 + 0j, 0.05, 0.48 + 0j, 0.28)
GYRO = Reading(0j, 0.035, 0j, 0.35, 0j, 0.04, 0j, 0.33)
seeds = pytest.mark.parametrize("seed", range(3))


def random_state(seed):
    rng = np.random.default_rng(seed)
    mean = rng.normal(0, 0.03, STATE.size)
    mean[POSE], mean[3:6] = rng.uniform(-2, 2, 3), rng.normal(0, 0.5, 3)
    return mean


def hypothesis(mean, sensor_driven=False):
    one = Hypotheses.blank(STATE)
    one.mean[0], one.sensor_driven[0] = mean, sensor_driven
    return one


def differences(function, mean, step=1e-6):
    nudges = step * np.eye(len(mean))
    return np.array([function(mean + d) - function(mean - d) for d in nudges]).T / (2 * step)


@seeds
def test_the_jacobian_of_the_ranges(seed):
    link, move = np.arange(len(STATE.link)), prediction.Move(0.1, None, None)
    observed = correction.Observed(link, *np.ones((2, len(link))), np.zeros(len(link)))

    def linearized(mean):
        ranges, _, jacobian = correction._linearize(hypothesis(mean), STATE, move, observed)
        return ranges[0], jacobian[0]

    mean = random_state(seed)
    jacobian, expected = linearized(mean)[1], differences(lambda m: linearized(m)[0], mean)
    assert jacobian[:, 3:] == pytest.approx(expected[:, 3:], abs=1e-6)
    # The filter leaves out that the bearings, and so the patterns' biases, change with the place.
    assert jacobian[:, POSE] == pytest.approx(expected[:, POSE], abs=0.05)
    mean[np.r_[STATE.patterns.ravel(), STATE.columns[:, -3:-1].ravel()]] = 0
    expected = differences(lambda m: linearized(m)[0], mean)
    assert linearized(mean)[1] == pytest.approx(expected, abs=1e-6)


@seeds
@pytest.mark.parametrize(
    ("wheels", "gyro", "sensor_driven"),
    [
        (None, None, [False, False, False]),
        (None, None, [False, True, False]),
        (None, GYRO, [False, True, True]),
        (WHEELS, None, [True, True, True]),
        (WHEELS, GYRO, [True, True, True]),
    ],
    ids=["sliding", "rolling", "gyro", "odometry", "both"],
)
def test_the_jacobian_of_the_prediction(monkeypatch, wheels, gyro, sensor_driven, seed):
    # Without process noise, a unit covariance becomes F Fᵀ.
    monkeypatch.setattr(prediction, "_forget", lambda *_: None)

    def predicted(mean):
        one = hypothesis(mean, sensor_driven)
        one.covariance[0] = np.eye(STATE.size)
        prediction.predict(one, STATE, prediction.Move(0.1, wheels, gyro), 0.05)
        return one

    mean = random_state(seed)
    transition = differences(lambda m: predicted(m).mean[0], mean)
    if not sensor_driven[1]:  # on purpose: a robot that slides has no direction of travel to learn
        transition[POSE, ANGLE] = 0
    assert predicted(mean).covariance[0] == pytest.approx(transition @ transition.T, abs=1e-6)
