"""Several files of ranges as one source, such as one for each tag or for each anchor."""

from __future__ import annotations

import heapq
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, combinations, pairwise
from operator import itemgetter
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag, open_bag
from uwb_pose.formats.ranges.files import read_file
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.ranges import Link, Ranges

_SAMPLED = 50  # batches that show which links a file has

_log = logging.getLogger(__name__)


@dataclass
class _Extent:
    path: Path
    first: float = math.inf
    last: float = -math.inf
    links: set[Link] = field(default_factory=set)


def read_files(
    paths: Sequence[Path], tags: Sequence[int], common: RangeRequest
) -> Iterator[Ranges]:
    """Stream the files merged by time. `tags` has none, one for all, or one for each."""
    if len(tags) not in (0, 1, len(paths)):
        raise UwbPoseError(
            f"--tag stands {len(tags)} times for {len(paths)} file{'s' * (len(paths) > 1)}; "
            "give it once, or once for each file"
        )
    each = list(tags) if len(tags) > 1 else [next(iter(tags), None)] * len(paths)
    if len(paths) == 1:
        return read_file(replace(common, path=paths[0], tag=each[0]))
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise UwbPoseError(f"one file stands twice in {', '.join(map(str, paths))}; name each once")
    topics, done = _share_out(paths, common.topics), [0.0] * len(paths)
    requests = [
        replace(common, path=path, tag=tag, topics=own, alone=False)
        for path, tag, own in zip(paths, each, topics, strict=True)
    ]
    for index, request in enumerate(requests):
        request.progress = common.progress and partial(_report, common.progress, done, index)
    return _merged(requests)


def _merged(requests: list[RangeRequest]) -> Iterator[Ranges]:
    extents = [_Extent(request.path) for request in requests]
    files = [_keyed(read_file(it), extent) for it, extent in zip(requests, extents, strict=True)]
    yield from map(itemgetter(1), heapq.merge(*files, key=itemgetter(0)))
    for pair in combinations(zip(extents, requests, strict=True), 2):
        (a, one), (b, other) = pair
        overlap = max(a.first, b.first) < min(a.last, b.last)
        both, shared = f"{a.path} and {b.path}", a.links & b.links
        if a.links and b.links and not shared and not overlap:
            _log.warning(
                "%s are of different devices but share no time; check that one clock stamped both",
                both,
            )
            return
        if overlap and shared and one.asked_for_tag and other.asked_for_tag:
            fault = (
                f"{both} cover the same time and anchors, and both were read as tag "
                f"{min(shared)[0]}; give --tag ID once for each file, in their order"
            )
            if one.tag is None and one.layout is None:  # so the tag was only a guess
                raise UwbPoseError(fault)
            _log.warning("%s", fault)
            return


def _keyed(batches: Iterator[Ranges], extent: _Extent) -> Iterator[tuple[float, Ranges]]:
    """One corrupt time far ahead must not hold back the rest of its file."""
    for count, (batch, following) in enumerate(pairwise(chain(batches, [None]))):
        assert batch is not None
        key = min(batch.time, (following or batch).time)
        extent.first, extent.last = min(extent.first, key), max(extent.last, key)
        if count < _SAMPLED:
            extent.links.update(zip(batch.tag.tolist(), batch.anchor.tolist(), strict=True))
        yield key, batch


def _share_out(paths: Sequence[Path], topics: Sequence[str]) -> list[list[str]]:
    """Return, for each file, the topics that it has. Every topic must be in some bag."""
    if not topics:
        return [[] for _ in paths]
    shares = []
    for path in paths:
        own = []
        if is_bag(path):
            with open_bag(path) as bag:
                held = {name.strip("/") for name in bag.types}
            # A bag with none of them gets them all, and so names the ones that it has.
            own = [topic for topic in topics if topic.strip("/") in held] or list(topics)
        shares.append(own)
    for topic in set(topics).difference(*shares):
        raise UwbPoseError(f"none of the files is a bag with the topic {topic}; check --topic")
    return shares


def _report(
    progress: Callable[[float], None], done: list[float], index: int, fraction: float
) -> None:
    done[index] = fraction
    progress(sum(done) / len(done))
