import numpy as np
import pytest
from support.room import ranges_along, room, wander

from uwb_pose.api import CorrectorSettings, Layout, Ranges
from uwb_pose.calibration.corrector import RangeCorrector
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.ranges import HoldingRanges

ONE_LINK = Layout({0: [0, 0, 2]}, {0: [0, 0]})


def play(values, times=None, form=Ranges, **settings):
    """Return what comes out for each range of one link, None if nothing, and the corrector."""
    corrector = RangeCorrector(ONE_LINK, None, CorrectorSettings(**settings))
    times = 0.01 * np.arange(len(values)) if times is None else times
    out = [
        corrector.correct(form(t, [0], [0], [v])).range for t, v in zip(times, values, strict=True)
    ]
    return [value.item() if len(value) else None for value in out], corrector


def steady(level, count):
    return [level + 0.001 * (i % 2) for i in range(count)]


def test_the_linear_bias_is_removed_and_sigma_attached():
    calibration = Calibration({(1, 2): LinkBias(offset=0.2, slope=0.25, sigma=0.05)})
    given = Ranges(3.0, [1, 9, 0], [2, 2, 0], [5.2, 4, 4], None, [-80, -81, -82], [-70, -71, -72])
    corrector = RangeCorrector(room(), calibration)
    out = corrector.correct(given)
    assert (out.time, out.range.tolist(), out.sigma.tolist()) == (3.0, [4, 4], [0.04, 0.1])
    assert (out.first_path_db.tolist(), out.received_db.tolist()) == ([-80, -82], [-70, -72])
    assert corrector.dropped == {"not in the layout": 1}


def test_with_no_calibration_another_radios_own_sigma_is_kept():
    out = RangeCorrector(room()).correct(Ranges(0, [0, 1], [0, 0], [4, 4], [0.3, np.nan]))
    assert out.sigma.tolist() == [0.3, 0.1]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (0.0, "zero or negative"),
        (-0.001, "zero or negative"),
        (np.nan, "not finite"),
        (np.inf, "not finite"),
        (652.8, "impossible"),
        (1.2, "impossible"),  # the anchor is 2 m up
        (9.0, "outlier"),
        (3.0, "outlier"),
    ],
)
def test_a_bad_range_is_dropped_and_does_not_harm_the_next(value, reason):
    values = [*steady(5, 12), value, *steady(5, 12)]
    out, corrector = play(values)
    assert out == [*values[:12], None, *values[13:]]
    assert corrector.dropped == {reason: 1}


@pytest.mark.parametrize(
    "settings", [{}, {"window": 5, "max_speed": 1.0, "margin": 0.2}, {"rate": 50.0}]
)
def test_the_threshold_is_the_papers(settings):
    given = CorrectorSettings(**settings)
    limit = 5 + given.window * given.max_speed / (given.rate or 100) + given.margin
    assert play([*steady(5, 20), limit - 0.001], **settings)[0][-1] is not None
    assert play([*steady(5, 20), limit + 0.001], **settings)[0][-1] is None


@pytest.mark.parametrize("level", [2.5, 9.0])
def test_a_link_recovers_k_ranges_after_a_real_jump(level):
    out, _ = play(steady(5, 20) + steady(level, 20))
    assert out[20:] == [None] * 10 + steady(level, 10)


@pytest.mark.parametrize("gap", [0.5, 3600, -100])
def test_a_link_recovers_at_once_after_a_gap_or_a_jump_back_in_time(gap):
    values = steady(5, 20) + steady(9, 20)
    assert play(values, 0.01 * np.arange(40) + gap * (np.arange(40) >= 20))[0] == values


def test_a_spike_as_the_very_first_range_does_not_lock_the_link_out():
    assert play([2.0, *steady(5, 30)])[0][11:] == steady(5, 20)


