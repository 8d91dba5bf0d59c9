"""Times in a table: seconds, or a date and time in any common spelling."""

from __future__ import annotations

import itertools
import logging
import math
import re
from collections.abc import Iterator
from datetime import datetime, timezone

from uwb_pose.formats.text.lines import quoted, tidy
from uwb_pose.formats.text.numbers import AmbiguousError, parse_number
from uwb_pose.formats.text.time_scale import LARGEST_SECONDS, TimeScale

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>.{6,40}?)[t _,]+(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d?(?:[.,]\d+)?)"
    r" *(?P<half>am|pm)? *(?:z|utc|gmt)?"
    r"(?: *(?P<sign>[+-])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_ISO = "as 2024-03-31 14:05:09.250"
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(:?)([0-5]\d)\2([0-5]\d)((?<=:..)(?:[.,]\d+)?|\d{3})")
_LOOK_AHEAD = 6000  # rows; in a minute, a count of milliseconds shows a 60th second
_DAY = 86400  # s

_log = logging.getLogger(__name__)


class TimeReader:
    """Turns the cells of one column into seconds since 1970. Without a zone, a time is UTC."""

    def __init__(self, decimal_mark: str | None = None) -> None:
        self.scale = TimeScale()  # of the cells that are plain numbers
        self._decimal_mark = decimal_mark
        self._day_first: bool | None = None
        # Thousands of rows in a row differ in their seconds alone, so the rest is parsed once.
        self._before, self._after, self._minute_start = "", "", math.nan

    def read(self, cell: str) -> float:
        """Return seconds, or raise ValueError for junk and AmbiguousError for 01/02/2024."""
        if ":" not in cell:
            return self._count(cell)
        if self._before and cell.startswith(self._before) and cell.endswith(self._after):
            second = cell[len(self._before) : len(cell) - len(self._after)]
            if second.replace(".", "", 1).isdecimal() and (value := float(second)) < 61:
                return self._minute_start + value
        return self._date_and_time(cell)

    def _count(self, cell: str) -> float:
        try:
            # As a float, a count of nanoseconds would lose its last digits.
            value = int(cell) if cell.isdecimal() and len(cell) < 30 else float(cell)
        except ValueError:
            try:
                value = parse_number(cell, self._decimal_mark)
            except ValueError:
                value = math.nan
        seconds = self.scale.seconds(value) if math.isfinite(value) else math.nan
        if not abs(seconds) < LARGEST_SECONDS:
            raise _not_a_time(cell)
        return seconds

    def _date_and_time(self, cell: str) -> float:
        text = tidy(cell).lower()
        match = _STAMP.fullmatch(text.strip()) if len(text) < 100 else None
        if match is None:
            raise _not_a_time(cell)
        hour, second = int(match["hour"]), float(match["second"].replace(",", "."))
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "pm")
        try:
            year, month, day = self._date(match["date"])
            start = datetime(year, month, day, hour, int(match["minute"]), tzinfo=timezone.utc)
        except ValueError:
            raise _not_a_time(cell) from None
        if second >= 61:
            raise _not_a_time(cell)
        zone = 3600 * int(match["zone"] or 0) + 60 * int(match["zone_minute"] or 0)
        minute_start = start.timestamp() + (zone if match["sign"] == "-" else -zone)
        if cell.isascii():
            first, last = (at + len(cell) - len(cell.lstrip()) for at in match.span("second"))
            self._before, self._after, self._minute_start = cell[:first], cell[last:], minute_start
        return minute_start + second

    def _date(self, text: str) -> tuple[int, int, int]:
        """Return year, month and day."""
        parts = re.findall(r"\d{1,4}", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
        names = [word[:3] for word in re.findall("[a-z]{3,}", text) if word[:3] in _MONTHS]
        if names:
            day, year = sorted(parts, key=lambda part: len(part) == 4)
            return _year(year), _MONTHS.index(names[0]) + 1, int(day)
        first, second, third = parts
        if len(first) == 4:
            return int(first), int(second), int(third)
        a, b = int(first), int(second)
        if "." in text or max(a, b) > 12:
            self._day_first = "." in text or a > 12
        if (self._day_first is None and a != b) or (len(third) != 4 and "." not in text):
            raise AmbiguousError(
                f"the date {quoted(text)} does not show which part is the day; "
                f"write the year first, {_ISO}"
            )
        return (_year(third), b, a) if self._day_first else (_year(third), a, b)


def times_of_day(
    name: str, rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """Turn first cells such as 14:05:09.250 or 140509250 into seconds from the first midnight."""
    head = list(itertools.islice(rows, _LOOK_AHEAD))
    fits = [bool(_TIME_OF_DAY.fullmatch(row[0])) for _, row in head if row[0]]
    if sum(fits) <= 0.95 * len(fits):
        yield from itertools.chain(head, rows)
        return
    _log.warning("%s: reading the times as the time of day, in seconds from midnight", name)
    last = math.nan
    for number, row in itertools.chain(head, rows):
        if match := _TIME_OF_DAY.fullmatch(row[0]):
            hour, _, minute, second, fraction = match.groups()
            time = 3600 * int(hour) + 60 * int(minute) + float(f"{second}.{fraction.lstrip('.,')}")
            last = time if math.isnan(last) else time + _DAY * round((last - time) / _DAY)
            row[0] = f"{last:.6f}"
        elif row[0]:
            row[0] += " (no time of day)"
        yield number, row


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _not_a_time(cell: str) -> ValueError:
    return ValueError(f"{quoted(cell)} is neither seconds nor a date and time, {_ISO}")
