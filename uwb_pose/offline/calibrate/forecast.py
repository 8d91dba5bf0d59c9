"""What a fit's own uncertainty does to poses, at places that the recording never saw."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.models.range import linearize
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.unknowns import places_of

_POSES = 200
_AMONG = 3  # a place in the room is a random mean of so many anchors that are heard together
_MOST_LINKS = 48  # the nearest, of a pose


def added_variance(regression: Regression, poses: Floats, sigma: Floats) -> Floats:
    """Return the usual squared error of position and yaw, in sigmas of the ranges' noise alone."""
    covariance, response = _response(regression, poses, sigma)
    error = response @ _coefficient_error(regression) @ response.swapaxes(1, 2)
    position = np.linalg.solve(covariance[:, :2, :2], error[:, :2, :2])
    yaw = error[:, 2, 2] / covariance[:, 2, 2]
    return np.array([np.median(np.trace(position, axis1=1, axis2=2)) / 2, np.median(yaw)])


def _response(regression: Regression, poses: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Return the covariance of single-batch poses, and their derivative by the coefficients."""
    layout, terms = regression.layout, regression.terms
    position, rotation = poses[:, 0] + 1j * poses[:, 1], np.exp(1j * poses[:, 2])
    heard = layout.links.select(terms.heard)
    nearest = np.argsort(np.abs(heard.anchor - position[:, None]), axis=1)[:, :_MOST_LINKS]
    shape, link = nearest.shape, terms.heard[nearest].ravel()
    position, rotation = position.repeat(shape[1]), rotation.repeat(shape[1])
    distance, by_pose = linearize(layout.links.select(link), position, rotation)
    direction = -by_pose[:, 0] - 1j * by_pose[:, 1]
    columns, values = terms.design(link, distance, direction, rotation)
    if len(np.unique(heard.tag)) == 1:
        by_pose[:, 2] = 0  # the ranges of one tag tell no yaw
    weighted = (by_pose / sigma[link, None]).reshape(*shape, 3)
    covariance = np.linalg.inv(weighted.swapaxes(1, 2) @ weighted + 1e-6 * np.eye(3))
    gain = (weighted @ covariance).reshape(-1, 3) / sigma[link, None]
    cell: Ints = (np.arange(len(link)) // shape[1])[:, None] * len(terms) + columns
    size = len(poses) * len(terms)
    parts = [np.bincount(cell.ravel(), (it[:, None] * values).ravel(), size) for it in gain.T]
    response = np.array(parts, dtype=float).reshape(3, len(poses), -1).swapaxes(0, 1)
    return covariance.astype(float), response


def recorded_poses(regression: Regression) -> Floats:
    poses = regression.ranges.between(regression.found).poses(regression.found.path)
    return poses[:: len(poses) // _POSES + 1]


def room_poses(regression: Regression) -> Floats:
    """Return poses at every heading, all over the space between the anchors that were heard."""
    rng, layout = np.random.default_rng(0), regression.layout
    anchors = places_of(layout)[np.unique(layout.anchor_row[regression.terms.heard])]
    near = np.argsort(np.abs(anchors - anchors[:, None]), axis=1)[:, :8]
    first = rng.integers(len(anchors), size=_POSES)
    among = rng.permuted(near[first], axis=1)[:, :_AMONG]
    place = np.sum(anchors[among] * rng.dirichlet(np.ones(among.shape[1]), _POSES), axis=1)
    return np.stack([place.real, place.imag, rng.uniform(-np.pi, np.pi, _POSES)], axis=1)


def _coefficient_error(regression: Regression) -> Floats:
    """Return the covariance of what the coefficients miss, with the terms that were left out."""
    information = np.sum([fold.matrix for fold in regression.folds], axis=0)
    left_out = regression.all_terms - regression.found.bias
    return np.linalg.inv(information + np.diag(regression.prior**-2)) + np.outer(left_out, left_out)
