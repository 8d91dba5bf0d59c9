"""What a problem solves for, and the form in which measurements speak of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.layout import Layout
from uwb_pose.models import motion
from uwb_pose.models.loss import trust
from uwb_pose.pose import Trajectory, wrap_angle

# The shared unknowns stand in one vector: these, each anchor's x and y, and the bias terms.
SCALE, ANGLE, LEVER, TURN_SCALE, TURN_BIAS, GYRO_SCALE, GYRO_BIAS = range(7)
MOTION_PRIORS = np.array(
    [
        motion.SCALE_PRIOR,
        motion.ANGLE_PRIOR,
        motion.LEVER_PRIOR,
        motion.TURN_SCALE_PRIOR,
        motion.TURN_BIAS_PRIOR,
        motion.GYRO_SCALE_PRIOR,
        motion.GYRO_BIAS_PRIOR,
    ]
)
_SET_ASIDE = 0.1  # a weight; that of a range 4 sigmas too long
_IMPLAUSIBLE = 5.0  # sigmas of a prior
FIRST_ANCHOR = len(MOTION_PRIORS)


@dataclass(frozen=True, eq=False)
class Unknowns:
    path: Floats  # (knots, 3): x, y and yaw. Between knots the robot moves evenly
    anchors: Complexes  # m
    bias: Floats  # the coefficients of `Terms`, in units of their priors
    motion: Floats = field(default_factory=lambda: np.zeros(FIRST_ANCHOR))  # likewise

    @property
    def first_bias(self) -> int:
        return FIRST_ANCHOR + 2 * len(self.anchors)

    @property
    def shared(self) -> Floats:
        return np.concatenate([self.motion, self.anchors.view(float), self.bias])

    def has_usual_sensors(self) -> bool:
        """Say whether the odometry and the gyro err no more than working ones do."""
        return bool(np.abs(np.delete(self.motion, [ANGLE, LEVER])).max() < _IMPLAUSIBLE)

    def moved(self, path: Floats, shared: Floats) -> Unknowns:
        """Return these plus a step."""
        sensors, anchors, bias = np.split(self.shared + shared, [FIRST_ANCHOR, self.first_bias])
        return Unknowns(self.path + path, anchors.view(complex), bias, sensors)


def places_of(layout: Layout) -> Complexes:
    """Return each anchor's x + iy."""
    return layout.links.anchor[:: len(layout.tag_ids)].copy()


def tags_at_origin(layout: Layout) -> Layout:
    """Return the layout in which a path is that of a tag itself, whatever the heading."""
    tags = {tag: [0, 0, z] for tag, (_, _, z) in layout.tags.items()}
    return Layout(layout.anchors, tags, base_height=layout.base_height)


def free_motion(*, angle: bool = False, scale: bool = True) -> Mask:
    """Return which of the motion unknowns to solve for. A held angle makes x the way of travel."""
    free = np.ones(FIRST_ANCHOR, dtype=bool)
    free[[ANGLE, SCALE]] = angle, scale
    return free


class Between(NamedTuple):
    """Where some times lie on a path."""

    knot: Ints  # the one before
    share: Floats  # of the way to the next

    @classmethod
    def of(cls, knots: Floats, time: Floats) -> Between:
        knot = np.clip(np.searchsorted(knots, time, "right") - 1, 0, len(knots) - 2)
        return cls(knot, np.clip((time - knots[knot]) / (knots[knot + 1] - knots[knot]), 0, 1))

    def poses(self, path: Floats) -> Floats:
        """Return x, y and yaw at those times."""
        step = path[self.knot + 1] - path[self.knot]
        step[:, 2] = wrap_angle(step[:, 2])
        poses: Floats = path[self.knot] + self.share[:, None] * step
        return poses


def at_knots(guess: Trajectory, knots: Floats) -> Floats:
    """Return a guess as a path. An unknown yaw becomes 0."""
    poses = replace(guess, yaw=np.nan_to_num(guess.yaw)).at(knots)
    return np.stack([poses.x, poses.y, poses.yaw], axis=1)


class Factors(NamedTuple):
    """n measurements of one kind, linearized. Each touches a few knots in a row."""

    kind: str
    residual: Floats  # measured less predicted
    sigma: Floats  # its standard deviation
    knot: Ints  # the first that it touches
    by_path: Floats  # (n, 3 for each knot): the prediction's derivatives
    columns: Ints  # (n, m): which shared unknowns it touches
    by_shared: Floats  # (n, m)
    trust: Callable[[Floats], Floats] = trust
    weight: Floats | float = 1.0  # under 1 if its error is correlated with its neighbours

    def set_aside(self) -> Mask:
        """Say which factors have next to no weight."""
        return self.trust(self.residual / self.sigma) < _SET_ASIDE
