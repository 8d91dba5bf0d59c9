"""The estimator of Chen and Ho (2015): two generalized trust region subproblems."""

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import Links
from uwb_pose.snapshot.baselines.squared_ranges import SquaredRanges, dot_columns

_SINGULAR = 1e-7  # relative size below which a direction counts as unobserved


def gtrs(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """Return position and rotation. As published, the noise's own square is not subtracted."""
    model = SquaredRanges.of(links, measured, sigma)

    # Subtracting each tag's weighted mean removes the term that is quadratic in the pose.
    anchor, known = model.anchor.copy(), model.planar2 - np.abs(model.anchor) ** 2
    for tag in np.unique(links.tag_row):
        rows = links.tag_row == tag
        anchor[rows] -= np.average(anchor[rows], weights=sigma[rows] ** -2)
        known[rows] -= np.average(known[rows], weights=sigma[rows] ** -2)
    position, rotation = _fit(-2 * anchor, -2 * anchor * model.tag.conj(), known, model.weight)

    # The whole model about that estimate is linear in the rotation and a small shift.
    anchor = model.anchor - position
    known = model.planar2 - np.abs(anchor) ** 2 - np.abs(model.tag) ** 2
    by_shift = -2 * (anchor - rotation * model.tag)
    shift, rotation = _fit(by_shift, -2 * anchor * model.tag.conj(), known, model.weight)
    return model.in_metres(position + shift), rotation


def _fit(
    by_position: Complexes, by_rotation: Complexes, known: Floats, weight: Floats
) -> tuple[complex, complex]:
    """Fit `known` by `by_position · position + by_rotation · rotation`, with |rotation| = 1."""
    free = dot_columns(by_position) * weight[:, None]
    rest = np.column_stack([dot_columns(by_rotation), known]) * weight[:, None]
    explained, _, rank, _ = np.linalg.lstsq(free, rest, _SINGULAR)
    left = rest - free @ explained
    if rank < 2 or np.abs(left[:, :2]).max() <= _SINGULAR * np.abs(rest[:, :2]).max():
        raise NoPoseError("not observable", "GTRS needs two tags and three anchors off a line")
    rotation = _minimize_on_circle(left[:, :2].T @ left[:, :2], left[:, :2].T @ left[:, 2])
    return complex(*(explained[:, 2] - explained[:, :2] @ rotation)), complex(*rotation)


def _minimize_on_circle(quadratic: Floats, linear: Floats) -> Floats:
    """Return the unit vector y that minimizes `y' quadratic y - 2 linear' y`."""
    curvature, axes = np.linalg.eigh(quadratic)
    scale = max(curvature[1], np.linalg.norm(linear))
    first, second = axes.T @ linear / scale
    gap = (curvature[1] - curvature[0]) / scale
    # |y| = 1 for y = (first / m, second / (m + gap)), where m is the shifted multiplier.
    # No root of this quartic lies to the right of the largest real one.
    cross = gap * first**2
    quartic = [1, 2 * gap, gap**2 - first**2 - second**2, -2 * cross, -gap * cross]
    multiplier = np.roots(quartic).real.max()
    if not multiplier > _SINGULAR:
        raise NoPoseError("no yaw", "two headings fit the ranges equally well; add links")
    solution = axes @ [first / multiplier, second / (multiplier + gap)]
    unit: Floats = solution / np.linalg.norm(solution)
    return unit
