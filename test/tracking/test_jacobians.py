"""The filter's Jacobians against finite differences, at random states."""

import numpy as np
import pytest

from bench.scenes import Scene
from uwb_pose.models.motion import Move, Past, Reading
from uwb_pose.tracking import prediction
from uwb_pose.tracking.correction import Observed, predict_ranges
from uwb_pose.tracking.mixture import Hypotheses
from uwb_pose.tracking.state import ANGLE, DELAY, POSE, SLOPE, UP, VELOCITY, StateLayout

STATE = StateLayout(Scene().layout, None, range(4), calibrated=False, headed=True)
WHEELS = Reading(0.05 + 0.002j, 0.03, 0.5 + 0.02j, 0.3, 0.48 + 0j, 0.28)
GYRO = Reading(0j, 0.035, 0j, 0.35, 0j, 0.33)
seeds = pytest.mark.parametrize("seed", range(3))


def random_state(seed):
    rng = np.random.default_rng(seed)
    mean = rng.normal(0, 0.03, STATE.size)
    mean[POSE], mean[VELOCITY] = rng.uniform(-2, 2, 3), rng.normal(0, 0.5, 3)
    return mean


def hypothesis(mean, driven):
    one = Hypotheses.blank(STATE)
    one.mean[0], one.driven[0, :UP] = mean, driven
    return one


def differences(function, mean, step=1e-6):
    nudges = step * np.eye(len(mean))
    return np.array([function(mean + d) - function(mean - d) for d in nudges]).T / (2 * step)


@seeds
@pytest.mark.parametrize("delay", [None, 0.0, 0.7])
def test_the_jacobian_of_the_ranges(seed, delay):
    link, move, mean = np.arange(len(STATE.link)), Move(0.1, None, None), random_state(seed)
    mean[DELAY], age = delay or 0, np.zeros(len(link))
    if delay is not None:
        move, age = Move(0.1, WHEELS, None), age + 0.05
        move.past = Past(delay, -delay * (0.5 - 0.1j), -0.3 * delay, 0.45 - 0.1j, 0.3)
    observed = Observed(link, *np.ones((2, len(link))), age)

    def linearized(mean):
        one = hypothesis(mean, move.has_wheels)
        ranges, _, jacobian = predict_ranges(one, STATE, move, observed)
        return ranges[0], jacobian[0]

    def error():
        missed = linearized(mean)[1] - differences(lambda m: linearized(m)[0], mean)
        missed[:, DELAY] *= move.has_wheels  # on purpose: only wheels can show a delay
        return abs(missed)

    # The filter leaves out that the bearings, and so the patterns' biases, change with the place.
    assert error()[:, SLOPE - 1 :].max() < 1e-6
    assert error().max() < 0.05
    mean[STATE.patterns.item(0) : STATE.errors.start] = 0
    assert error().max() < 1e-6


@seeds
@pytest.mark.parametrize(
    ("wheels", "gyro", "driven"),
    [
        (None, None, [False, False, False]),
        (None, None, [False, True, False]),
        (None, GYRO, [False, True, True]),
        (WHEELS, None, [True, True, True]),
        (WHEELS, GYRO, [True, True, True]),
    ],
    ids=["sliding", "rolling", "gyro", "odometry", "both"],
)
def test_the_jacobian_of_the_prediction(monkeypatch, wheels, gyro, driven, seed):
    # Without process noise, a unit covariance becomes F Fᵀ.
    monkeypatch.setattr(prediction, "_add_process_noise", lambda *_: None)

    def predicted(mean):
        one = hypothesis(mean, driven)
        one.covariance[0] = np.eye(STATE.size)
        prediction.predict(one, STATE, Move(0.1, wheels, gyro), 0.05)
        return one

    mean = random_state(seed)
    transition = differences(lambda m: predicted(m).mean[0], mean)
    if not driven[1]:  # on purpose: a robot that slides has no direction of travel to learn
        transition[POSE, ANGLE] = 0
    assert predicted(mean).covariance[0] == pytest.approx(transition @ transition.T, abs=1e-6)
