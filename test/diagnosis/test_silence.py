import numpy as np
import pytest
from support.room import ranges_along, room, wander

from uwb_pose.api import EstimatorSettings, Tracker

LAYOUT = room(tags={0: [0, 0, 0.3]})


def causes(heard, rate=10):
    """What is said at each cycle of a minute."""
    tracker, said = Tracker(LAYOUT, estimator=EstimatorSettings(robust=False)), []

    def source():
        for ranges in ranges_along(LAYOUT, wander(np.arange(0, 60, 1 / rate))):
            yield ranges.select(heard(ranges))
            said.append(next(iter(tracker.problems()), None))

    list(tracker.locate(source()))
    return said


@pytest.mark.parametrize("rate", [1, 10])
def test_an_anchor_is_named_for_as_long_as_it_is_silent(rate):
    said = causes(lambda it: (it.anchor != 3) | (not 14 < it.time < 44), rate)
    assert said[40 * rate].startswith("no ranges from anchor 3 in the last")
    assert said[14 * rate] is said[-1] is None


def test_the_nearest_four_and_a_slow_radios_dropouts_are_no_silence():
    rng = np.random.default_rng(0)
    assert not any(causes(lambda it: it.range.argsort()[:4]))
    assert not any(causes(lambda it: rng.random(len(it)) > 0.3, rate=1))
