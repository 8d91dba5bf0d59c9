from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uwb_pose.formats.text.numbers import AmbiguousError
from uwb_pose.formats.text.times import TimeReader

INSTANT = datetime(2024, 3, 31, 14, 5, 9, 250000, tzinfo=timezone.utc).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "1711893909.25",
        "1711893909,25",
        "2024-03-31 14:05:09.250",
        " 2024-03-31T14:05:09.250000000Z ",
        "2024-03-31 14:05:09,25 UTC",
        "2024-03-31T19:35:09.25+05:30",
        "2024-03-31 9:05:09.25 -0500",
        "2024-04-01 00:05:09.25+10",
        "2024/3/31 14:05:09.25",
        "20240331_14:05:09.25",
        "2024年3月31日 14:05:09.25",
        "31.03.2024 14:05:09,25",
        "31.03.24 14:05:09,25",
        "31/03/2024 14:05:09.25",
        "3/31/2024 2:05:09.25 PM",
        "31-Mar-24 14:05:09.25",
        "Sun, 31 Mar 2024 14:05:09.25 GMT",
        "March 31, 2024 14:05:09.25",
    ],
)
def test_every_spelling_gives_the_same_instant(text):
    reader = TimeReader()
    assert [reader.read(text), reader.read(text)] == pytest.approx([INSTANT] * 2, abs=1e-6, rel=0)


@given(st.lists(st.tuples(st.integers(0, 130_000), st.sampled_from([0, 0, 60, -330]))))
def test_remembering_the_minute_never_changes_a_time(stamps):
    reader = TimeReader()
    for milliseconds, minutes in stamps:
        zone = timezone(timedelta(minutes=minutes))
        time = datetime(2023, 12, 31, 23, 59, tzinfo=zone) + timedelta(milliseconds=milliseconds)
        text = time.isoformat().removesuffix("+00:00")
        assert reader.read(text) == pytest.approx(time.timestamp(), abs=1e-6, rel=0)


def test_a_date_with_two_readings_is_refused_unless_an_earlier_one_settled_it():
    reader = TimeReader()
    with pytest.raises(AmbiguousError, match="which part is the day"):
        reader.read("01/04/2024 14:05:09.25")
    reader.read("31/03/2024 14:05:09.25")
    assert reader.read("01/04/2024 14:05:09.25") == INSTANT + 86400


@pytest.mark.parametrize(
    "text",
    [
        "",
        "nan",
        "1e300",
        "Total",
        "05:09.3",
        "14:05:09",
        "2024-02-30 1:00:00",
        "2024-03-31 1:00:99",
    ],
)
def test_junk_is_not_a_time(text):
    with pytest.raises(ValueError, match="neither seconds nor a date"):
        TimeReader().read(text)
