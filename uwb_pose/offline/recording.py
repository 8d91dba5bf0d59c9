"""A whole recording as arrays: its ranges screened and condensed, its odometry and its gyro."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.batch import Batch
from uwb_pose.calibration.corrector import RangeCorrector
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import JUMP_BACK
from uwb_pose.timeline.timeline import Item, Timeline

_log = logging.getLogger(__name__)
SLOT = 0.1  # s; a ground robot's path is straight to a millimetre within it
BRIDGED_PERIODS = 2.5  # a link is taken to go on across one lost reading
FEW_READINGS = 4000  # enough to place an anchor
MOST_READINGS = 60_000  # successive ones err alike, so more of them add next to nothing
MAD_TO_SIGMA = 1.4826  # from the median of absolute errors, if they are Gaussian
CHUNK = 8192  # rows that are worked on at once, which bounds the memory
_BETWEEN_RUNS = 1000.0  # s; long enough that one run says nothing of the next
_LEAST_NOISE = 0.05  # m; correlated errors do not show from one reading to the next

Progress = Callable[[float], None]  # takes the share that is done


def unseen(_: float) -> None:
    """Take progress that nobody watches."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One link's ranges within one slot make a reading. Parallel arrays, slot after slot."""

    time: Floats  # s, their mean
    link: Ints
    range: Floats  # m, their median
    first_time: Floats  # the first of them as it was, which stands for what a tracker gets
    first_range: Floats

    def __len__(self) -> int:
        return len(self.link)

    def select(self, rows: Mask | Ints | slice) -> Readings:
        return Readings(*(getattr(self, column.name)[rows] for column in fields(self)))

    @cached_property
    def by_link(self) -> list[Ints]:
        """Each link's rows, in order of time."""
        order = np.lexsort((self.time, self.link))
        return np.split(order, np.flatnonzero(np.diff(self.link[order])) + 1)

    @cached_property
    def period(self) -> float:
        """The usual seconds from a link's reading to its next."""
        return _median([np.diff(self.time[rows]) for rows in self.by_link], SLOT)

    @cached_property
    def noise(self) -> float:
        """The standard deviation that the readings show with no model, in metres."""
        bends = [np.abs(np.diff(self.range[rows], 2)) for rows in self.by_link]
        return _median([bend * MAD_TO_SIGMA / np.sqrt(6) for bend in bends], _LEAST_NOISE)

    @classmethod
    def joined(cls, parts: Sequence[Readings]) -> Readings:
        return cls(*(np.concatenate([getattr(p, it.name) for p in parts]) for it in fields(cls)))


@dataclass(frozen=True, eq=False)
class Recording:
    readings: Readings
    stamps: Floats  # s, of the messages
    odometry: Floats  # (n, 4): time, x, y, yaw
    gyro: Floats  # (n, 2): time, yaw rate

    def select(self, rows: Mask | Ints) -> Recording:
        """Return the given readings, and the motion from the first to the last of them."""
        readings = self.readings.select(rows)
        start, end = readings.first_time.min() - SLOT, readings.time.max() + SLOT
        odometry, gyro = (_between(table, start, end) for table in (self.odometry, self.gyro))
        return Recording(readings, np.unique(readings.first_time), odometry, gyro)

    def without(self, *sensors: str) -> Recording:
        """Leave out "odometry", "gyro" or both."""
        return replace(self, **{name: getattr(self, name)[:0] for name in sensors})

    def thinned(self, most: int = MOST_READINGS) -> Recording:
        """Keep evenly spaced readings of every link, and about `most` at most."""
        readings, stride = self.readings, (len(self.readings) - 1) // most + 1
        if stride == 1:
            return self
        stretch = slots(readings.first_time) // (stride * round(readings.period / SLOT))
        key = (stretch - stretch.min()) * (readings.link.max() + 1) + readings.link
        return self.select(np.sort(np.unique(key, return_index=True)[1]))

    def dead_reckoned(self, time: Floats) -> tuple[Complexes, Floats]:
        """Return the odometry's place and unwrapped yaw."""
        stamps, x, y, yaw = self.odometry.T
        return np.interp(time, stamps, x + 1j * y), np.interp(time, stamps, np.unwrap(yaw))

    def gyro_turn(self, time: Floats) -> Floats:
        """Return the gyro's integral."""
        stamps, rate = self.gyro.T
        turned = np.append(0, np.cumsum(np.diff(stamps) * (rate[1:] + rate[:-1]) / 2))
        return np.asarray(np.interp(time, stamps, turned))