@pytest.mark.parametrize(("rate", "passed"), [(100, 15), (1, 4)])
def test_a_held_value_is_dropped_until_it_changes(rate, passed):
    times = np.arange(41) / rate + 1e-6 * np.arange(41)
    out, corrector = play([5.0] * 40 + [5.01], times, HoldingRanges)
    assert out == [5.0] * passed + [None] * (40 - passed) + [5.01]
    assert corrector.dropped == {"held": 40 - passed}


@pytest.mark.parametrize(("rate", "noise"), [(50, 0.03), (1, 0.03), (50, 0.0)])
@pytest.mark.parametrize("lost", [room().link_anchor == 3, room().link_tag == 1])
def test_a_recording_with_no_frame_type_still_loses_its_held_links(rate, noise, lost):
    corrector = RangeCorrector(room())
    sent = list(ranges_along(room(), wander(np.arange(40) / rate), noise=noise))
    for ranges in sent[20:]:
        ranges.range[lost] = sent[19].range[lost]
    out = [corrector.correct(ranges) for ranges in sent]
    assert room().link_index(out[-1]).tolist() == np.flatnonzero(~lost).tolist()


@pytest.mark.parametrize(("noise", "left"), [(0.03, 0), (0.0, 24)])
def test_when_all_links_freeze_only_a_noisy_radio_is_holding(noise, left):
    corrector = RangeCorrector(room())
    for ranges in ranges_along(room(), wander(np.arange(50) / 50), noise=noise):
        corrector.correct(ranges)
    for time in 1 + np.arange(50) / 50:
        out = corrector.correct(Ranges(time, ranges.tag, ranges.anchor, ranges.range))
    assert len(out) == left


def test_the_repeats_of_a_live_radio_pass():
    values = ([5.0] * 9 + [5.01] * 9) * 3
    assert play(values, form=HoldingRanges)[0] == values


def test_filling_in_takes_the_mean_of_the_last_three():
    out, corrector = play([5.0, 5.01, 5.02, 5.06, 9.0, 0.0, 5.05], fill=True)
    assert out[4:] == pytest.approx([5.03, 5.03, 5.05])
    assert corrector.filled == 2


def test_filling_in_never_outlasts_the_window():
    assert play(steady(5, 10) + [0.0] * 30, fill=True)[0][20:] == [None] * 20


@pytest.mark.parametrize(("rate", "noise"), [(1, 0.03), (200, 0.03), (100, 0.3)])
def test_a_healthy_radio_loses_few_ranges_at_any_rate_and_noise(rate, noise):
    corrector = RangeCorrector(room())
    for ranges in ranges_along(room(), wander(np.arange(1000) / rate, speed=1.5), noise=noise):
        corrector.correct(ranges)
    assert sum(corrector.rejected) < 0.02 * sum(corrector.received)


@pytest.mark.parametrize("window", [1, 3, 10])
def test_the_window_always_compares_with_the_least_of_the_last_k(window):
    rng = np.random.default_rng(window)
    values = (
        20
        + np.cumsum(rng.normal(0, 0.01, 2000))
        + (rng.random(2000) < 0.2) * rng.normal(0, 2, 2000)
    )
    out, _ = play(values.tolist(), window=window, margin=5 * 0.4, max_speed=0.0, rate=100.0)
    assert 20 < out.count(None) < 1000
    for index, value in enumerate(values):
        past = [v for v in out[max(index - window, 0) : index] if v is not None]
        if not past or abs(value - min(past)) <= 2:
            assert out[index] == value


@pytest.mark.parametrize(("leaping", "lost"), [(8, 2), (4, 2), (3, 10)])
def test_ranges_are_believed_again_at_once_if_half_of_them_leap_and_stay(leaping, lost):
    corrector, counts = RangeCorrector(room()), []
    for cycle, level in enumerate(steady(5, 40)):
        ranges = level + 2.0 * (np.arange(8) < leaping) * (cycle >= 20)
        counts.append(len(corrector.correct(Ranges(cycle / 100, [0] * 8, range(8), ranges))))
    assert counts == [8] * 20 + [8 - leaping] * lost + [8] * (20 - lost)
