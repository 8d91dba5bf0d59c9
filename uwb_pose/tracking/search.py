"""Finds every pose that many of the ranges agree on, with no first guess.

This is the slow path: for outliers that mislead ULS, and for geometry too weak for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints
from uwb_pose.models.range import Links, predict
from uwb_pose.tracking.robust_fit import Evidence

_MAX_PAIRS = 48
_MAX_SCORED = 96  # links
_HEADINGS = np.exp(2j * np.pi * np.arange(6) / 6)
_PLACES = 4
_STEPS = 7


class Candidate(NamedTuple):
    position: complex
    rotation: complex
    cost: float


def search(evidence: Evidence) -> list[Candidate]:
    """Return local minima of the truncated sum of squares, best first. Some may be the same."""
    links, ranges, sigma, gate = evidence.links, evidence.ranges, evidence.sigma, evidence.gate
    centre = complex(links.tag.mean())
    radius = float(np.abs(links.tag - centre).max())
    position, rotation = _starts(links, ranges, gate + 0.4 * radius, centre, radius)
    # Begin tolerant, because a start is up to 30° off, and tighten with each step.
    for slack in radius * 0.4 ** np.arange(1, _STEPS + 1):
        jacobian, residuals = evidence.at(position, rotation)
        weights = (1 + (2 * residuals / (gate + slack)) ** 2) ** -2 / sigma**2
        weighted = jacobian.swapaxes(1, 2) * weights[:, None]
        normal = weighted @ jacobian
        normal += np.eye(3) * (1e-4 * normal + 1e-9)  # keeps a degenerate start solvable
        step = np.linalg.solve(normal, weighted @ residuals[..., None])
        position = position + step[:, 0] + 1j * step[:, 1]
        rotation = rotation * np.exp(1j * np.clip(step[:, 2], -0.7, 0.7))
    residuals = evidence.at(position, rotation)[1]
    # A blocked path makes a range longer, so calling a short one wrong costs more.
    penalty = np.where(residuals < -gate, 2.0, 1.0)
    cost = np.sum(penalty * (np.minimum(np.abs(residuals), gate) / sigma) ** 2, axis=1)
    found = map(Candidate, position[:, 0].tolist(), rotation[:, 0].tolist(), cost.tolist())
    return sorted(found, key=lambda candidate: candidate.cost)


def _starts(
    links: Links, ranges: Floats, tolerance: Floats, centre: complex, radius: float
) -> tuple[Complexes, Complexes]:
    """Return the best pose at each of a few distinct places, each way round, as (k, 1) arrays."""
    place, tag = _crossings(links, ranges)
    rotation = np.tile(_HEADINGS, len(place))
    position = place.repeat(len(_HEADINGS)) - rotation * tag.repeat(len(_HEADINGS))
    scored = _spread_out(len(ranges), _MAX_SCORED)
    misfit = ranges[scored] - predict(links.select(scored), position[:, None], rotation[:, None])
    cost = np.minimum((misfit / tolerance[scored]) ** 2, 1).sum(axis=1)

    middle = position + rotation * centre
    chosen = []
    for _ in range(_PLACES):
        best = cost.argmin()
        chosen.append(best)
        cost[np.abs(middle - middle[best]) < radius + tolerance.min()] = np.inf
    turned = np.concatenate([rotation[chosen], -rotation[chosen]])
    return (np.tile(middle[chosen], 2) - turned * centre)[:, None], turned[:, None]


def _crossings(links: Links, ranges: Floats) -> tuple[Complexes, Complexes]:
    """Return where the circles of two ranges cross, and which tag would be there.

    Pairs of one tag are exact. Where those are few, pairs of two tags stand in.
    """
    rows = _spread_out(len(ranges), _MAX_SCORED)
    anchor, tag = links.anchor[rows], links.tag[rows]
    radius2 = np.maximum(ranges[rows] ** 2 - links.height2[rows], 0)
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
