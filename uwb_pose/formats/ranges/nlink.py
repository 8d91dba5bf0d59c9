"""LinkTrack frames that the vendor's programs have decoded: nlink_parser's and NAssistant's.

A message is any object with the right attributes, from rclpy or from rosbags. The package's name
does not matter, as every ROS 2 port has its own.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.numbers import parse_number
from uwb_pose.formats.text.sheets import Sheet, find_row
from uwb_pose.formats.text.table import BadRowError, Column, Dump, Table, filled_width, find_dump
from uwb_pose.layout import MAX_DEVICE_ID, Layout
from uwb_pose.radios.clock import DeviceClock
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import ANCHOR, NODE_FRAME2, TAG, Frame, Kind
from uwb_pose.radios.linktrack.wiring import Wiring
from uwb_pose.ranges import Ranges

# Node_Frame3 comes as LinktrackNodeframe3.
MESSAGE_KINDS = {"Linktrack" + kind.name.replace("_F", "f"): kind for kind in protocol.RANGE_KINDS}
_MOST_CLOCKS = 1024  # Anchor_Frame0 has no checksum, so corrupt ids keep coming
_SENDER = ("role", "id", "local_time", "system_time", "voltage")
_PEER = ("role", "id", "dis", "fp_?rssi", "rx_?rssi")
_TAG = ("role", "id", *(f"pos_3d{n}" for n in range(3)), *(f"dis_arr{n}" for n in range(8)))
_VOLTAGE_SWING = 0.5  # V
_SYSTEM_TIME, _COUNT, _NODES = 1, 25, 26  # columns, from 0
_NODE = 5  # cells: role, id, metres, first-path level, received level


class NlinkDriver:
    """The driver stage for frames that another program has read from the port."""

    def __init__(self, layout: Layout | None, dropped: Counter[str]) -> None:
        self._wiring = Wiring(layout, dropped)
        self._clock_of = lru_cache(_MOST_CLOCKS)(lambda *sender: DeviceClock())

    def ranges(self, frame: Frame, arrival: float, topic: str = "") -> Ranges | None:
        """Return the frame's ranges in the layout's terms, timed by its device's clock."""
        (time,) = self._clock_of(topic, frame.role, frame.device).stamp([frame], arrival)
        if frame.ranges is not None:  # whole millimetres, which a message holds as float32
            frame.ranges.range = frame.ranges.range.round(3)
        return self._wiring.ranges(frame, time)


def kind_of(type_name: str) -> Kind | None:
    """Return the frame behind a message type, such as nlink_parser/msg/LinktrackTagframe0."""
    return MESSAGE_KINDS.get(type_name.rpartition("/")[2])


def to_frame(kind: Kind, message: Any) -> Frame:
    """Return what the decoder would have made of the message's bytes."""
    sender = message.role, message.id, message.local_time, message.system_time
    role, device, local, system = map(int, sender)
    frame = Frame(kind, role, device, local, system, float(message.voltage))
    if kind is protocol.TAG_FRAME0:
        frame.set_slots([(device, message.dis_arr)])
    elif kind is protocol.ANCHOR_FRAME0:
        frame.set_slots([(node.id, node.dis_arr) for node in message.nodes])
    elif kind is protocol.NODE_FRAME4:
        frame.set_links([(tag.id, it.id, it.dis) for tag in message.tags for it in tag.anchors])
    else:
        frame.set_peers([(node.role, node.id, node.dis, *_levels(node)) for node in message.nodes])
    return frame


def _levels(node: Any) -> tuple[float, float]:
    if hasattr(node, "fp_rssi"):
        return node.fp_rssi, node.rx_rssi
    return node.fpRssi, node.rxRssi  # an older version


def _check_whole(values: Sequence[float]) -> list[int]:
    """Return roles, ids and clock readings as integers, or raise ValueError."""
    for value in values:
        if not (0 <= value <= MAX_DEVICE_ID and value.is_integer()):
            raise ValueError(f"{value:g} is not a role, an id or a count of milliseconds")
    return [int(value) for value in values]


def _blocks(values: list[float], size: int, whole: int) -> list[list[float]]:
    """Cut an array into blocks that each start with `whole` integers, or raise ValueError."""
    if len(values) % size:
        raise BadRowError("short row", "it ends in the middle of a device")
    found = [values[at : at + size] for at in range(0, len(values), size)]
    for block in found:
        _check_whole(block[:whole])
    return found


