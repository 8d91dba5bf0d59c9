"""What the solver needs to know of each set of links, worked out once and remembered."""

from __future__ import annotations

from uwb_pose.arrays import Ints
from uwb_pose.calibration.model import BearingBias
from uwb_pose.estimation.linear_form import LinearForm
from uwb_pose.estimation.uls import Uls
from uwb_pose.layout import Layout
from uwb_pose.range_model import Links

_MAX_REMEMBERED_LINKS = 1 << 12


class LinkSet:
    """Some links, in the order of a batch."""

    __slots__ = ("_uls", "bias", "links", "form")

    def __init__(
        self, links: Links, bias: BearingBias | None = None, form: LinearForm | None = None
    ) -> None:
        self.links = links
        self.bias = bias
        self.form = form or LinearForm.of(links)
        self._uls: Uls | None = None

    @property
    def uls(self) -> Uls:
        """Raises `NoPoseError` where ULS has no solution."""
        if self._uls is None:
            self._uls = Uls(self.links)
        return self._uls

    def select(self, rows: Ints) -> LinkSet:
        """Return the given links alone."""
        bias = self.bias.select(rows) if self.bias else None
        return LinkSet(self.links.select(rows), bias, self.form.select(rows))


class LinkSets:
    """A bounded cache of link sets."""

    def __init__(self, layout: Layout, bias: BearingBias | None = None) -> None:
        self._all = LinkSet(layout.links, bias)
        self._sets: dict[bytes, LinkSet] = {}
        self._remembered = 0

    def __len__(self) -> int:
        return len(self._sets)

    def __getitem__(self, link: Ints) -> LinkSet:
        key = link.tobytes()
        found = self._sets.get(key)
        if found is None:
            if self._remembered > _MAX_REMEMBERED_LINKS:
                self._sets.clear()
                self._remembered = 0
            self._remembered += len(link)
            found = self._sets[key] = self._all.select(link)
        return found
