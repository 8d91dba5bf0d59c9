"""The bias model as a linear regression: its terms, their priors, and the way to a Calibration."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.models.bias import bearing_powers, distance_terms
from uwb_pose.offline.recording import Readings

_HARMONICS = 12

COMMON_OFFSET = "one offset for all links"
OFFSETS = "an offset for each link"
SLOPE = "one slope for all links"
CURVE = "one curve for all links"  # a calibration cannot hold it
TAG_BEARING = "tag bearing, harmonics 1 and 2"
ANCHOR_BEARING = "anchor bearing"
LINK_SLOPES = "a slope for each link"
TAG_DETAIL = "tag bearing, harmonics 3 to 6"
TAG_FINE_DETAIL = f"tag bearing, harmonics 7 to {_HARMONICS}"

# In the order in which they are tried, with the term that each builds on.
FULL_MODEL = {
    OFFSETS: COMMON_OFFSET,
    TAG_BEARING: COMMON_OFFSET,
    SLOPE: COMMON_OFFSET,
    ANCHOR_BEARING: OFFSETS,
    LINK_SLOPES: OFFSETS,
    TAG_DETAIL: TAG_BEARING,
    TAG_FINE_DETAIL: TAG_DETAIL,
}
LINEAR_MODEL = {OFFSETS: COMMON_OFFSET, SLOPE: COMMON_OFFSET, LINK_SLOPES: OFFSETS}

# What each link's bias is made of: 1, the range, its curve, and the bearings' cosines and sines.
_ONE, _RANGE, _CURVE, _ANCHOR, _TAG = 0, 1, 2, 3, 5


class _Block(NamedTuple):
    term: str
    feature: int
    shared_by: Ints  # for each link, which of the block's coefficients it uses
    prior: float  # the size to expect, in the coefficient's unit
    group: str = ""  # on an unusual radio, those of one group have a wide prior together


class Terms:
    """Coefficients are shared between links, and each has a Gaussian prior.

    A link's offset is a common part, plus its tag's, its anchor's and its own. So what little data
    says of one link falls back on the others, and not on zero.
    """

    def __init__(
        self,
        layout: Layout,
        readings: Readings,
        terms: Collection[str],
        share: float = 1.0,
        pattern: float = 0.0,
    ) -> None:
        """There are coefficients for the common offset, the slope and `terms`, by the links read.

        `share` scales the priors. `pattern` is an anchor's in metres, in place of the model's.
        """
        self._layout = layout
        link, tag, anchor = np.arange(layout.link_count), layout.links.tag_row, layout.anchor_row
        pattern = pattern / share or parameters.ANCHOR_POSITION
        blocks = [
            _Block(COMMON_OFFSET, _ONE, 0 * link, parameters.OFFSET, "offset"),
            _Block(SLOPE, _RANGE, 0 * link, parameters.SLOPE, "slope"),
            _Block(CURVE, _CURVE, 0 * link, parameters.CURVE),
            *(_Block(OFFSETS, _ONE, it, parameters.DEVICE_OFFSET, "own") for it in (tag, anchor)),
            _Block(OFFSETS, _ONE, link, parameters.LINK_OFFSET),
            *(_Block(LINK_SLOPES, _RANGE, it, parameters.LINK_SLOPE) for it in (tag, anchor, link)),
            *(_Block(ANCHOR_BEARING, _ANCHOR + i, anchor, pattern) for i in (0, 1)),
        ]
        for index in range(2 * _HARMONICS):
            order = index // 2 + 1
            term = TAG_BEARING if order <= 2 else TAG_DETAIL if order <= 6 else TAG_FINE_DETAIL
            prior = parameters.TAG_PATTERN * min(1, (4 / order) ** 2)
            blocks.append(_Block(term, _TAG + index, tag, prior))
        blocks = [it for it in blocks if it.term in (COMMON_OFFSET, SLOPE, *terms)]

        heard = np.unique(readings.link)
        numbers = [np.unique(block.shared_by[heard], return_inverse=True)[1] for block in blocks]
        sizes = [int(number.max()) + 1 for number in numbers]
        self._term_of = np.repeat([block.term for block in blocks], sizes)
        self.group = np.repeat([block.group for block in blocks], sizes)
        self._feature = np.array([block.feature for block in blocks])
        self.sigma: Floats = share * np.repeat([block.prior for block in blocks], sizes)
        self._column = np.zeros((layout.link_count, len(blocks)), dtype=np.int64)
        self._column[heard] = np.stack(numbers, axis=1) + np.cumsum([0, *sizes[:-1]])
        self.heard, self.curved = heard, CURVE in terms

    def __len__(self) -> int:
        return len(self._term_of)

    def columns(self, terms: Collection[str]) -> Mask:
        """Return which coefficients belong to the given terms."""
        return np.isin(self._term_of, list(terms))

    def design(
        self, link: Ints, distance: Floats, direction: Complexes, rotation: Complexes
    ) -> tuple[Ints, Floats]:
        """Return which coefficients make each range's bias, and their factors, both (n, m)."""
        order = max(int(self._feature.max()) - _TAG + 1, 2) // 2
        features = np.empty((len(link), _TAG + 2 * order))
        features[:, :_ANCHOR] = distance_terms(distance)
        features[:, _RANGE] = distance  # from zero, as a calibration states it
        features[:, _ANCHOR], features[:, _ANCHOR + 1] = -direction.real, -direction.imag
        features[:, _TAG:] = bearing_powers(direction, rotation, order).view(float)
        return self._column[link], features[:, self._feature]

    def calibration(self, coefficients: Floats, sigma: Floats) -> Calibration:
        """Return the fitted model. `sigma` is by link. Links that were not read are left out."""
        layout, heard = self._layout, self.heard
        by_link = np.zeros((_TAG + 2 * _HARMONICS, len(heard)))
        np.add.at(by_link, self._feature, coefficients[self._column[heard]].T)
        offset, slope = by_link[_ONE], by_link[_RANGE]
        links = {
            layout.link(link): LinkBias(offset.item(i), slope.item(i), sigma.item(link))
            for i, link in enumerate(heard.tolist())
        }
        # The bearing terms apply to a range that has been divided by 1 + slope.
        harmonics = (by_link[_ANCHOR::2] - 1j * by_link[_ANCHOR + 1 :: 2]) / (1 + slope.mean())
        anchors = dict(zip(layout.link_anchor[heard].tolist(), harmonics[0].tolist(), strict=True))
        used = harmonics[1:][harmonics[1:].any(axis=1)]
        tags = dict(zip(layout.link_tag[heard].tolist(), map(tuple, used.T.tolist()), strict=True))
        return Calibration(
            links, tags if len(used) else {}, anchors if harmonics[0].any() else {}, layout=layout
        )
