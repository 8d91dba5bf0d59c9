"""What the numbers in a column of times count: decided once, from their size and their pace."""

from __future__ import annotations

import statistics
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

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
