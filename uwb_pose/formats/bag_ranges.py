"""Ranges from a bag."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from uwb_pose.formats.bag_types import RANGE_TYPE
from uwb_pose.formats.bags import open_bag, stamp_of
from uwb_pose.formats.layout_file import MAX_LINKS
from uwb_pose.ranges import Ranges

_log = logging.getLogger(__name__)


def read_bag_ranges(
    path: Path, topic: str | None, dropped: Counter[str], progress: Callable[[float], None] | None
) -> Iterator[Ranges]:
    """Stream a RangeArray topic: the only one, the raw one, or the one named."""
    with open_bag(path) as bag:
        topics = bag.topics([RANGE_TYPE])
        if not topics:
            raise bag.lacks(RANGE_TYPE)
        raw = [name for name in topics if name.endswith("ranges_raw")]
        topic = bag.choose(topics, topic or (raw[0] if len(raw) == 1 else None), "--topic")
        if topic.endswith("uwb/ranges"):
            _log.warning("%s: %s is calibrated already; record uwb/ranges_raw instead", path, topic)
        for _, received, message in bag.messages([topic], progress):
            batch = _ranges(stamp_of(message, received), message) if message else None
            if batch is None:
                dropped["malformed message"] += 1
            elif len(batch):
                yield batch
    if progress:
        progress(1.0)


def _ranges(time: float, message: Any) -> Ranges | None:
    count = len(message.range)
    optional = (message.sigma, message.first_path_db, message.received_db)
    sizes = {len(message.tag), len(message.anchor), *(len(column) or count for column in optional)}
    if sizes != {count} or count > MAX_LINKS:
        return None
    columns = (column if len(column) else None for column in optional)
    return Ranges(time, message.tag, message.anchor, message.range, *columns)
