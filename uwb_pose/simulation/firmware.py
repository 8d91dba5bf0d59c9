"""Which port sends which bytes for a cycle of ranges."""

from dataclasses import replace

import numpy as np

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.encoder import encode
from uwb_pose.radios.linktrack.protocol import ANCHOR, CONSOLE, TAG, Frame
from uwb_pose.radios.radio import LineStream, Reading, TextRadio
from uwb_pose.ranges import Ranges

FRAMES = {kind.name.lower(): kind for kind in protocol.RANGE_KINDS}
DEFAULT_FRAME = "node_frame4"  # one port for every tag, millimetres, and a checksum
_SUPPLY = 4.95  # V
_RECEIVED_DB = -80.0  # for ranges that bring no level
_UPTIME = 10_000  # ms that the first device has been on at time 0; each has its own clock


class Firmware:
    """The LinkTracks that a layout's ranges are read from, one for each port.

    Anchor_Frame0 and Node_Frame4 come from one console. The other frames come from each device
    on the robot; but with `swap_roles`, Tag_Frame0 comes from each one on the walls.
    Node_Frame4 holds only the nearest four anchors of each device in the tag role. Tests
    and benchmarks that need the full load on one port lift that limit with `every_range`.
    """

    def __init__(
        self, layout: Layout, frame: str = DEFAULT_FRAME, *, every_range: bool = False
    ) -> None:
        if frame.lower() not in FRAMES:
            raise UwbPoseError(f"there is no frame {frame!r}; use one of {', '.join(FRAMES)}")
        if protocol.NO_DEVICE in (*layout.tags, *layout.anchors):
            raise UwbPoseError(
                f"to a LinkTrack the id {protocol.NO_DEVICE} means no device; use another"
            )
        self._layout, self._kind = layout, FRAMES[frame.lower()]
        self._nearest_only = self._kind is protocol.NODE_FRAME4 and not every_range
        self._role, self.devices = TAG, layout.tag_ids.tolist()
        if self._kind in (protocol.ANCHOR_FRAME0, protocol.NODE_FRAME4):
            self._role, self.devices = CONSOLE, [0]
        elif layout.swap_roles and self._kind is protocol.TAG_FRAME0:
            self.devices = layout.anchor_ids.tolist()
        elif layout.swap_roles:
            self._role = ANCHOR
        self._held = Ranges(0.0, layout.link_tag, layout.link_anchor, np.zeros(layout.link_count))
        # Fails now if the ids do not fit the frame. Backwards, the highest count as the nearest.
        self.frames(self._held.select(np.arange(layout.link_count)[::-1]))

    def frames(self, ranges: Ranges) -> list[bytes]:
        """Return one frame for each of `devices`. The ranges' time is their clock."""
        index = self._layout.link_index(ranges)
        usable = (index >= 0) & np.isfinite(ranges.range)
        sent = ranges.select(usable)
        if self._kind in (protocol.ANCHOR_FRAME0, protocol.TAG_FRAME0):
            self._held.range[index[usable]] = sent.range  # a lost range keeps its last value
            sent = self._held
        if self._layout.swap_roles:
            sent = replace(sent, tag=sent.anchor, anchor=sent.tag)
        if self._nearest_only:
            sent = _nearest(sent, protocol.NEAREST)
        now = round(ranges.time * 1000)
        frames = []
        for order, device in enumerate(self.devices, 1):
            own = sent.anchor if self._role == ANCHOR else sent.tag
            part = sent if self._role == CONSOLE else sent.select(own == device)
            system = 0 if self._kind is protocol.NODE_FRAME5 else now + _UPTIME
            local = now + order * _UPTIME
            frames.append(
                encode(Frame(self._kind, self._role, device, local, system, _SUPPLY, part))
            )
        return frames


class TextFirmware:
    """A text radio on each tag."""

    def __init__(self, layout: Layout, radio: TextRadio) -> None:
        if layout.swap_roles and radio.names_tag:
            raise UwbPoseError(f"the virtual {radio.name} cannot swap roles; unset swap_roles")
        self._layout, self._radio, self._cycle = layout, radio, 0
        self.devices = layout.tag_ids.tolist()
        for link in map(layout.link, range(layout.link_count)):
            tag, anchor = np.array(link)[:, None]
            sent = self._text(Ranges(0.0, tag, anchor, np.ones(1)), link[0])
            heard = [frame.ranges for frame in LineStream(radio, link[0]).feed(sent)]
            if [(it.tag[0], it.anchor[0]) for it in heard if it] != [link]:
                raise UwbPoseError(
                    f"a {radio.name} cannot name tag {link[0]} and anchor {link[1]}; use lower ids"
                )

    def frames(self, ranges: Ranges) -> list[bytes]:
        """Return one cycle's lines for each of `devices`. The ranges' time is their clock."""
        sent = ranges.select((self._layout.link_index(ranges) >= 0) & np.isfinite(ranges.range))
        sent = _nearest(sent, self._radio.nearest or len(sent))
        self._cycle += 1
        return [self._text(sent.select(sent.tag == tag), tag) for tag in self.devices]

    def _text(self, ranges: Ranges, tag: int) -> bytes:
        known = np.full(len(ranges), np.nan) if ranges.received_db is None else ranges.received_db
        metres, levels = (
            dict(zip(ranges.anchor.tolist(), column.tolist(), strict=True))
            for column in (ranges.range, np.nan_to_num(known, nan=_RECEIVED_DB))
        )
        time = round(ranges.time * 1000) + _UPTIME
        reading = Reading(metres, tag, time, levels, self._layout.anchors)
        return self._radio.encode(reading, self._cycle).encode() if metres else b""


def _nearest(ranges: Ranges, count: int) -> Ranges:
    order = np.lexsort((ranges.range, ranges.tag))
    tag = ranges.tag[order]
    rank = np.arange(len(tag)) - tag.searchsorted(tag)
    return ranges.select(np.sort(order[rank < count]))
