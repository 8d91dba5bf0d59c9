"""The ranges at the last places where the robot has been. Only motion tells anchors apart."""

import cmath
import math
from collections import defaultdict, deque
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.batch import Batch
from uwb_pose.layout import Layout
from uwb_pose.models import parameters

LEAST_ANCHORS = 4  # three ranges always fit some position
_PLACES = 24  # some ten metres of a drive
_MOST_ANCHORS = 12  # the nearest; a fit costs in proportion
_BRISK = 0.5  # m/s
_TOGETHER = 0.1  # s within which two ranges count as of one moment
_UNKNOWN = complex(math.nan)


class Cycle(NamedTuple):
    """A range of each link that is heard, all at one time."""

    time: float
    ranges: dict[int, float]  # m, by link


class Witness(NamedTuple):
    """What the tracker and the wheels say of that time."""

    centre: complex | None = None  # of the tags
    odometry: tuple[complex, float] | None = None  # the position and the yaw
    misfit: float = 0.0  # m, the most that the tracker puts down to one link's error
    noise: float = 0.0  # m, the white noise of a range
    height: float = 0.0  # m, of the tags over their height in the layout


class _Place(NamedTuple):
    time: float
    ranges: dict[int, float]  # m, by the anchor's row, from the middle of the tags
    tracked: complex  # NaN if unknown, as are the next two
    wheeled: complex  # in the odometry's frame
    yaw: float  # there
    height: float


class Places(NamedTuple):
    """The window as arrays, for n places and m anchors."""

    rows: Ints  # (m,) in the layout
    anchors: Floats  # (m, 3), with z above the tags
    ranges: Floats  # (n, m), 0 where not heard
    heard: Mask  # (n, m)
    time: Floats  # (n,)
    tracked: Complexes
    wheeled: Complexes
    yaw: Floats
    height: Floats
    noise: float  # m


class Cycles:
    """Brings links that are measured in turn to one time, by interpolation."""

    def __init__(self) -> None:
        self._samples: dict[int, tuple[float, ...]] = {}  # by link, its last two times and ranges
        self._waiting: dict[bytes, deque[Batch]] = defaultdict(partial(deque, maxlen=2))

    def add(self, batch: Batch) -> None:
        self._waiting[batch.link.tobytes()].append(batch)

    def latest(self) -> Cycle:
        samples = self._samples
        for batch in sorted(chain(*self._waiting.values()), key=attrgetter("time")):
            for link, value in zip(batch.link.tolist(), batch.range.tolist(), strict=True):
                samples[link] = *samples.get(link, (batch.time, value))[-2:], batch.time, value
        self._waiting.clear()
        time, ranges = max(samples.values())[0], {}
        for link, (start, first, end, last) in samples.items():
            if end >= time - _TOGETHER:
                share = (time - start) / (end - start) if end > time else time > start
                ranges[link] = first + share * (last - first)
        return Cycle(time, ranges)


class Window:
    """A place is kept once its errors are new. The latest is always there too."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._places: deque[_Place] = deque(maxlen=_PLACES)
        self._noise = 0.0  # m
        self.count = 0  # of all the places so far
        self.jumped = False  # whether the latest place is far from the look before

    def __len__(self) -> int:
        return len(self._places)

    def add(self, cycle: Cycle, witness: Witness) -> bool:
        """Return whether the window has gained a place."""
        places, count = self._places, len(self._layout.tag_ids)
        heard, tags = defaultdict(list), list({link % count for link in cycle.ranges})
        for link, value in cycle.ranges.items():
            heard[link // count].append(value)
        ranges = {row: sum(it) / len(it) for row, it in heard.items() if len(it) == len(tags)}
        if len(ranges) < LEAST_ANCHORS:
            return False
        wheeled, yaw = witness.odometry or (_UNKNOWN, math.nan)
        wheeled += sum(map(self._layout.links.tag.item, tags)) / len(tags) * cmath.exp(1j * yaw)
        tracked = _UNKNOWN if witness.centre is None else witness.centre
        place = _Place(cycle.time, ranges, tracked, wheeled, yaw, witness.height)
        far, self._noise = parameters.RENEWAL_LENGTH + 2 * witness.noise, witness.noise
        if len(places) > 1 and _change(place, places[-2]) < far:
            places[-1] = place
            return False
        if places:
            driven = _BRISK * (place.time - places[-1].time)
            self.jumped = _change(place, places[-1]) > far + driven
        places.append(place)
        self.count += 1
        return True

    def forget(self) -> None:
        """Keep only the latest place."""
        self._places = deque([self._places[-1]], maxlen=_PLACES)

    def arrays(self) -> Places:
        layout = self._layout
        time, heard, *others = zip(*self._places, strict=True)
        recent = [row for ranges in heard[::-1] for row in sorted(ranges, key=ranges.get)]
        rows = sorted(list(dict.fromkeys(recent))[:_MOST_ANCHORS])
        ranges = np.array([[each.get(row, 0.0) for row in rows] for each in heard])
        kept = np.count_nonzero(ranges, axis=1) >= LEAST_ANCHORS
        height = layout.tag_positions[:, 2].mean() + layout.base_height
        anchors = layout.anchor_positions[rows] - [0, 0, height]
        times, tracked, wheeled, yaw, lift = (np.array(it)[kept] for it in (time, *others))
        path = times, tracked, wheeled, yaw, lift
        return Places(np.array(rows), anchors, ranges[kept], ranges[kept] > 0, *path, self._noise)


def _change(one: _Place, other: _Place) -> float:
    """Return the most that a range differs. With no anchor in common, that has no limit."""
    both = one.ranges.keys() & other.ranges.keys()
    return max((abs(one.ranges[row] - other.ranges[row]) for row in both), default=np.inf)
