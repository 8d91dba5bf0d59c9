"""Recordings of several sensors as one stream, as they would have arrived live."""

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter

from uwb_pose.motion import Motion
from uwb_pose.ranges import Ranges


def merged(
    source: Iterable[Ranges | Motion], *others: Iterable[Motion]
) -> Iterator[Ranges | Motion]:
    """Yield each item of `source` after what the others measured until then.

    The source is never read ahead, so it may be live.
    """
    return heapq.merge(*others, source, key=attrgetter("time"))