def read_nlink_dump(sheets: Sequence[Sheet], request: RangeRequest) -> Iterator[Ranges] | None:
    """Stream a `rostopic echo -p` dump of one of the messages, if this is such a file."""
    if not (dump := find_dump(sheets, lambda fields: set(_SENDER) <= set(fields))):
        return None
    kind = _kind(dump)
    driver = NlinkDriver(request.layout, request.dropped)
    sender = [dump.fields[name] for name in _SENDER]
    slots = dump.find(*(f"dis_arr{slot}" for slot in range(protocol.SLOTS)))
    # The array is a message's last field, and its length changes from row to row.
    start = min(dump.find(r"(nodes|tags)\d+\..*"), default=len(dump.header))
    heads = [index - start for index in dump.find(r"tags\d+\.id")]
    first: list[list[float]] = []

    def parse(row: list[str]) -> Ranges | None:
        if len(row) < start:
            raise BadRowError("short row", f"{len(row)} cells for {len(dump.header)} columns")
        *whole, voltage = dump.numbers([row[index] for index in sender])
        role, device, local, system = _check_whole(whole)
        frame = Frame(kind, role, device, local, system, voltage)
        array = dump.numbers(row[start : filled_width(row)])
        if kind is protocol.TAG_FRAME0:
            frame.set_slots([(device, dump.numbers([row[index] for index in slots]))])
        elif kind is protocol.ANCHOR_FRAME0:
            frame.set_slots((it[1], it[-protocol.SLOTS :]) for it in _blocks(array, len(_TAG), 2))
        elif kind is protocol.NODE_FRAME4:
            if not first and len(array) == len(dump.header) - start:
                first.extend(_blocks(array, 2, 1))
            frame.set_links(_node_frame4(_blocks(array, 2, 1), first, heads))
        else:
            frame.set_peers(_blocks(array, len(_PEER), 2))
        return driver.ranges(frame, dump.time(row))

    return filter(None, dump.read(parse, "ranges", request.dropped))


def _kind(dump: Dump) -> Kind:
    if len(dump.find("dis_arr[0-7]")) == protocol.SLOTS:
        return protocol.TAG_FRAME0
    tag = dump.find(r"tags0\.id")
    if tag and tag == dump.find(r"tags0\..*")[:1]:
        return protocol.NODE_FRAME4
    node = dump.find(r"nodes0\..*")
    for kind, names in ((protocol.ANCHOR_FRAME0, _TAG), (protocol.NODE_FRAME3, _PEER)):
        if dump.find(*(rf"nodes0\.{name}" for name in names)) == node != []:
            return kind
    if node or dump.find(r"dis_arr.*|tags0\..*"):
        raise dump.error(
            "these are not the fields of one of nlink_parser's range messages; dump "
            "a topic of Nodeframe2, 3, 4 or 5, Tagframe0 or Anchorframe0, with its columns in order"
        )
    # The first message had no nodes, so the header names none. A tag has no other array.
    at = dump.fields["role"]
    roles = [cell.strip() for row in dump.sample[:1] for cell in row[at : at + 1]]
    if roles == [str(protocol.TAG)] or dump.find("eop_3d0"):
        return protocol.NODE_FRAME3
    raise dump.error(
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


def read_nassistant(sheets: Sequence[Sheet], request: RangeRequest) -> Iterator[Ranges] | None:
    """Stream NAssistant's export of Node_Frame2, timed by the clock that all devices share.

    The header's wording is not documented, so a row's shape decides.
    """
    if not (found := find_row(sheets, _is_frame)):
        return None
    rows = found.below(inclusive=True)
    table = Table(found.sheet.place, {"time": Column(_SYSTEM_TIME, 1e3)}, (), rows)
    tag = request.own_tag()
    role = ANCHOR if request.layout and request.layout.swap_roles else TAG

    def parse(row: list[str]) -> Frame:
        if len(row) < _NODES:
            raise BadRowError("short row", f"{len(row)} cells end before the count of nodes")
        time, count = _check_whole(table.numbers([row[_SYSTEM_TIME], row[_COUNT]]))
        nodes = table.numbers(row[_NODES : min(_NODES + _NODE * count, filled_width(row))])
        if len(nodes) < _NODE * count:
            raise BadRowError("short row", f"it has too few cells for its {count} nodes")
        frame = Frame(NODE_FRAME2, role, tag, time, time)
        frame.set_peers(_blocks(nodes, _NODE, 2))
        return frame

    return request.wired(table.read(parse, "ranges", request.dropped))


def _is_frame(cells: list[str]) -> bool:
    """Signal levels are negative, so no row of plain ranges has this shape."""
    if len(cells) < _NODES + _NODE:
        return False
    try:
        _, count = _check_whole([parse_number(cells[at]) for at in (_SYSTEM_TIME, _COUNT)])
        values = [parse_number(cell) for cell in cells[_NODES : _NODES + _NODE * count]]
        nodes = _blocks(values, _NODE, 2)
    except ValueError:
        return False
    return 0 < len(nodes) == count and all(max(node[3:]) < 0 for node in nodes)
