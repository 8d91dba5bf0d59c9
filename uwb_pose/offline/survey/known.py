"""What the user has measured: distances between anchors, and the places of some."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.unknowns import FIRST_ANCHOR, Factors, Unknowns, places_of

_TAPE_SIGMA = 0.01  # m
_MOST_STRETCH = 0.12  # no radio's slope, and no odometry's scale, is further off
LEAST_MOVE = 0.3  # m; a real antenna's pattern passes for a shift of up to half as much


class Tape(NamedTuple):
    """The straight line between two anchors' antennas."""

    first: int  # ids
    second: int
    metres: float


class TapeFactors:
    def __init__(self, layout: Layout, tapes: Sequence[Tape]) -> None:
        self._tapes = tapes
        self.ends = np.array(
            [row_of(layout, it) for tape in tapes for it in tape[:2]], int
        ).reshape(-1, 2)
        self._metres = np.array([tape.metres for tape in tapes])
        for tape, rise in zip(tapes, self._lines(layout.anchor_positions)[:, 2], strict=True):
            if tape.first == tape.second or not abs(rise) < tape.metres < np.inf:
                raise UwbPoseError(
                    f"{_name(tape)} cannot be; give two different anchors, and the metres "
                    "between their antennas"
                )

    def factors(self, unknowns: Unknowns) -> list[Factors]:
        count, line = len(self._tapes), self._lines(unknowns.anchors)
        distance = np.linalg.norm(line, axis=1)
        columns = FIRST_ANCHOR + (3 * self.ends[:, :, None] + np.arange(3)).reshape(count, 6)
        by_ends = np.c_[-line, line] / distance[:, None]
        sigma, none = np.full(count, _TAPE_SIGMA), np.zeros((count, 0))
        return [Factors(self._metres - distance, sigma, none.astype(int), none, columns, by_ends)]

    def stretch(self, anchors: Floats, sigma: Floats) -> float:
        """Return the scale that the tapes ask for. Raises if one of them cannot be right."""
        distance = np.linalg.norm(self._lines(anchors), axis=1)
        leeway, stretch = _leeway(np.hypot(*sigma[self.ends].T)), np.median(self._metres / distance)
        for limit, scale in ((_MOST_STRETCH * distance + leeway, 1.0), (leeway, stretch)):
            excess = np.abs(self._metres - scale * distance) - limit
            if excess.max() > 0:
                worst = int(excess.argmax())
                raise UwbPoseError(
                    f"{_name(self._tapes[worst])} does not fit the drive, which gives "
                    f"{scale * distance[worst]:.2f} m; check the ids, and measure each again"
                )
        return float(stretch)

    def _lines(self, anchors: Floats) -> Floats:
        return np.asarray(anchors[self.ends[:, 1]] - anchors[self.ends[:, 0]])


def row_of(layout: Layout, anchor: int) -> int:
    if anchor not in layout.anchors:
        raise UwbPoseError(f"the layout has no anchor {anchor}; check the id")
    return int(np.searchsorted(layout.anchor_ids, anchor))


def onto_held(
    layout: Layout, held: Mask, anchors: Complexes, sigma: Floats
) -> tuple[complex, complex]:
    """Return the factor and the shift that take a free survey onto two or more held anchors.

    Raises if one of those is not where the layout says.
    """
    ours, theirs = anchors[held], places_of(layout)[held]
    factor, shift = _similarity(ours, theirs)
    residual = np.abs(factor * ours + shift - theirs) - _leeway(sigma[held]) / 2
    if len(ours) >= 3 and residual.max() > 0:
        # The moved one is that without which the others fit best, and need the least stretch.
        others = [np.arange(len(ours)) != row for row in range(len(ours))]
        fits = [_similarity(ours[rest], theirs[rest]) for rest in others]
        costs = [
            np.sum(np.abs(a * ours[rest] + b - theirs[rest]) ** 2) + (abs(a) - 1) ** 2
            for (a, b), rest in zip(fits, others, strict=True)
        ]
        row = int(np.argmin(costs))
        place = fits[row][0] * ours[row] + fits[row][1]
        if (away := abs(place - theirs[row])) > _leeway(sigma[held])[row]:
            anchor, z = layout.anchor_ids[held][row], layout.anchor_positions[held, 2][row]
            raise UwbPoseError(
                f"anchor {anchor} seems to stand {away:.2f} m from its place in the layout, near "
                f"[{place.real:.2f}, {place.imag:.2f}]; write '{anchor}: {{z: {z:g}}}' to survey it"
            )
    if abs(abs(factor) - 1) > _MOST_STRETCH:
        raise UwbPoseError(
            f"the anchors that have a place stand {abs(factor):.2f} times as far apart as the "
            "drive shows; check their ids and places, in metres"
        )
    return factor, shift


def _similarity(ours: Complexes, theirs: Complexes) -> tuple[complex, complex]:
    centred = ours - ours.mean()
    factor = complex(np.vdot(centred, theirs) / np.vdot(centred, centred))
    return factor, complex(theirs.mean() - factor * ours.mean())


def _leeway(sigma: Floats) -> Floats:
    return np.maximum(LEAST_MOVE, parameters.SIGNIFICANT * sigma)


def _name(tape: Tape) -> str:
    return f"--distance {tape.first} {tape.second} {tape.metres:g}"
