"""Ranges from a bag: this package's own messages, or those of the vendor's driver."""

import heapq
import logging
import math
from collections.abc import Iterable, Iterator
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import RANGE_TYPE, Bag, open_bag, stamp_of
from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.ranges.nlink import NlinkDriver, kind_of, to_frame
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.ranges import HoldingRanges, Ranges
from uwb_pose.timeline.period import JUMP_BACK

_HOLDING = "linktrack_frame0"  # the frame_id by which the driver node marks HoldingRanges
_MOST_WAITING = 10_000  # batches

_log = logging.getLogger(__name__)


def read_bag_ranges(request: RangeRequest) -> Iterator[Ranges]:
    """Stream the topics that are named, or else the obvious ones, merged by time."""
    with open_bag(request.path) as bag:
        topics = _choose(bag, request)
        for topic in topics:
            if topic.endswith("uwb/ranges"):
                _log.warning(
                    "%s: %s is calibrated already; record uwb/ranges_raw instead", bag.path, topic
                )
        batches = _batches(bag, topics, request)
        yield from _in_order(batches) if len(topics) > 1 else batches


def _choose(bag: Bag, request: RangeRequest) -> list[str]:
    own = bag.topics([RANGE_TYPE])
    vendor = [topic for topic, kind in sorted(bag.types.items()) if kind_of(kind)]
    if not own + vendor:
        raise bag.lacks(f"{RANGE_TYPE} or nlink_parser range")
    if request.topics:
        return sorted({bag.choose(own + vendor, topic, "--topic") for topic in request.topics})
    if own:
        raw = [name for name in own if name.endswith("ranges_raw")]
        return [bag.choose(own, raw[0] if len(raw) == 1 else None, "--topic")]
    if len({kind_of(bag.types[topic]) for topic in vendor}) > 1:
        raise UwbPoseError(
            f"{bag.path}: topics of different types may hold the same ranges twice; "
            f"give --topic once for each one to use, from {', '.join(vendor)}"
        )
    return vendor


def _batches(bag: Bag, topics: list[str], request: RangeRequest) -> Iterator[Ranges]:
    driver = NlinkDriver(request.layout, request.dropped)
    decoded = False
    for topic, received, message in bag.messages(topics, request.progress):
        kind = kind_of(bag.types[topic])
        try:
            time = stamp_of(message, received)
            frame = to_frame(kind, message) if kind else None
            if frame and len(frame.ranges or ()) > MAX_LINKS:
                raise ValueError
            batch = driver.ranges(frame, time, topic) if frame else _ranges(time, message)
        except (ValueError, AttributeError):  # the latter from no message, or a renamed field
            request.dropped["malformed message"] += 1
            continue
        decoded = True
        if batch:
            yield batch
    if not decoded:
        raise bag.nothing_usable(topics[0], f"the known fields of {bag.types[topics[0]]}")


def _ranges(time: float, message: Any) -> Ranges:
    count = len(message.range)
    optional = (message.sigma, message.first_path_db, message.received_db)
    sizes = {len(message.tag), len(message.anchor), *(len(column) or count for column in optional)}
    if sizes != {count} or count > MAX_LINKS:
        raise ValueError
    columns = (column if len(column) else None for column in optional)
    form = HoldingRanges if message.header.frame_id == _HOLDING else Ranges
    return form(time, message.tag, message.anchor, message.range, *columns)


def _in_order(batches: Iterable[Ranges]) -> Iterator[Ranges]:
    """A bag is in order of arrival, and each topic arrives with a delay of its own."""
    waiting: list[tuple[float, int, Ranges]] = []
    newest = -math.inf
    for count, batch in enumerate(batches):
        if batch.time < newest - JUMP_BACK:
            yield from (entry[2] for entry in sorted(waiting))
            waiting, newest = [], batch.time
        newest = max(newest, batch.time)
        heapq.heappush(waiting, (batch.time, count, batch))
        while waiting[0][0] < newest - JUMP_BACK or len(waiting) > _MOST_WAITING:
            yield heapq.heappop(waiting)[2]
    yield from (entry[2] for entry in sorted(waiting))
