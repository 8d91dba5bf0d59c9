import pytest

from uwb_pose.formats.text.times import choose_time_scale

NOW = 1711893909.25


def column(start, rate, per_second=1, count=100):
    times = [start + step / rate for step in range(count)]
    return times, [float(round(it * per_second)) if per_second > 1 else it for it in times]


def read(values, named=None):
    scale = choose_time_scale(values, named, 2.0)
    return [scale.seconds(value) for value in values], scale.remark


@pytest.mark.parametrize("rate", [1, 4, 25, 250])
@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
# Simulation time in ns passes 1e11 at 100 s, and looks like a date in ms from 1000 s on.
@pytest.mark.parametrize("start", [0.25, 99.75, 1500.5, NOW])
def test_every_unit_is_found_at_any_radios_rate(rate, per_second, start):
    times, values = column(start, rate, per_second)
    seconds, remark = read(values)
    assert seconds == pytest.approx(times, abs=1e-6, rel=0)
    assert bool(remark) == (per_second > 1 and start != NOW)


def test_a_device_that_has_been_on_for_weeks_counts_no_date():
    times, values = column(1.7e6, 25, 1e3)
    assert read(values)[0] == pytest.approx(times)


@pytest.mark.parametrize(("origin", "whose"), [(25569, "spreadsheet"), (719529, "MATLAB")])
def test_day_numbers_are_dates_but_as_many_seconds_are_not(origin, whose):
    times, _ = column(NOW, 25)
    seconds, remark = read([origin + time / 86400 for time in times])
    assert seconds == pytest.approx(times, abs=1e-6, rel=0)
    assert whose in remark
    uptime, _ = column(origin + NOW / 86400, 200)
    assert read(uptime) == (uptime, "")


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ([2459806.9 + step * 0.04 / 86400 for step in range(50)], None),  # Julian days
        (column(81.23, 25, 1e3)[1], 1.0),
        (column(81.23, 25)[1], 1e3),
    ],
)
def test_a_rate_that_no_radio_has_is_told(values, named):
    assert "no sensor has that rate" in read(values, named)[1]


def test_a_counter_may_be_seconds_or_milliseconds():
    assert "name the column time_s" in read([float(step) for step in range(30)])[1]


def test_a_pause_a_corrupt_time_and_bursts_leave_seconds_as_they_are():
    bursts = [cycle / 10 + link * 1e-6 for cycle in range(8) for link in range(24)]
    values = [*bursts, 3600.5, 3600.6, 9e9]
    assert read(values) == (values, "")


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
def test_a_few_times_go_by_their_size(per_second):
    assert read([NOW * per_second])[0] == pytest.approx([NOW], abs=1e-6, rel=0)
