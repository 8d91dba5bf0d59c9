"""NAssistant's export of Node_Frame2: a file for each device, and a row for each frame.

No real file has been seen and the header's wording is unknown, so a row's shape decides.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from uwb_pose.formats.ranges.nlink import blocks, check_whole, set_peers
from uwb_pose.formats.ranges.request import RangeRequest
from uwb_pose.formats.text.headings import TIME, Column
from uwb_pose.formats.text.numbers import parse_number
from uwb_pose.formats.text.sheets import Sheet, find_row
from uwb_pose.formats.text.table import BadRowError, Table, filled_width
from uwb_pose.radios.clock import capture_times
from uwb_pose.radios.linktrack.protocol import ANCHOR, NODE_FRAME2, TAG, Frame
from uwb_pose.radios.linktrack.wiring import Wiring
from uwb_pose.ranges import Ranges

_SYSTEM_TIME, _COUNT, _NODES = 1, 25, 26  # columns, from 0
_NODE = 5  # cells: role, id, metres, first-path level, received level


def find_nassistant(sheets: Sequence[Sheet]) -> Table | None:
    if not (found := find_row(sheets, _is_frame)):
        return None
    rows = itertools.chain([(found.number, found.cells)], found.below)
    return Table(found.place, {"time": Column(_SYSTEM_TIME, TIME, 1e3)}, (), rows)


def read_nassistant(table: Table, request: RangeRequest) -> Iterator[Ranges]:
    """Yield each frame's ranges, timed by the network's clock, which all its devices share."""
    tag = request.own_tag()
    role = ANCHOR if request.layout and request.layout.swap_roles else TAG

    def parse(row: list[str]) -> Frame:
        if len(row) < _NODES:
            raise BadRowError("short row", f"{len(row)} cells end before the count of nodes")
        time, count = check_whole(table.numbers([row[_SYSTEM_TIME], row[_COUNT]]))
        nodes = table.numbers(row[_NODES : min(_NODES + _NODE * count, filled_width(row))])
        if len(nodes) < _NODE * count:
            raise BadRowError("short row", f"it has too few cells for its {count} nodes")
        frame = Frame(NODE_FRAME2, role, tag, time, time)
        set_peers(frame, blocks(nodes, _NODE, 2))
        return frame

    wiring = Wiring(request.layout, request.dropped)
    for time, frame in capture_times(table.read(parse, "ranges")):
        if batch := wiring.ranges(frame, time):
            yield batch


def _is_frame(cells: list[str]) -> bool:
    """Signal levels are negative, so no row of plain ranges has this shape."""
    if len(cells) < _NODES + _NODE:
        return False
    try:
        _, count = check_whole([parse_number(cells[at]) for at in (_SYSTEM_TIME, _COUNT)])
        values = [parse_number(cell) for cell in cells[_NODES : _NODES + _NODE * count]]
        nodes = blocks(values, _NODE, 2)
    except ValueError:
        return False
    return 0 < len(nodes) == count and all(max(node[3:]) < 0 for node in nodes)
