"""Times in a table: a date and time in any common spelling, or a count.

What a column counts is decided once, from the size and the pace of its numbers.
"""

import itertools
import logging
import math
import re
import statistics
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import lru_cache
from itertools import pairwise

from uwb_pose.formats.text.lines import NumberedRows, quoted, tidy
from uwb_pose.formats.text.numbers import AmbiguousError, parse_number

# As seconds, 1e11 is the year 5138. As milliseconds, it is 1973.
LARGEST_SECONDS = 1e11

_UNITS = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_DAY_OF_1970 = {"a spreadsheet's": 25569, "MATLAB's": 719529}
_CENTURY = (946684800, 4102444800)  # s since 1970: the years 2000 to 2100
_FASTEST = 1e-4  # s between rows; no radio and no tracker gives 10,000 a second
_SLOWEST = 10.0  # s between rows; a DWM1001 at rest
_SPARSEST = 600.0  # s between rows of times that look like dates
_FEWEST = 5  # different times that show a pace
_COUNTER = 20  # whole numbers in a row that suggest a counter
_FIX = "name the column time_s, time_ms, time_us or time_ns"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>.{6,40}?)[t _,]+(?P<hour>\d\d?):(?P<minute>\d\d):"
    r"(?P<second>(?:[0-5]?\d|60)(?:[.,]\d+)?)"
    r" *(?P<half>am|pm)? *(?:z|utc|gmt)?"
    r"(?: *(?P<sign>[+-])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_ISO = "as 2024-03-31 14:05:09.250"
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(:?)([0-5]\d)\2([0-5]\d)((?<=:..)(?:[.,]\d+)?|\d{3})")
_LOOK_AHEAD = 6000  # rows; in a minute, a count of milliseconds shows a 60th second
_DAY = 86400  # s

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeScale:
    per_second: float = 1.0
    day_of_1970: int = 0  # if the numbers count days
    remark: str = ""  # what the user should be told

    def seconds(self, value: float) -> float:
        if self.day_of_1970:
            return round((value - self.day_of_1970) * 86400, 3)
        return value / round(self.per_second)


def choose_time_scale(values: Collection[float], named: float | None, slowest: float) -> TimeScale:
    """Judge a column's first values.

    `named` is how many of the header's unit make a second, if it has one. `slowest` is the most
    seconds between rows that the source commonly has.
    """
    times = sorted(set(values))
    if not times:
        return TimeScale(named or 1.0)
    middle, step = statistics.median(values), _usual_step(times)
    if not named and len(times) >= 3 and step < _FASTEST:
        for whose, origin in _DAY_OF_1970.items():
            if _is_date((middle - origin) * 86400):
                return TimeScale(1.0, origin, f"reading the times as {whose} day numbers")
    if len(times) < _FEWEST:
        fitting = (unit for unit in _UNITS if middle / unit < LARGEST_SECONDS)
        return TimeScale(named or next(fitting, 1e9))

    whole = all(time.is_integer() for time in times)
    unit = named or _unit_by_pace(middle, step, whole, slowest)
    reading = f"reading the times as {_UNITS[unit]}, which gives {unit / step:,.3g} rows a second"
    if not _FASTEST <= step / unit <= _SLOWEST:
        return TimeScale(unit, remark=f"{reading}; no sensor has that rate, so check the unit")
    guessed = unit > 1 or step > slowest or (whole and len(times) >= _COUNTER)
    if guessed and not named and not _is_date(middle / unit):
        return TimeScale(unit, remark=f"{reading}; if that is wrong, {_FIX}")
    return TimeScale(unit)


def _unit_by_pace(middle: float, step: float, whole: bool, slowest: float) -> float:
    for unit in _UNITS:
        # A device that has been on for weeks counts whole milliseconds that look like seconds.
        longest = _SLOWEST if whole and unit == 1 else _SPARSEST
        if _is_date(middle / unit) and step / unit < longest:
            return unit
    if not whole and step <= _SLOWEST and middle < LARGEST_SECONDS:
        return 1.0
    fitting = (it for it in _UNITS if step / it <= slowest and middle / it < LARGEST_SECONDS)
    return next(fitting, 1e9)


def _usual_step(times: list[float]) -> float:
    """Return the mean step, as stamps come in bursts, but without a pause or a corrupt time."""
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    kept = steps[: max(len(steps) - 2, 1)]
    return sum(kept) / max(len(kept), 1)


def _is_date(seconds: float) -> bool:
    return _CENTURY[0] <= seconds <= _CENTURY[1]


class TimeReader:
    """Turns the cells of one column into seconds since 1970. Without a zone, a time is UTC."""

    def __init__(self, decimal_mark: str | None = None) -> None:
        self.scale = TimeScale()  # of the cells that are plain numbers
        self._decimal_mark = decimal_mark
        self._day_first: bool | None = None
        # Thousands of rows in a row differ in their seconds alone, so the rest is parsed once.
        self._minute_start = lru_cache(1)(self._read_minute)

    def read(self, cell: str) -> float:
        """Return seconds, or raise ValueError for junk and AmbiguousError for 01/02/2024."""
        try:
            seconds = self._date_and_time(cell) if ":" in cell else self._count(cell)
        except ValueError:
            seconds = math.nan
        if not abs(seconds) < LARGEST_SECONDS:
            raise ValueError(f"{quoted(cell)} is neither seconds nor a date and time, {_ISO}")
        return seconds

    def _count(self, cell: str) -> float:
        try:
            # As a float, a count of nanoseconds would lose its last digits.
            value = int(cell) if cell.isdecimal() and len(cell) < 30 else float(cell)
        except ValueError:
            value = parse_number(cell, self._decimal_mark)
        return self.scale.seconds(value)

    def _date_and_time(self, cell: str) -> float:
        text = tidy(cell).lower()
        if len(text) >= 100 or not (match := _STAMP.fullmatch(text.strip())):
            raise ValueError
        date, hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
        zone = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
        start = self._minute_start(date, hour, minute, half) + (zone if sign == "-" else -zone)
        return start + float(second.replace(",", "."))

    def _read_minute(self, date: str, hour: str, minute: str, half: str | None) -> float:
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        return datetime(*self._date(date), hours, int(minute), tzinfo=timezone.utc).timestamp()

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


def times_of_day(name: str, rows: NumberedRows) -> NumberedRows:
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
