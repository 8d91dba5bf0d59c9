"""Tell anchors that are left out for being far from anchors that are lost.

Node_Frame4 carries each tag's nearest four anchors only. So does the Anchor_Frame0 of some
firmware, in which the others keep their last values. A topic does not name the frame type, so the
ranges must show it.
"""

from collections import defaultdict, deque
from itertools import pairwise

import numpy as np

from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.radios.linktrack.protocol import NEAREST
from uwb_pose.ranges import Link

NOTE = (
    "only each tag's nearest four anchors are reported, as a DWM1001 and a LinkTrack's Node_Frame4 "
    "always do and some firmware's Anchor_Frame0 does. That works, but it is less accurate, and an "
    "anchor that is off shows only when the robot is near it. Node_Frame3 on each LinkTrack tag "
    "gives every range"
)
_REMEMBERED = 20  # messages of each tag; with more, a far link would first pass for frozen
_AROUND = np.exp(2j * np.pi * np.arange(360) / 360)[:, None]
_FITS = 0.5  # m, for uncalibrated ranges
_MARGIN = 1.5  # m that an anchor must be nearer than a reported one; a blocked path adds as much


class NearestFour:
    def __init__(self, layout: Layout | None) -> None:
        self._layout = layout
        self._fresh: dict[int, deque[dict[int, float]]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED)
        )

    def observe(self, tag: int, fresh: dict[int, float]) -> None:
        """Take the ranges, by anchor, that one message has newly measured for a tag."""
        self._fresh[tag].append(fresh)

    def too_far(self, missing: list[Link]) -> set[Link]:
        """Return those of the missing links that distance alone explains."""
        if self._layout and self._layout.swap_roles:
            return set()  # the limit then counts the robot's devices
        tags = {tag for tag, _ in missing}
        due = {tag: self._due(tag) for tag in tags if self._reports_four(tag)}
        return {(tag, anchor) for tag, anchor in missing if tag in due and anchor not in due[tag]}

    def _reports_four(self, tag: int) -> bool:
        recent = self._fresh.get(tag, ())
        # A radio that sends all its ranges, four at a time, names other anchors in each message.
        steady = sum(not one.keys().isdisjoint(other) for one, other in pairwise(recent))
        return max(map(len, recent), default=0) == NEAREST and 2 * steady >= len(recent)

    def _due(self, tag: int) -> set[int]:
        """Return the anchors that are clearly among the tag's nearest, by where it is now."""
        layout = self._layout
        if layout is None:
            return set()
        fresh = next(ranges for ranges in reversed(self._fresh[tag]) if len(ranges) == NEAREST)
        rows, measured = layout.anchor_ids.searchsorted(list(fresh)), np.array([*fresh.values()])
        links = layout.links.select(layout.link_tag == tag)
        # Every place that fits, as four anchors near one line fit on both sides of it.
        nearest = rows[measured.argmin()]
        radius = np.sqrt(max(measured.min() ** 2 - links.height2[nearest], 0))
        places = links.anchor[nearest] + radius * _AROUND  # of the tag itself, so no rotation
        residual = np.abs(predict(links.select(rows), places, 0) - measured)
        places = places[residual.max(axis=1) < _FITS]
        if not len(places):
            return set()
        distance = predict(links, places, 0)
        nearer = distance < distance[:, rows].max(axis=1, keepdims=True) - _MARGIN
        return set(layout.anchor_ids[nearer.all(axis=0)].tolist())
