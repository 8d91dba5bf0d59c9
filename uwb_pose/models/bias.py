"""A range's constant bias: the part by the distance, and that by the bearings of its two devices.

The second is

    Re(sum over h of tag[h] * exp(i h beta) + anchor * exp(i gamma))

beta is the anchor's bearing from the tag in the base frame, and gamma the tag's bearing from the
anchor in the layout's frame.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask, Planar, Real
from uwb_pose.models import parameters

NEAR = 1.0  # m; a receiver is saturated from nearer, so the curve ends there


def distance_terms(distance: Floats) -> Floats:
    """Return the bias (..., 3) for a unit of the offset, of the slope and of the curve."""
    terms = np.empty((*distance.shape, 3))
    terms[..., 0], terms[..., 1] = 1, distance - parameters.TYPICAL_RANGE
    terms[..., 2] = np.log((distance + NEAR) / (parameters.TYPICAL_RANGE + NEAR))
    return terms


def curve_rate(distance: Real) -> Real:
    """Return the derivative of the curve's term by the distance."""
    return 1 / (distance + NEAR)


def range_scale(distance: Floats, slope: Real, curve: Real) -> Floats:
    """Return the derivative of a biased range by the distance."""
    return np.asarray(1 + slope + curve * curve_rate(distance))


@dataclass(eq=False, slots=True)
class BearingBias:
    """The harmonics of n links, in metres."""

    tag: Complexes  # (n, 2, harmonics): for the derivative by yaw, and for the bias
    anchor: Complexes  # (n,)

    def select(self, rows: Mask | Ints) -> BearingBias:
        """Return the given links alone."""
        return BearingBias(self.tag[rows], self.anchor[rows])

    def at(self, direction: Complexes, rotation: Planar) -> tuple[Floats, Floats]:
        """Return the bias, and its derivative by yaw at a fixed `direction`, both (..., n)."""
        powers = bearing_powers(direction, rotation, self.tag.shape[-1])
        sums = (self.tag @ powers[..., None]).real
        return sums[..., 1, 0] - (self.anchor * direction).real, sums[..., 0, 0]

    def added_to(
        self, distance: Floats, jacobian: Floats, rotation: Planar
    ) -> tuple[Floats, Floats]:
        """Return true ranges and their Jacobian by the pose as the radios read them."""
        error, by_yaw = self.at(-jacobian[..., 0] - 1j * jacobian[..., 1], rotation)
        jacobian[..., 2] += by_yaw  # the pattern turns with the robot, so it tells of the yaw too
        return distance + error, jacobian


def bearing_powers(direction: Complexes, rotation: Planar, order: int) -> Complexes:
    """Return exp(i h beta) for h from 1 to `order`, of shape (..., n, order).

    `direction` is the sight line from tag to anchor over the true range. It is shorter than 1
    where the heights differ, so the bias fades out under an anchor, where no bearing exists.
    """
    powers: Complexes = (direction * rotation.conjugate())[..., None] ** np.arange(1, order + 1)
    return powers
