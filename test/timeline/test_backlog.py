import numpy as np
import pytest

from uwb_pose.timeline.stalls import Backlog


def passed(stamps, arrivals):
    backlog = Backlog()
    return np.array([s for s, a in zip(stamps, arrivals, strict=True) if not backlog.holds(s, a)])


@pytest.mark.parametrize("clock_offset", [0.0, -3600.0, 1e9])
def test_what_piled_up_in_a_stall_is_skipped_whatever_the_clocks_offset(clock_offset):
    stamps = np.arange(600) / 100
    arrivals = np.where((stamps > 2) & (stamps < 4), 4 + (stamps - 2) / 50, stamps + 0.04)
    kept = passed(stamps, arrivals + clock_offset)
    assert not ((kept > 2) & (kept < 3.9)).any()
    assert np.isin(stamps[(stamps <= 2) | (stamps >= 4)], kept).all()


@pytest.mark.parametrize(("rate", "jitter"), [(1, 0.5), (5, 0.19), (200, 0.1)])
def test_jitter_and_silence_are_no_stall(rate, jitter):
    stamps = np.r_[0:100, 500:600] / rate
    delays = np.random.default_rng(0).uniform(0, jitter, len(stamps))
    delays[:2] = delays[99:101] = 0
    assert len(passed(stamps, np.maximum.accumulate(stamps + delays))) == len(stamps)


def test_a_paused_bag_loses_only_a_moment():
    stamps = np.arange(600) / 100
    assert len(passed(stamps, stamps + 60 * (stamps > 2))) >= len(stamps) - 26


def test_a_bag_that_loops_loses_nothing():
    assert len(passed(np.arange(600) % 200 / 100, np.arange(600) / 100)) == 600


def test_a_bag_in_slow_motion_is_not_taken_for_one_stall_after_another():
    stamps = np.arange(100) / 10
    assert len(passed(stamps, 10 * stamps)) >= len(stamps) - 1
