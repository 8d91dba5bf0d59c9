"""Recordings of several sensors as one stream, as they would have arrived live."""

from collections.abc import Iterable, Iterator

from uwb_pose.motion import Motion
from uwb_pose.ranges import Ranges


def merged(
    source: Iterable[Ranges | Motion], *others: Iterable[Motion]
) -> Iterator[Ranges | Motion]:
    """Yield each item of `source` after what the others measured until then.

    The source is never read ahead, so it may be live.
    """
    readers = [iter(other) for other in others]
    heads = {reader: head for reader in readers if (head := next(reader, None))}

    def until(time: float) -> Iterator[Motion]:
        while heads:
            reader = min(heads, key=lambda reader: heads[reader].time)
            if heads[reader].time > time:
                return
            yield heads.pop(reader)
            if head := next(reader, None):
                heads[reader] = head

    for measured in source:
        yield from until(measured.time)
        yield measured
    yield from until(float("inf"))
