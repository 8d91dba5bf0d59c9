"""The bias model as a linear regression: its terms, their priors, and the way to a Calibration."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.layout import Layout
from uwb_pose.models.bias import bearing_powers

HARMONICS = 12

OFFSETS = "offsets"
SLOPE = "one slope for all links"
TAG_BEARING = "tag bearing, harmonics 1 and 2"
ANCHOR_BEARING = "anchor bearing"
LINK_SLOPES = "a slope for each link"
TAG_DETAIL = "tag bearing, harmonics 3 to 6"
TAG_FINE_DETAIL = f"tag bearing, harmonics 7 to {HARMONICS}"

# In the order in which they are tried, with the term that each builds on.
FULL_MODEL = {
    TAG_BEARING: OFFSETS,
    SLOPE: OFFSETS,
    ANCHOR_BEARING: OFFSETS,
    LINK_SLOPES: OFFSETS,
    TAG_DETAIL: TAG_BEARING,
    TAG_FINE_DETAIL: TAG_DETAIL,
}
LINEAR_MODEL = {SLOPE: OFFSETS, LINK_SLOPES: OFFSETS}

# What each link's bias is made of: 1, the range, and the cosine and sine of the bearings.
_ONE, _RANGE, _ANCHOR, _TAG = 0, 1, 2, 4
_FEATURES = _TAG + 2 * HARMONICS


class _Block(NamedTuple):
    term: str
    feature: int
    shared_by: Ints  # for each link, which of the block's coefficients it uses
    prior: float  # the size to expect, in the coefficient's unit


class Terms:
    """Coefficients are shared between links, and each has a Gaussian prior.

    A link's offset is a common part, plus its tag's, its anchor's and its own. So what little data
    says of one link falls back on the others, and not on zero. Coefficients are held in units of
    their priors.
    """

    def __init__(self, layout: Layout, typical_range: float, *, anchor_prior: float) -> None:
        self._layout = layout
        self._typical_range = typical_range
        link, tag, anchor = np.arange(layout.link_count), layout.links.tag_row, layout.anchor_row
        blocks = [
            _Block(OFFSETS, _ONE, 0 * link, 1.0),
            _Block(OFFSETS, _ONE, tag, 0.15),
            _Block(OFFSETS, _ONE, anchor, 0.15),
            _Block(OFFSETS, _ONE, link, 0.04),
            _Block(SLOPE, _RANGE, 0 * link, 0.05),
            _Block(LINK_SLOPES, _RANGE, tag, 0.005),
            _Block(LINK_SLOPES, _RANGE, anchor, 0.01),
            _Block(LINK_SLOPES, _RANGE, link, 0.005),
            *(_Block(ANCHOR_BEARING, _ANCHOR + part, anchor, anchor_prior) for part in (0, 1)),
        ]
        for index in range(2 * HARMONICS):
            order = index // 2 + 1
            term = TAG_BEARING if order <= 2 else TAG_DETAIL if order <= 6 else TAG_FINE_DETAIL
            blocks.append(_Block(term, _TAG + index, tag, 0.05 * min(1, (2 / order) ** 2)))

        sizes = [int(block.shared_by.max()) + 1 for block in blocks]
        starts = np.cumsum([0, *sizes])
        self._term_of = np.repeat([block.term for block in blocks], sizes)
        self._feature = np.array([block.feature for block in blocks])
        self._prior = np.array([block.prior for block in blocks])
        self._column = np.stack([block.shared_by for block in blocks], axis=1) + starts[:-1]

    def columns(self, terms: Collection[str]) -> Mask:
        """Return which coefficients belong to the given terms."""
        return np.isin(self._term_of, list(terms))

    def design(
        self, link: Ints, distance: Floats, direction: Complexes, rotation: Complexes
    ) -> sparse.csr_matrix[np.float64]:
        """Return the matrix that takes the coefficients to each range's bias."""
        features = np.empty((len(link), _FEATURES))
        features[:, _ONE] = 1
        features[:, _RANGE] = distance - self._typical_range
        features[:, _ANCHOR], features[:, _ANCHOR + 1] = -direction.real, -direction.imag
        features[:, _TAG:] = bearing_powers(direction, rotation, HARMONICS).view(float)
        values = features[:, self._feature] * self._prior
        row_starts = np.arange(len(link) + 1) * values.shape[1]
        shape = len(link), len(self._term_of)
        return sparse.csr_matrix((values.ravel(), self._column[link].ravel(), row_starts), shape)

    def calibration(self, coefficients: Floats, sigma: Floats) -> Calibration:
        """Return the fitted model. `sigma` is by link, and NaN leaves a link out."""
        layout = self._layout
        by_link = np.zeros((_FEATURES, layout.link_count))
        np.add.at(by_link, self._feature, (coefficients[self._column] * self._prior).T)
        slope = by_link[_RANGE]
        offset = by_link[_ONE] - slope * self._typical_range
        links = {
            layout.link(i): LinkBias(offset.item(i), slope.item(i), sigma.item(i))
            for i in np.flatnonzero(np.isfinite(sigma)).tolist()
        }
        # The bearing terms apply to a range that has been divided by 1 + slope.
        harmonics = (by_link[_ANCHOR::2] - 1j * by_link[_ANCHOR + 1 :: 2]) / (1 + slope.mean())
        anchors = dict(zip(layout.link_anchor.tolist(), harmonics[0].tolist(), strict=True))
        used = harmonics[1:][harmonics[1:].any(axis=1)]
        tags = dict(zip(layout.link_tag.tolist(), map(tuple, used.T.tolist()), strict=True))
        return Calibration(
            links, tags if len(used) else {}, anchors if harmonics[0].any() else {}, layout=layout
        )
