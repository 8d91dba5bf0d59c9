"""From the devices' roles to the layout's tags and anchors."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Ints
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import ANCHOR, TAG, Frame
from uwb_pose.radios.radio import Line
from uwb_pose.ranges import HoldingRanges, Link, Ranges

_log = logging.getLogger(__name__)
_REMEMBERED_LINKS = 1 << 14  # bounds the routes, and the links that were reported
_UNCHECKED_REPEATS = 5  # frames in a row, before an id that no checksum covers is believed


@dataclass(eq=False, slots=True)
class Route:
    """What becomes of the ranges of frames with one list of ids."""

    heard: list[Link]  # every link of the frame, in the layout's terms
    foreign: frozenset[Link]  # those that the layout lacks
    repeated: frozenset[Link]  # those that stand twice: two devices share an id, or one is corrupt
    dropped: dict[str, int]
    rows: Ints | None  # the rows to keep; None for all
    tag: Ints
    anchor: Ints


class Wiring:
    """Applies `swap_roles`, and leaves out the links that the layout lacks."""

    def __init__(self, layout: Layout | None, dropped: Counter[str]) -> None:
        self._layout, self._dropped = layout, dropped
        self._tags = set(layout.tags) if layout else set()
        self._anchors = set(layout.anchors) if layout else set()
        self._routes: dict[tuple[int, bytes, bytes, bytes], Route] = {}
        self._reported: set[Link] = set()
        self._suspects: dict[Link, int] = {}

    def ranges(self, frame: Frame, time: float) -> Ranges | None:
        """Return the frame's ranges that belong to the layout, if it has any."""
        raw = frame.ranges
        if raw is None:
            return None
        route = self.route(frame, raw)
        if route.rows is not None:
            self._dropped.update(route.dropped)
            raw = raw.select(route.rows)
        if route.foreign or self._suspects:
            self._report(frame, route.foreign - self._reported)
        if not len(route.tag):
            return None
        form = HoldingRanges if frame.kind in protocol.SLOT_KINDS else Ranges
        levels = raw.first_path_db, raw.received_db
        return form(time, route.tag, route.anchor, raw.range, None, *levels)

    def route(self, frame: Frame, raw: Ranges) -> Route:
        """Return the route for a frame and its ranges."""
        key = (frame.role, frame.peer_roles, raw.tag.tobytes(), raw.anchor.tobytes())
        route = self._routes.get(key)
        if route is None:
            if len(self._routes) * max(len(raw), 32) > _REMEMBERED_LINKS:
                self._routes.clear()
            route = self._routes[key] = self._plan(frame, raw)
        return route

    def _plan(self, frame: Frame, raw: Ranges) -> Route:
        links = self._links(frame, raw)
        counts = Counter(links.values())
        foreign = {(t, a) for t, a in counts if t not in self._tags or a not in self._anchors}
        foreign = foreign if self._layout else set()
        repeated = {link for link, count in counts.items() if count > 1}
        unwanted = foreign | repeated
        rows = [row for row, link in links.items() if link not in unwanted]
        twice = sum(counts[link] for link in repeated - foreign)
        dropped = {"repeated id": twice, "not in the layout": len(raw) - len(rows) - twice}
        return Route(
            list(counts),
            frozenset(foreign),
            frozenset(repeated),
            {reason: count for reason, count in dropped.items() if count},
            np.array(rows, dtype=np.int64) if len(rows) < len(raw) else None,
            np.array([links[row][0] for row in rows], dtype=np.int64),
            np.array([links[row][1] for row in rows], dtype=np.int64),
        )

    def _links(self, frame: Frame, raw: Ranges) -> dict[int, Link]:
        """Return the link of each row, but for ranges between two devices of one role."""
        links = dict(enumerate(zip(raw.tag.tolist(), raw.anchor.tolist(), strict=True)))
        # A radio that names no tag is on the robot, whatever its role.
        if self._layout is None or (isinstance(frame, Line) and frame.reading.tag is None):
            return links
        if self._layout.swap_roles:
            links = {row: (anchor, tag) for row, (tag, anchor) in links.items()}
        if frame.kind not in protocol.PEER_KINDS:
            return links
        if self._tags.isdisjoint(self._anchors):
            # As in DR modes, where roles mean nothing but no two devices share an id.
            return {
                row: (b, a) if a in self._anchors and b in self._tags else (a, b)
                for row, (a, b) in links.items()
            }
        if frame.role in (ANCHOR, TAG) and set(frame.peer_roles) == {ANCHOR, TAG}:
            return {row: link for row, link in links.items() if frame.peer_roles[row] != frame.role}
        return links

    def _report(self, frame: Frame, new: frozenset[Link]) -> None:
        """Say once which devices are ignored."""
        self._suspects = {link: self._suspects.get(link, 0) + 1 for link in new}
        needed = _UNCHECKED_REPEATS if frame.kind is protocol.ANCHOR_FRAME0 else 1
        sure = {link for link, count in self._suspects.items() if count >= needed}
        if not sure or len(self._reported) > _REMEMBERED_LINKS:
            return
        tags = {tag for tag, _ in sure} - {tag for tag, _ in self._reported} - self._tags
        anchors = {a for _, a in sure} - {a for _, a in self._reported} - self._anchors
        self._reported |= sure
        if named := name_devices(tags, anchors):
            _log.warning("ignoring the ranges of %s: not in the layout", named)


def name_devices(tags: Iterable[int], anchors: Iterable[int]) -> str:
    """Return words such as "tag 4 and anchors 8, 9"."""
    parts = []
    for kind, devices in (("tag", tags), ("anchor", anchors)):
        if ids := sorted(devices):
            listed = ", ".join(map(str, ids[:12])) + ", ..." * (len(ids) > 12)
            parts.append(f"{kind}{'s' * (len(ids) > 1)} {listed}")
    return " and ".join(parts)


def name_links(links: Iterable[Link]) -> str:
    """Return words such as "between tags 0, 1 and anchor 5"."""
    tags, anchors = map(set, zip(*links, strict=True))
    return f"between {name_devices(tags, anchors)}"
