"""What a recording has covered, which decides what may be fitted and what to record next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.layout import Layout
from uwb_pose.offline import terms
from uwb_pose.offline.unknowns import planar

_SITE = 0.5  # m; poses closer together than this are at one place
ENOUGH_SITES = 4  # to tell a bias from a pose, all over a room


class Coverage(NamedTuple):
    sites: int  # up to ENOUGH_SITES
    heading_gap: float  # rad, the widest arc that the robot never faced
    spread: float  # of the positions across their narrowest way, as a share of the anchors'

    @classmethod
    def of(cls, layout: Layout, path: Floats) -> Coverage:
        places, sites = planar(path), 0
        while len(places) and sites < ENOUGH_SITES:
            places, sites = places[np.abs(places - places[0]) > _SITE], sites + 1
        yaw = np.sort(path[:, 2] % (2 * np.pi))
        gap = np.diff(yaw, append=yaw[0] + 2 * np.pi).max()
        robot, anchors = (
            np.linalg.eigvalsh(np.cov(points, bias=True))[0]
            for points in (path[:, :2].T, layout.anchor_positions[:, :2].T)
        )
        return cls(sites, float(gap), float(np.sqrt(max(robot, 0) / max(anchors, 1e-9))))

    @property
    def is_narrow(self) -> bool:
        return self.spread < 0.3

    def supports(self, term: str) -> bool:
        """Held-out data cannot expose a term that merely fits the one place it all came from."""
        if term == terms.LINK_SLOPES:  # a line fits any two places
            return self.sites >= 3
        if term in (terms.SLOPE, terms.ANCHOR_BEARING):
            return self.sites >= 2
        return term == terms.OFFSETS or self.sites >= 2 or self.heading_gap < np.radians(200)

    def advice(self) -> list[str]:
        """Return what to record next."""
        advice = []
        if self.heading_gap > np.radians(100):
            advice.append(
                f"the robot never faced an arc of {np.degrees(self.heading_gap):.0f}°: drive full "
                "circles both ways, or park at six headings, 60° apart"
            )
        if self.sites < ENOUGH_SITES:
            places = "one place" if self.sites == 1 else f"{self.sites} places"
            advice.append(f"the data is from {places}: add more, towards each corner of the room")
        elif self.is_narrow:
            advice.append("the data covers a narrow strip: go nearer to the anchors on every side")
        return advice
