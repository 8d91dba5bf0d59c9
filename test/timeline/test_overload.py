import numpy as np
import pytest

from uwb_pose.timeline.overload import Overload


def consume(stamps, arrivals, cost, cost_of_a_skip=0.002):
    """Return the delay of each message that is worked on, and whether overload is reported."""
    overload, now, delays = Overload(), -np.inf, []
    for stamp, arrival in zip(stamps, arrivals, strict=True):
        now = max(now, arrival) + cost_of_a_skip
        if not overload.skips(stamp, now):
            now += cost(stamp)
            overload.worked(cost(stamp))
            delays.append(now - arrival)
    return np.array(delays), overload.is_lasting(now)


STAMPS = np.arange(3000) / 50


@pytest.mark.parametrize("clock_offset", [0.0, -3600.0])
@pytest.mark.parametrize("cost", [0.02, 0.04, 0.15])
def test_a_consumer_that_is_too_slow_stays_current_and_says_so(cost, clock_offset):
    delays, reported = consume(STAMPS, STAMPS + clock_offset, lambda _: cost)
    assert reported
    assert delays.max() < 0.26 + cost
    assert len(delays) * cost > 0.7 * STAMPS[-1], "it skips no more than it must"


def test_one_slow_step_and_an_overload_that_has_passed_are_not_reported():
    for cost in (lambda t: 0.5 if t == 55 else 0.005), (lambda t: 0.04 if t < 30 else 0.005):
        delays, reported = consume(STAMPS, STAMPS, cost)
        assert not reported
        assert delays[-100:].max() < 0.01


@pytest.mark.parametrize(
    ("stamps", "arrivals"),
    [(STAMPS, 2 * STAMPS), (STAMPS, STAMPS + 9 * (STAMPS > 50)), (STAMPS % 5, STAMPS)],
    ids=["slow motion", "paused", "looping"],
)
def test_a_bag_loses_nothing(stamps, arrivals):
    delays, reported = consume(stamps, arrivals, lambda _: 0.003)
    assert (len(delays), reported) == (len(stamps), False)


def test_a_busy_consumer_does_not_skip_for_ever_when_the_delay_steps_up():
    delays, _ = consume(STAMPS, STAMPS + 0.3 * (STAMPS > 9), lambda t: 0.3 if t == 9 else 0.005)
    assert len(STAMPS) - 30 < len(delays) < len(STAMPS)
