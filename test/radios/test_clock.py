from itertools import groupby

import numpy as np
import pytest

from uwb_pose.radios.clock import DeviceClock, capture_times
from uwb_pose.radios.linktrack.protocol import ANCHOR_FRAME0, Frame

HOST = 1.7e9
TICKS = np.arange(2000) * 10  # ms
TRUE = HOST + TICKS / 1000


def frames(local, system=None):
    system = np.asarray(local) + 777 if system is None else system
    return [
        Frame(ANCHOR_FRAME0, local=int(a) % 2**32, system=int(b) % 2**32)
        for a, b in zip(local, system, strict=True)
    ]


def arrivals(true, stalls=True):
    """USB jitter, and a host that stalls for a quarter of a second in every three."""
    arrival = true + np.random.default_rng(0).exponential(0.003, len(true))
    phase = (arrival - HOST) % 3
    stalled = stalls & (phase > 2.74)
    return np.maximum.accumulate(np.where(stalled, np.round(arrival - phase) + 3, arrival))


def stamp(sent, arrival):
    clock, stamps = DeviceClock(), []
    for when, read in groupby(zip(sent, arrival, strict=True), key=lambda pair: pair[1]):
        stamps += clock.stamp([frame for frame, _ in read], float(when))
    assert (np.array(stamps) <= arrival).all()
    assert (np.diff(stamps)[np.diff(arrival) >= 0] >= 0).all()
    return np.array(stamps)


@pytest.mark.parametrize("start", [0, 2**31 - 7000, 2**32 - 7000])
def test_jitter_bursts_and_a_wrap_drop_out(start):
    error = stamp(frames(TICKS + start), arrivals(TRUE)) - TRUE
    assert np.abs(error[50:]).max() < 0.0015


@pytest.mark.parametrize("drift", [-5e-4, 5e-4])
def test_drift_is_followed(drift):
    ticks = np.arange(10000) * 50
    true = HOST + ticks / 1000 * (1 + drift)
    assert np.abs(stamp(frames(ticks), arrivals(true)) - true)[50:].max() < 0.005


@pytest.mark.parametrize("uptime", [0, 10**6, 3 * 10**9])
@pytest.mark.parametrize("outage", [0, 2.0])
def test_a_reboot_is_survived(uptime, outage):
    rebooted = TICKS >= 10000
    true = TRUE + outage * rebooted
    local = np.where(rebooted, TICKS - 10000, TICKS + uptime)
    error = np.abs(stamp(frames(local), arrivals(true, stalls=False)) - true)
    assert error.max() < 0.02
    assert error[1050:].max() < 0.0015


@pytest.mark.parametrize("field", ["local", "system"])
def test_a_corrupt_time_moves_no_stamp(field):
    rng, sent = np.random.default_rng(2), frames(TICKS + 123456)
    clean = stamp(sent, arrivals(TRUE))
    for frame in sent[50::7]:
        flip = int(rng.integers(1, 256)) << 8 * int(rng.integers(4))
        setattr(frame, field, getattr(frame, field) ^ flip)
    assert np.abs(stamp(sent, arrivals(TRUE)) - clean).max() < 1e-6


def test_a_corrupt_time_is_caught_without_the_system_clock_too():
    local = TICKS + 123456
    local[50::14] += 1 << 20
    local[57::14] -= 1 << 9
    error = stamp(frames(local, 0 * TICKS), arrivals(TRUE)) - TRUE
    assert np.abs(error[50:]).max() < 0.0015


def test_a_jump_of_the_system_clock_is_ignored():
    error = stamp(frames(TICKS, TICKS % 5000), arrivals(TRUE)) - TRUE
    assert np.abs(error[50:]).max() < 0.0015


def test_a_backlog_keeps_its_old_stamps():
    arrival = arrivals(TRUE, stalls=False)
    arrival[500:900] = np.linspace(arrival[900] - 0.004, arrival[900], 400)
    assert np.abs(stamp(frames(TICKS), arrival) - TRUE)[50:].max() < 0.005


@pytest.mark.parametrize("jump", [3600.0, 0.2, -3600.0])
def test_a_host_clock_that_is_set_is_followed(jump):
    shift = jump * (TICKS >= 10000)
    error = stamp(frames(TICKS), arrivals(TRUE, stalls=False) + shift) - TRUE - shift
    assert np.abs(error[1060:]).max() < 0.0015


def test_a_burst_at_the_start_is_spread_out():
    stamps = stamp(frames(TICKS[:20]), np.full(20, HOST))
    np.testing.assert_allclose(stamps - HOST, (TICKS[:20] - 190) / 1000, atol=1e-5)


def test_frames_played_fast_keep_distinct_stamps():
    assert (np.diff(stamp(frames(TICKS), HOST + np.arange(2000) // 20 * 0.002)) > 0).all()


def test_a_clock_that_stands_still_gives_the_arrival_times():
    arrival = arrivals(TRUE, stalls=False)
    np.testing.assert_allclose(stamp(frames(0 * TICKS), arrival) - HOST, arrival - HOST, atol=0.01)


def captured(local, system=None):
    return [round(time * 1000) for time, _ in capture_times(frames(local, system))]


def test_a_capture_counts_on_from_the_first_system_time():
    local = np.array([0, 10, 20, 30, 500, 510]) + 2**32 - 25
    assert captured(local, [7, 17, 27, 0, 470, 480]) == [7, 17, 27, 37, 507, 517]


def test_a_capture_goes_forward_through_a_reboot():
    assert captured([5000, 5010, 5020, 3, 13], [0] * 5) == [0, 10, 20, 1020, 1030]


@pytest.mark.parametrize("wrong", [2, 99999, 2**31 + 5])
@pytest.mark.parametrize("at", [0, 1, 3])
def test_a_corrupt_time_in_a_capture_is_mended(wrong, at):
    local = [5000, 5010, 5020, 5030, 5040, 5050]
    local[at] = wrong
    assert captured(local, [0] * 6) == [0, 10, 20, 30, 40, 50]
