"""The places that many of the ranges agree on, found with no first guess.

ULS gives one pose, and a long range or a narrow layout can mislead it. These are other candidates.
"""

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.models.range import Links, predict

_MAX_PAIRS = 48  # bounds the cost; with half the ranges wrong, a dozen pairs are still sound
_HEADINGS = np.exp(2j * np.pi * np.arange(12) / 12)
_PLACES = 3  # the true one, its mirror image, and one that blames another anchor


def rough_poses(links: Links, ranges: Floats, tolerance: Floats) -> tuple[Complexes, Complexes]:
    """Return the position and rotation that fit best at each of a few distinct places."""
    place, tag = _crossings(links, ranges)
    rotation = np.tile(_HEADINGS, len(place))
    position = place.repeat(len(_HEADINGS)) - rotation * tag.repeat(len(_HEADINGS))
    residual = (ranges - predict(links, position[:, None], rotation[:, None])) / tolerance
    # A blocked path makes a range longer, so calling a short one wrong costs more.
    cost = np.minimum(residual**2, np.where(residual < 0, 2, 1)).sum(axis=1)

    middle = position + rotation * links.tag.mean()
    chosen: list[int] = []
    while len(chosen) < _PLACES and np.isfinite(cost).any():
        chosen.append(int(cost.argmin()))
        cost[np.abs(middle - middle[chosen[-1]]) < 2 * tolerance.min()] = np.inf
    return position[chosen], rotation[chosen]


def _crossings(links: Links, ranges: Floats) -> tuple[Complexes, Complexes]:
    """Return where the circles of two ranges cross, and which tag would be there.

    Pairs of one tag are exact. Where those are few, pairs of two tags stand in.
    """
    anchor, tag = links.anchor, links.tag
    radius2 = np.maximum(ranges**2 - links.height2, 0)
    usable = np.triu(anchor[:, None] != anchor)
    same_tag = usable & (tag[:, None] == tag)
    first, second = np.nonzero(same_tag if np.count_nonzero(same_tag) >= 3 else usable)
    pairs = _spread_out(len(first), _MAX_PAIRS)
    first, second = first[pairs], second[pairs]

    base = anchor[second] - anchor[first]
    length2 = np.abs(base) ** 2
    along = (radius2[first] - radius2[second] + length2) / (2 * length2)
    across = np.sqrt(np.maximum(radius2[first] / length2 - along**2, 0))
    places = [anchor[first] + base * (along + side * across) for side in (1j, -1j)]
    return np.concatenate(places), np.tile(tag[first], 2)


def _spread_out(count: int, most: int) -> Ints:
    """Return up to `most` row numbers, by golden-ratio steps so that no period aliases."""
    if count <= most:
        return np.arange(count)
    return (np.arange(most) * 0.6180339887 % 1 * count).astype(np.int64)
