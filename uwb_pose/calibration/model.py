"""What a calibration holds.

    measured = true + offset + slope * true + (1 + slope) * bearing bias + noise

The linear part needs no pose, so it is removed first. The bearing bias is what is left in the
corrected range, and depends on the pose; see `models/bias.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.models.bias import BearingBias
from uwb_pose.ranges import UNCALIBRATED_SIGMA, Link

_MOVED = 0.02  # m; the fit absorbs survey errors, so even a small correction outdates it


@dataclass(frozen=True)
class LinkBias:
    offset: float  # m
    slope: float
    sigma: float  # m, of the measured range


@dataclass(frozen=True)
class Calibration:
    """The range errors of one set of radios in one room."""

    links: Mapping[Link, LinkBias]
    tag_harmonics: Mapping[int, Sequence[complex]] = field(default_factory=dict)  # m, from h = 1
    anchor_harmonics: Mapping[int, complex] = field(default_factory=dict)  # m
    # Links err together, so real pose errors exceed the CRLB's standard deviations by these.
    position_error_scale: float = 1.0
    yaw_error_scale: float = 1.0
    layout: Layout | None = field(default=None, compare=False)  # the one that it was fitted in

    def linear(self, layout: Layout) -> Floats:
        """Return the rows offset, slope and sigma, with a column for each link of the layout."""
        unknown = LinkBias(0.0, 0.0, UNCALIBRATED_SIGMA)
        rows = [self.links.get(layout.link(i), unknown) for i in range(layout.link_count)]
        return np.array([(row.offset, row.slope, row.sigma) for row in rows]).T

    def bearing_bias(self, layout: Layout) -> BearingBias | None:
        """Return the part that depends on the pose, if there is one."""
        if not self.tag_harmonics and not self.anchor_harmonics:
            return None
        order = max([1, *map(len, self.tag_harmonics.values())])
        tags = np.zeros((len(layout.tag_ids), order), dtype=complex)
        for row, tag in zip(tags, layout.tag_ids.tolist(), strict=True):
            harmonics = self.tag_harmonics.get(tag, ())
            row[: len(harmonics)] = harmonics
        anchors = [self.anchor_harmonics.get(anchor, 0j) for anchor in layout.link_anchor.tolist()]
        by_yaw = tags * (-1j * np.arange(1, order + 1))
        weights = np.stack([by_yaw, tags], axis=1)[layout.links.tag_row]
        return BearingBias(weights, np.array(anchors, dtype=complex))

    def check(self, layout: Layout) -> list[Problem]:
        """Return the signs that this calibration was made for another layout."""
        fix = "check that both files belong together, or calibrate again"
        problems = []
        links = map(layout.link, range(layout.link_count))
        missing = [
            f"tag {tag} to anchor {anchor}"
            for tag, anchor in links
            if (tag, anchor) not in self.links
        ]
        if missing:
            cause = f"the calibration lacks {len(missing)} of the layout's links ({_few(missing)})"
            problems.append(Problem("calibration_incomplete", cause, fix))
        changes = self._changes(layout)
        if changes:
            cause = f"the calibration was made for another layout ({_few(changes)})"
            problems.append(Problem("calibration_mismatch", cause, fix))
        return problems

    def _changes(self, layout: Layout) -> list[str]:
        changes = []
        for column, kind, now in ((0, "tag", layout.tags), (1, "anchor", layout.anchors)):
            gone = sorted({link[column] for link in self.links} - now.keys())
            changes += [f"{kind} {device} is not in this one" for device in gone]
            if self.layout is not None:
                then = self.layout.anchors if column else self.layout.tags
                for device in sorted(now.keys() & then.keys()):
                    distance = np.linalg.norm(np.subtract(now[device], then[device]))
                    if distance > _MOVED:
                        changes.append(f"{kind} {device} has moved {distance:.2f} m")
        if self.layout is not None:
            if abs(self.layout.base_height - layout.base_height) > _MOVED:
                changes.append(f"base_height was {self.layout.base_height:g}")
            if self.layout.swap_roles != layout.swap_roles:
                changes.append("swap_roles differs")
        return changes


def _few(items: Sequence[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")
