"""How well ranges fit a geometry, given all the ways in which a sound radio reads wrong."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.batch import Batch
from uwb_pose.errors import NoPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links, linearize, predict
from uwb_pose.snapshot.gauss_newton import refine
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.uls import SquaredModel

# Uncalibrated ranges may share any of these offsets, in metres, with any of these slopes.
_OFFSET, _SLOPE = (
    grid.reshape(-1, 1) for grid in np.meshgrid(np.linspace(-0.3, 0.7, 21), np.linspace(0, 0.08, 5))
)
_PASSES = 2  # the first picks a bias at a pose that the bias has displaced
_FITTED = 4  # numbers: the pose, and the bias, whose two parts look much alike
_TOO_SHORT = 0.5  # m; links differ in their bias by less


def residuals(links: Links, ranges: Floats, used: Ints | None = None) -> Floats | None:
    """Return what each range reads too long at the best pose and bias for the `used` rows."""
    rows = np.arange(len(ranges)) if used is None else used
    own, sigma = links.select(rows), np.full(len(rows), 0.01)
    corrected = (ranges - _OFFSET) / (1 + _SLOPE)
    try:
        step = gn_uls(SquaredModel(own), ranges[rows], sigma)
        for _ in range(_PASSES):
            predicted, jacobian = linearize(own, step.position, step.rotation)
            errors = (corrected[:, rows] - predicted).T
            left = errors - jacobian @ np.linalg.lstsq(jacobian, errors, rcond=None)[0]
            best = corrected[(left**2).sum(axis=0).argmin()]
            step = refine(own, best[rows], sigma, step.position, step.rotation)
    except (NoPoseError, np.linalg.LinAlgError):
        return None
    residual: Floats = best - predict(links, step.position, step.rotation)
    return residual


def variance(residual: Floats) -> float:
    """Return the mean square of residuals in m², allowing for what was fitted."""
    return float(residual.dot(residual)) / (len(residual) - _FITTED)


def short_anchor(layout: Layout, batch: Batch) -> int | None:
    """Return an anchor that reads too short while the rest fit far better without it.

    No blocked path shortens a range, so the tracker takes such an anchor for others that are
    blocked. One batch cannot tell the two apart.
    """
    links, anchors = layout.links.select(batch.link), layout.link_anchor[batch.link]
    whole = residuals(links, batch.range) if len(np.unique(anchors)) > _FITTED + 1 else None
    if whole is None:
        return None
    own = anchors == anchors[whole.argmin()]
    fit = residuals(links, batch.range, np.flatnonzero(~own))
    if fit is None or variance(fit[~own]) > variance(whole) / 4 or fit[own].max() > -_TOO_SHORT:
        return None
    return int(anchors[own][0])
