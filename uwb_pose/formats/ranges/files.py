"""Ranges from any recording, or from several as one source, and to a long CSV."""

import heapq
import logging
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations, cycle, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import is_bag, open_bag
from uwb_pose.formats.ranges.bag import read_bag_ranges
from uwb_pose.formats.ranges.capture import read_capture
from uwb_pose.formats.ranges.log import find_log, holds_records, read_log
from uwb_pose.formats.ranges.misreads import links_of
from uwb_pose.formats.ranges.nlink import read_nassistant, read_nlink_dump
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.ranges.table import LONG_COLUMNS, OPTIONAL_COLUMNS, read_range_table
from uwb_pose.formats.text.lines import TextFile
from uwb_pose.formats.text.output import RecordFile
from uwb_pose.formats.text.sheets import Sheet, sheets_of
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

_TEXT = re.compile(rb"[\t\r\n -~]+")
_START = 4096  # bytes that show what a file holds
_BATCHES_PER_REPORT = 128
_LOOK_AHEAD = 200  # batches of a file, to see which columns it needs
_SAMPLED = 50  # batches that show which links a file has

_log = logging.getLogger(__name__)


def read_ranges(
    path: Path | str | Sequence[Path],
    layout: Layout | None = None,
    *,
    topic: str | Sequence[str] | None = None,
    tag: int | Sequence[int] | None = None,
    columns: str | None = None,
    dropped: Counter[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Ranges]:
    """Stream the batches of a table, a log, a bag or a raw capture, or of several merged by time.

    `topic` chooses one or several of a bag's topics, `tag` is the tag of files that name none, or
    one for each file, and `columns` is as for `--columns`. `dropped` counts unusable rows,
    messages or frames by reason, and `progress` is called with the fraction read.
    """
    paths, tags = list(map(Path, _listed(path))), _listed(tag)
    topics = list(filter(None, _listed(topic)))
    if len(tags) not in (0, 1, len(paths)):
        raise UwbPoseError(
            f"--tag stands {len(tags)} times for {len(paths)} file{'s' * (len(paths) > 1)}; "
            "give it once, or once for each file"
        )
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise UwbPoseError(f"one file stands twice in {', '.join(map(str, paths))}; name each once")
    alone = len(paths) == 1
    dropped, done = Counter() if dropped is None else dropped, dict.fromkeys(paths, 0.0)

    def report(path: Path, fraction: float) -> None:
        done[path] = fraction
        if progress:
            progress(sum(done.values()) / len(done))

    shares = [topics] * len(paths) if alone or not topics else _share_out(paths, topics)
    requests = [
        RangeRequest(path, layout, own, tag, columns, alone, dropped, partial(report, path))
        for path, own, tag in zip(paths, shares, cycle(tags or [None]))
    ]
    return _read_file(requests[0]) if alone else _merged(requests)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _read_file(request: RangeRequest) -> Iterator[Ranges]:
    """Stream one file, in whichever form it has."""
    read = read_bag_ranges if is_bag(request.path, *request.topics[:1]) else _read_stream
    batches = read(request)
    first = list(islice(batches, 1))
    if first and request.tag is not None and request.alone and not request.asked_for_tag:
        _log.warning("%s names its own tags, so --tag is not used", request.path)
    yield from chain(first, batches)
    request.progress(1.0)


def _read_stream(request: RangeRequest) -> Iterator[Ranges]:
    with TextFile(request.path) as file:
        start = file.stream.peek(_START)[:_START]
        if _is_capture(request.path, start):
            batches = request.wired(read_capture(file, request.dropped))
        else:
            file.noisy = b"\0" in start and holds_records(start)
            batches = _recognize(sheets_of(file), request)
        for count, batch in enumerate(batches, start=1):
            if count % _BATCHES_PER_REPORT == 0:
                request.progress(file.fraction_read())
            yield batch


def _is_capture(path: Path, start: bytes) -> bool:
    """Serial terminals and MATLAB both write .dat, but no LinkTrack frame is all plain text."""
    if path.suffix.lower() in (".bin", ".dat") and path.is_file():
        is_table = path.suffix.lower() == ".dat" and _TEXT.fullmatch(start)
        return not (is_table or holds_records(start))
    return path.suffix.lower() in (".bin", ".dat", ".hex")


def _recognize(sheets: list[Sheet], request: RangeRequest) -> Iterator[Ranges]:
    if not request.columns:
        if vendors := read_nlink_dump(sheets, request) or read_nassistant(sheets, request):
            return vendors
        if log := find_log(sheets):
            return read_log(log, request)
    return read_range_table(sheets, request)


def write_ranges(path: Path | str, batches: Iterable[Ranges], *, live: bool = False) -> int:
    """Write a long CSV, and return the number of batches. With none, nothing is written.

    The file appears when it is complete; with `live`, each batch reaches it at once instead.
    """
    path = Path(path)
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise UwbPoseError(f"cannot write ranges as {path.suffix}; end the name in .csv")
    batches = filter(len, batches)
    first = list(islice(batches, 1 if live else _LOOK_AHEAD))
    given = {name for batch in first for name in _given(batch)}
    if given - {"sigma"}:
        given |= {"first_path_db", "received_db"}
    optional = [name for name in OPTIONAL_COLUMNS if name in given]
    header = ",".join((*LONG_COLUMNS, *optional)) + "\n"
    records = _records(chain(first, batches), optional)
    return RecordFile(path, header, str, live=live).write_all(records)


def _given(batch: Ranges) -> set[str]:
    return {name for name in OPTIONAL_COLUMNS if getattr(batch, name) is not None}


def _records(batches: Iterable[Ranges], optional: list[str]) -> Iterator[str]:
    known = set(optional)
    for batch in batches:
        columns = [batch.tag.tolist(), batch.anchor.tolist(), batch.range.tolist()]
        for name in optional:
            column = getattr(batch, name)
            values = [math.nan] * len(batch) if column is None else column.tolist()
            columns.append(["" if math.isnan(value) else f"{value:.9g}" for value in values])
        if new := _given(batch) - known:
            what = "sigma" if "sigma" in new else "signal levels"
            _log.warning("the first frame had no %s, so later ones are not recorded", what)
            known |= new
        row = f"{float(batch.time)!r},%d,%d,%.9g{',%s' * len(optional)}\n"
        yield "".join([row % cells for cells in zip(*columns, strict=True)])


def _merged(requests: list[RangeRequest]) -> Iterator[Ranges]:
    yield from map(itemgetter(1), heapq.merge(*map(_keyed, requests), key=itemgetter(0)))
    for a, b in combinations(requests, 2):
        overlap = max(a.first, b.first) < min(a.last, b.last)
        both, shared = f"{a.path} and {b.path}", a.links & b.links
        if a.links and b.links and not shared and not overlap:
            _log.warning(
                "%s are of different devices but share no time; check that one clock stamped both",
                both,
            )
            return
        if overlap and shared and a.asked_for_tag and b.asked_for_tag:
            fault = (
                f"{both} cover the same time and anchors, and both were read as tag "
                f"{min(shared)[0]}; give --tag ID once for each file, in their order"
            )
            if a.tag is None and a.layout is None:  # so the tag was only a guess
                raise UwbPoseError(fault)
            _log.warning("%s", fault)
            return


def _keyed(request: RangeRequest) -> Iterator[tuple[float, Ranges]]:
    """One corrupt time far ahead must not hold back the rest of its file."""
    for count, (batch, following) in enumerate(pairwise(chain(_read_file(request), [None]))):
        assert batch is not None
        key = min(batch.time, (following or batch).time)
        request.first, request.last = min(request.first, key), max(request.last, key)
        if count < _SAMPLED:
            request.links.update(links_of(batch))
        yield key, batch


def _share_out(paths: Sequence[Path], topics: Sequence[str]) -> Sequence[Sequence[str]]:
    """Return, for each file, the topics that it has. Every topic must be in some bag."""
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