def read_runs(
    layout: Layout,
    ranges: Iterable[Ranges],
    odometry: Iterable[Odometry] = (),
    gyro: Iterable[TurnRate] = (),
    corrector: RangeCorrector | None = None,
) -> list[Recording]:
    """Return a recording for each run of the clock: it starts a new one when it jumps back."""
    corrector = corrector or RangeCorrector(layout)
    runs = []
    items = _in_order(layout, ranges, corrector)
    for is_batch, run in groupby(items, lambda item: isinstance(item, Batch)):
        batches, parts, stamps = (item for item in run if isinstance(item, Batch)), [], []
        while is_batch and (chunk := list(islice(batches, CHUNK))):
            parts.append(_condense(chunk))
            stamps.append(np.array([batch.time for batch in chunk]))
        if parts:
            runs.append((Readings.joined(parts), np.unique(np.concatenate(stamps))))
    if corrector.problem:
        raise UwbPoseError(str(corrector.problem))
    if not runs:
        return []
    spans = [(stamps[0], stamps[-1]) for _, stamps in runs]
    steps = _share_out("odometry", ((o.time, o.x, o.y, o.yaw) for o in odometry), 4, spans)
    rates = _share_out("gyro", ((rate.time, rate.yaw_rate) for rate in gyro), 2, spans)
    return [Recording(*run, *motion) for run, *motion in zip(runs, steps, rates, strict=True)]


def join(runs: Sequence[Recording]) -> Recording:
    """Put runs one after the other on the first one's clock."""
    moved = [runs[0]]
    for run in runs[1:]:
        shift, it = moved[-1].stamps[-1] + _BETWEEN_RUNS - run.stamps[0], run.readings
        readings = replace(it, time=it.time + shift, first_time=it.first_time + shift)
        odometry, gyro = run.odometry + np.array([shift, 0, 0, 0]), run.gyro + np.array([shift, 0])
        moved.append(Recording(readings, run.stamps + shift, odometry, gyro))
    tables = zip(*((run.stamps, run.odometry, run.gyro) for run in moved), strict=True)
    return Recording(Readings.joined([run.readings for run in moved]), *map(np.concatenate, tables))


def slots(time: Floats) -> Floats:
    """Stamps are often round numbers, which rounding would scatter over both sides of an edge."""
    return (time + SLOT / 1000) // SLOT


def medians(group: Ints, values: Floats) -> Floats:
    """Return the median of each group, numbered from 0. That of an empty group is arbitrary."""
    ordered, count = values[np.lexsort((values, group))], np.bincount(group)
    start = count.cumsum() - count
    middle: Floats = (ordered[start + (count - 1) // 2] + ordered[start + count // 2]) / 2
    return middle


def _median(parts: Sequence[Floats], least: float) -> float:
    return max(float(np.median(np.concatenate([*parts, [least]]))), least)


def _in_order(
    layout: Layout, source: Iterable[Ranges], corrector: RangeCorrector
) -> Iterator[Item]:
    timeline = Timeline(layout)
    for ranges in source:
        yield from timeline.push(Batch.of(layout, corrector.correct(ranges)))
    yield from timeline.flush()
    for problem in timeline.problems:
        _log.warning("%s", problem)


def _condense(batches: Sequence[Batch]) -> Readings:
    time = np.repeat([batch.time for batch in batches], [len(batch.link) for batch in batches])
    link = np.concatenate([batch.link for batch in batches])
    measured = np.concatenate([batch.range for batch in batches])
    slot = np.unique(slots(time), return_inverse=True)[1]
    _, first, group, count = np.unique(slot * (link.max() + 1) + link, True, True, True)
    mean_time = time[first] + np.bincount(group, time - time[first][group]) / count
    middle = medians(group, measured)
    return Readings(mean_time, link[first], middle, time[first], measured[first])


def _share_out(
    name: str, rows: Iterable[tuple[float, ...]], width: int, spans: Sequence[tuple[float, float]]
) -> list[Floats]:
    """Return each run's part of a motion sensor's table, in order of time."""
    table = np.fromiter((value for row in rows for value in row), float).reshape(-1, width)
    table = table[np.isfinite(table).all(axis=1)]
    parts = np.split(table, np.flatnonzero(np.diff(table[:, 0]) < -JUMP_BACK) + 1)
    if len(parts) != len(spans):
        parts = [table] * len(spans)
    shares = [
        _between(part[np.unique(part[:, 0], return_index=True)[1]], start - SLOT, end + SLOT)
        for part, (start, end) in zip(parts, spans, strict=True)
    ]
    if len(table) and not any(map(len, shares)):
        _log.warning(
            "the %s (from %.1f s) has no time in common with the ranges (from %.1f s), and is "
            "left out; stamp both by one clock",
            *(name, table[0, 0], spans[0][0]),
        )
    return shares


def _between(table: Floats, start: float, end: float) -> Floats:
    return table[slice(*np.searchsorted(table[:, 0], (start, end)))]
