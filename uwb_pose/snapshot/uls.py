"""The squared ranges as a linear model, and its unconstrained least squares (ULS)."""

from typing import Any

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import NoPoseError
from uwb_pose.models.linear_form import LinearForm
from uwb_pose.models.range import Links
from uwb_pose.snapshot.observability import require_observable

_MAX_CONDITION = 1e11
_NARROW = 1.0  # 1/m²; the position gain of anchors that stray less than a metre from one line
_MOST_SPREAD = 1.0  # m; scattered by more, ULS may land on the wrong side of that line
_MAX_REMEMBERED_LINKS = 1 << 10


class SquaredModel:
    """Equation (4), with heights: range² - sigma² - known = H · unknowns.

    The unknowns are the rotation, the position of the first tag, and each tag's quadratic term.
    Leaving those terms free is the same as removing them with the paper's projection P. H depends
    on the links alone, so it is inverted once. Raises `NoPoseError` where it has no inverse.
    """

    def __init__(self, links: Links, form: LinearForm | None = None) -> None:
        if not len(links):
            require_observable(links)
        self.links, self.form = links, form or LinearForm.of(links)
        # Measured from one anchor, as squares of UTM coordinates would lose the centimetres.
        self._origin, self._tag = links.anchor.item(0), links.tag.item(0)
        anchor = links.anchor - self._origin
        self.known: Floats = (anchor * anchor.conj()).real + links.height2
        by_position = -2 * anchor
        by_rotation = by_position * (links.tag - self._tag).conj()
        tags = np.bincount(links.tag_row).nonzero()[0]
        design = np.empty((4 + len(tags), len(links)))  # H, transposed
        design[:4] = by_rotation.real, by_rotation.imag, by_position.real, by_position.imag
        design[4:] = links.tag_row == tags[:, None]

        normal = design.dot(design.T)
        try:
            inverse = np.linalg.inv(normal)
        except np.linalg.LinAlgError:
            inverse = np.full_like(normal, np.nan)
        size, gain = normal.diagonal().tolist(), inverse.diagonal().tolist()
        rotation_gain = 2 * (gain[0] + gain[1])
        self.position_gain: float = 4 * (gain[2] + gain[3])  # 1/m²; large for anchors in a line
        condition = rotation_gain * sum(size[:2]) + self.position_gain * sum(size[2:4])
        if not (min(gain) > 0 and condition < _MAX_CONDITION):
            require_observable(links)
            raise NoPoseError(
                "too few ranges",
                f"{len(links)} ranges leave the pose open; two tags need three anchors each",
            )
        self._pseudo_inverse: Floats = design.T.dot(inverse[:, :4])

    def least_squares(self, d_bar: Floats) -> tuple[Any, Any]:
        """Equation (10): the position, and a rotation of any length. `d_bar` is (n,) or (k, n)."""
        unknowns = d_bar.dot(self._pseudo_inverse).view(complex).T
        turn, first_tag = unknowns.tolist() if d_bar.ndim == 1 else unknowns
        return self._origin + first_tag - turn * self._tag, turn

    def is_too_narrow(self, ranges: Floats, sigma: Floats) -> Any:
        """Whether the anchors lie too near one line for the noise of a batch, or of each of k."""
        return self.position_gain > _NARROW and (
            np.mean((ranges * sigma) ** 2, axis=-1) * self.position_gain > _MOST_SPREAD**2
        )


class SquaredModels:
    """The models of the sets of a layout's links that were heard lately, by their numbers."""

    def __init__(self, links: Links) -> None:
        self._links, self.form = links, LinearForm.of(links)
        self._models: dict[bytes, SquaredModel] = {}

    def __len__(self) -> int:
        return len(self._models)

    def __getitem__(self, link: Ints) -> SquaredModel:
        key = link.tobytes()
        if key not in self._models:
            if len(self._models) * len(link) > _MAX_REMEMBERED_LINKS:
                self._models.clear()
            self._models[key] = SquaredModel(self._links.select(link), self.form.select(link))
        return self._models[key]
