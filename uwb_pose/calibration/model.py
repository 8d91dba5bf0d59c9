"""What a calibration holds.

    measured = true + offset + slope * true + (1 + slope) * bearing bias + noise

The linear part needs no pose, so it is removed first. The bearing bias is what is left in the
corrected range, and depends on the pose:

    Re(tag_first * exp(iβ) + tag_second * exp(2iβ) + anchor_first * exp(iγ))

β is the anchor's bearing from the tag in the base frame, and γ the tag's bearing from the anchor
in the layout's frame.
"""  # noqa: RUF002

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.range_model import Planar
from uwb_pose.ranges import Link


@dataclass(frozen=True)
class LinkBias:
    offset: float  # m
    slope: float
    sigma: float  # m, of the measured range


@dataclass(frozen=True)
class Calibration:
    links: Mapping[Link, LinkBias]
    tag_harmonics: Mapping[int, tuple[complex, complex]] = field(default_factory=dict)  # m
    anchor_harmonics: Mapping[int, complex] = field(default_factory=dict)  # m
    # Links err together, so real pose errors exceed the CRLB's standard deviations by these.
    position_error_scale: float = 1.0
    yaw_error_scale: float = 1.0

    def linear(self, layout: Layout, default_sigma: float) -> tuple[Floats, Floats, Floats]:
        """Return offset, slope and sigma for each link of the layout."""
        unknown = LinkBias(0.0, 0.0, default_sigma)
        rows = [self.links.get(layout.link(i), unknown) for i in range(layout.link_count)]
        offset, slope, sigma = np.array([(row.offset, row.slope, row.sigma) for row in rows]).T
        return offset.copy(), slope.copy(), sigma.copy()

    def bearing_bias(self, layout: Layout) -> BearingBias | None:
        """Return the part that depends on the pose, if there is one."""
        if not self.tag_harmonics and not self.anchor_harmonics:
            return None
        tags = [self.tag_harmonics.get(tag, (0j, 0j)) for tag in layout.link_tag.tolist()]
        anchors = [self.anchor_harmonics.get(anchor, 0j) for anchor in layout.link_anchor.tolist()]
        first, second = np.array(tags, dtype=complex).T
        return BearingBias(first.copy(), second.copy(), np.array(anchors, dtype=complex))


@dataclass(eq=False, slots=True)
class BearingBias:
    """The harmonics of n links, as arrays of shape (n,), in metres."""

    tag_first: Complexes
    tag_second: Complexes
    anchor_first: Complexes

    def select(self, rows: Mask | Ints) -> BearingBias:
        """Return the given links alone."""
        return BearingBias(self.tag_first[rows], self.tag_second[rows], self.anchor_first[rows])

    def at(self, direction: Complexes, rotation: Planar) -> tuple[Floats, Floats]:
        """Return the bias, and its derivative by yaw at a fixed `direction`.

        `direction` is the sight line from tag to anchor over the true range. It is shorter than 1
        where the heights differ, so the bias fades out under an anchor, where no bearing exists.
        """
        bearing = direction * rotation.conjugate()
        first = self.tag_first * bearing
        second = self.tag_second * bearing * bearing
        both = first + second
        return (both - self.anchor_first * direction).real, (both + second).imag
