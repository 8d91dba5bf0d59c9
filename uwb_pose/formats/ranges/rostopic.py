"""Ranges from a `rostopic echo -p` dump of one of nlink_parser's messages."""

from __future__ import annotations

from collections.abc import Iterator

from uwb_pose.formats.ranges.nlink import (
    NlinkDriver,
    blocks,
    check_whole,
    set_links,
    set_peers,
    set_slots,
)
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.rostopic import Dump
from uwb_pose.formats.text.table import BadRowError, filled_width
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import Frame, Kind
from uwb_pose.ranges import Ranges

_SENDER = ("role", "id", "local_time", "system_time", "voltage")
_PEER = ("role", "id", "dis", "fp_?rssi", "rx_?rssi")
_TAG = ("role", "id", *(f"pos_3d{n}" for n in range(3)), *(f"dis_arr{n}" for n in range(8)))
_VOLTAGE_SWING = 0.5  # V


def is_nlink(fields: list[str]) -> bool:
    return all(name in fields for name in _SENDER)


def read_nlink_dump(dump: Dump, request: RangeRequest) -> Iterator[Ranges]:
    table, kind = dump.table, _kind(dump)
    driver = NlinkDriver(request.layout, request.dropped)
    sender = [dump.fields[name] for name in _SENDER]
    slots = [at for slot in range(protocol.SLOTS) for at in dump.find(f"dis_arr{slot}")]
    # The array is a message's last field, and its length changes from row to row.
    start = min(dump.find(r"(nodes|tags)\d+\..*"), default=len(table.header))
    heads = [index - start for index in dump.find(r"tags\d+\.id")]
    first: list[list[float]] = []

    def parse(row: list[str]) -> Ranges | None:
        if len(row) < start:
            raise BadRowError("short row", f"{len(row)} cells for {len(table.header)} columns")
        *whole, voltage = table.numbers([row[index] for index in sender])
        role, device, local, system = check_whole(whole)
        frame = Frame(kind, role, device, local, system, voltage)
        array = table.numbers(row[start : filled_width(row)])
        if kind is protocol.TAG_FRAME0:
            set_slots(frame, [(device, table.numbers([row[index] for index in slots]))])
        elif kind is protocol.ANCHOR_FRAME0:
            set_slots(frame, [(it[1], it[-protocol.SLOTS :]) for it in blocks(array, len(_TAG), 2)])
        elif kind is protocol.NODE_FRAME4:
            if not first and len(array) == len(table.header) - start:
                first.extend(blocks(array, 2, 1))
            set_links(frame, _node_frame4(blocks(array, 2, 1), first, heads))
        else:
            set_peers(frame, blocks(array, len(_PEER), 2))
        return driver.ranges(frame, dump.time(row))

    return (batch for batch in table.read(parse, "ranges") if batch)


def _kind(dump: Dump) -> Kind:
    if len(dump.find("dis_arr[0-7]")) == protocol.SLOTS:
        return protocol.TAG_FRAME0
    tag = dump.find(r"tags0\.id")
    if tag and tag == dump.find(r"tags0\..*")[:1]:
        return protocol.NODE_FRAME4
    node = dump.find(r"nodes0\..*")
    for kind, names in ((protocol.ANCHOR_FRAME0, _TAG), (protocol.NODE_FRAME3, _PEER)):
        if [at for name in names for at in dump.find(rf"nodes0\.{name}")] == node != []:
            return kind
    if node or dump.find(r"dis_arr.*|tags0\..*"):
        raise dump.table.error(
            "these are not the fields of one of nlink_parser's range messages; dump "
            "a topic of Nodeframe2, 3, 4 or 5, Tagframe0 or Anchorframe0, with its columns in order"
        )
    # The first message had no nodes, so the header names none. A tag has no other array.
    at = dump.fields["role"]
    roles = [cell.strip() for row in dump.table.sample[:1] for cell in row[at : at + 1]]
    if roles == [str(protocol.TAG)] or dump.find("eop_3d0"):
        return protocol.NODE_FRAME3
    raise dump.table.error(
        "the first message had no ranges, so the header does not say what the later columns are; "
        "give the bag itself, or dump again while the devices are ranging"
    )


def _node_frame4(
    pairs: list[list[float]], first: list[list[float]], heads: list[int]
) -> list[tuple[float, float, float]]:
    """A tag's id and volts look like an anchor's id and metres, so only the header tells which."""
    tags = [head // 2 for head in heads]
    if pairs and (
        len(pairs) != len(first)
        or any(pairs[at][0] != first[at][0] for at in tags)
        or any(not abs(pairs[at][1] - first[at][1]) < _VOLTAGE_SWING for at in tags)
    ):
        raise BadRowError(
            "row of another shape",
            "its tags and anchors do not line up with the header, as they would in the bag itself",
        )
    ends = [*tags[1:], len(pairs)]
    return [
        (pairs[at][0], anchor, metres)
        for at, end in zip(tags, ends, strict=True)
        for anchor, metres in pairs[at + 1 : end]
    ]
