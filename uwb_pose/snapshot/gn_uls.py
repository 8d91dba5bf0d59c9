"""GN-ULS: Algorithm 1 of Jiang et al., arXiv:2209.06779. The numbers are its steps."""

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.models.bias import BearingBias
from uwb_pose.snapshot.gauss_newton import Step, gauss_newton_step
from uwb_pose.snapshot.observability import invert_information
from uwb_pose.snapshot.uls import SquaredModel


def gn_uls(
    model: SquaredModel, ranges: Floats, sigma: Floats, bias: BearingBias | None = None
) -> Step:
    """Return the pose and its covariance from the n ranges of one batch."""
    d_bar = ranges * ranges - sigma * sigma - model.known  # 1; H is the model's
    position, turn = model.least_squares(d_bar)  # 2
    rotation = onto_so2(turn)  # 3
    predicted, jacobian = model.form.linearize(position, rotation)  # 4
    if bias is not None:  # not in the paper
        predicted, jacobian = bias.added_to(predicted, jacobian, rotation)
    return gauss_newton_step(jacobian, ranges - predicted, sigma, position, rotation)  # 5 and 6


def onto_so2(turn: complex) -> complex:
    """Return the nearest rotation. In the plane that takes no SVD."""
    return turn / abs(turn) if turn else 1 + 0j


def gn_uls_many(
    model: SquaredModel, ranges: Floats, sigma: Floats
) -> tuple[Complexes, Complexes, Floats]:
    """The same for ranges (k, n): positions, rotations and covariances, not finite on failure."""
    d_bar = ranges * ranges - sigma * sigma - model.known
    position, turn = model.least_squares(d_bar)
    rotation = turn / abs(turn)
    predicted, jacobian = model.form.linearize(position, rotation)
    weighted = jacobian.swapaxes(1, 2) / (sigma * sigma)[..., None, :]
    covariance = invert_information(weighted @ jacobian)
    with np.errstate(invalid="ignore"):
        dx, dy, dyaw = (covariance @ (weighted @ (ranges - predicted)[..., None]))[..., 0].T
        return position + dx + 1j * dy, rotation * np.exp(1j * dyaw), covariance
