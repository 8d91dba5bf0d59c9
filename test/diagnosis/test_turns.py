"""A gyro is used only as far as the wheels, or two tags, bear it out."""

import cmath
import math
from dataclasses import replace
from itertools import pairwise

import pytest

from bench.scenes import Scene
from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry

DEGREES = 180 / math.pi


def run(scene, scale, odometry):
    gyro = [replace(it, yaw_rate=scale * it.yaw_rate) for it in scene.gyro]
    estimates, tracker = scene.track(odometry=odometry, gyro=gyro, filter=True)
    return scene.figures(estimates), [problem.code for problem in tracker.estimator.problems]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("tags", "scale", "code"),
    [
        (1, -DEGREES, "gyro_degrees"),
        (1, 2, "gyro_wrong"),
        (2, DEGREES, "gyro_degrees"),
        (2, -1, "gyro_sign"),
    ],
)
def test_a_wrong_gyro_is_named_and_turns_no_pose(tags, scale, code, seed):
    scene = Scene(tags=tags, seed=seed, duration=16, rate=5)
    figures, codes = run(scene, scale, scene.odometry if tags == 1 else ())
    assert codes == [code]
    assert figures["mean_deg"] < 8
    assert figures["coverage"] > 0.85


def test_a_sound_gyro_is_used_beside_wheels_that_skid_in_every_turn():
    scene = Scene(tags=1, duration=16, rate=5)
    skidding = scene.odometry[:1]
    for before, after in pairwise(scene.odometry):
        (chord, turn), last = odometry_step(before, after), skidding[-1]
        at = complex(last.x, last.y) + chord * cmath.rect(1, last.yaw + 0.8 * turn)
        skidding.append(Odometry(after.time, at.real, at.imag, last.yaw + 1.6 * turn))
    figures, codes = run(scene, 1, skidding)
    assert codes == []
    assert figures["mean_deg"] < 5
