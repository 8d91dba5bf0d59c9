"""What the solver needs to know of each set of links, worked out once and remembered."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import NoPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.range import Links
from uwb_pose.snapshot.linear_form import LinearForm
from uwb_pose.snapshot.observability import require_observable
from uwb_pose.snapshot.uls import SquaredModel, Uls

_MAX_REMEMBERED_LINKS = 1 << 10
_NARROW = 1.0  # 1/m²; the ULS gain of anchors that stray less than a metre from one line
_MOST_SPREAD = 1.0  # m


class LinkSet:
    """Some links, in the order of a batch."""

    __slots__ = ("_squared", "_uls", "bias", "form", "links")

    def __init__(
        self, links: Links, form: LinearForm, squared: SquaredModel, bias: BearingBias | None
    ) -> None:
        self.links, self.form, self._squared, self.bias = links, form, squared, bias
        self._uls: Uls | None = None

    @classmethod
    def of(cls, links: Links, bias: BearingBias | None = None) -> LinkSet:
        return cls(links, LinearForm.of(links), SquaredModel.of(links), bias)

    def select(self, rows: Ints) -> LinkSet:
        """Return the given links alone."""
        bias = self.bias.select(rows) if self.bias else None
        return LinkSet(
            self.links.select(rows), self.form.select(rows), self._squared.select(rows), bias
        )

    def uls(self, ranges: Floats, sigma: Floats) -> Uls:
        """Return the estimator for these links, or raise `NoPoseError` if it would be a guess."""
        uls = self._uls
        if uls is None:
            try:
                uls = self._uls = Uls(self._squared)
            except np.linalg.LinAlgError:
                require_observable(self.links)
                raise NoPoseError(
                    "too few ranges",
                    f"{len(ranges)} ranges leave the pose open; two tags need three anchors each",
                ) from None
        if uls.position_gain > _NARROW and uls.spread(ranges, sigma)[0] > _MOST_SPREAD:
            raise NoPoseError(
                "collinear anchors",
                "the anchors in reach lie too near one line for this noise; add or move an anchor",
            )
        return uls


class LinkSets:
    """A bounded cache of link sets."""

    def __init__(self, layout: Layout, bias: BearingBias | None = None) -> None:
        self._all = LinkSet.of(layout.links, bias)
        self._all_key = np.arange(layout.link_count).tobytes()
        self._sets = {self._all_key: self._all}
        self._remembered = 0

    def __len__(self) -> int:
        return len(self._sets)

    def __getitem__(self, link: Ints) -> LinkSet:
        key = link.tobytes()
        found = self._sets.get(key)
        if found is None:
            if self._remembered > _MAX_REMEMBERED_LINKS:
                self._sets, self._remembered = {self._all_key: self._all}, 0
            self._remembered += len(link)
            found = self._sets[key] = self._all.select(link)
        return found
