"""What makes ranges read long: people who pass, walls, and multipath."""

import math

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.models import parameters
from uwb_pose.models.motion import odometry_step
from uwb_pose.models.noise import renewals
from uwb_pose.motion import Odometry

_SPELL = (2.0, 6.0)  # s
_BIAS = (0.3, 1.5)  # m; from a thin wall to a detour by way of a reflection
_WALL_LENGTH = (0.15, 0.4)  # of the room's longer side
_SKEW = 0.6  # the sigma of the logarithm of a multipath error; real errors have a long tail


class Nlos:
    """Each anchor is blocked for `share` of the time, on its own, and may be so from the start."""

    def __init__(self, anchors: int, share: float, rng: np.random.Generator) -> None:
        self._rng, self._bias = rng, np.zeros(anchors)  # m
        self._until = np.full(anchors, np.inf)  # s, when each anchor's state changes
        if share:
            self._mean_gap = sum(_SPELL) / 2 * (1 - share) / share  # s
            for anchor in range(anchors):
                self._begin(anchor, 0.0, blocked=rng.random() < share)

    def nlos_bias(self, time: float) -> Floats:
        """Return how much too long each anchor reads, in metres. Time must not go back."""
        for anchor in np.flatnonzero(self._until <= time).tolist():
            while self._until[anchor] <= time:
                self._begin(anchor, self._until[anchor], blocked=not self._bias[anchor])
        return self._bias.copy()

    def _begin(self, anchor: int, time: float, *, blocked: bool) -> None:
        rng = self._rng
        self._bias[anchor] = rng.uniform(*_BIAS) if blocked else 0.0
        length = rng.uniform(*_SPELL) if blocked else rng.exponential(self._mean_gap)
        self._until[anchor] = time + length


class Walls:
    """They stand at random among the anchors, and stop no robot."""

    def __init__(self, count: int, anchors: Complexes, rng: np.random.Generator) -> None:
        x, y = (rng.uniform(it.min(), it.max(), (count, 1)) for it in (anchors.real, anchors.imag))
        side = max(np.ptp(anchors.real), np.ptp(anchors.imag), 1)
        length, angle = side * rng.uniform(*_WALL_LENGTH, x.shape), rng.uniform(0, math.pi, x.shape)
        self._middle, self._arm = x + 1j * y, length / 2 * np.exp(1j * angle)
        self._bias = rng.uniform(*_BIAS, count)

    def nlos_bias(self, tags: Complexes, anchors: Complexes) -> Floats:
        """Return how much too long each link reads, in metres."""
        return np.asarray(self._bias @ crosses(tags, anchors, self._middle, self._arm), float)


def crosses(
    tags: Complexes, anchors: Complexes, middle: Complexes | complex, arm: Complexes | complex
) -> Mask:
    """Return which paths cross the wall from `middle - arm` to `middle + arm`."""
    # In this frame the wall runs from -1 to 1 on the real axis.
    tag, anchor = (tags - middle) / arm, (anchors - middle) / arm
    between_ends = abs((tag.conj() * anchor).imag) < abs(anchor.imag - tag.imag)
    return np.asarray(between_ends & (tag.imag * anchor.imag < 0))


class Multipath:
    """Each link's own error, which lasts while the robot stays near. Its median is zero."""

    def __init__(self, links: int, sigma: float, rng: np.random.Generator) -> None:
        self._rng, self._normal = rng, rng.normal(size=links)
        self._pose: Odometry | None = None
        self._scale = sigma / math.sqrt(math.exp(_SKEW**2) * math.expm1(_SKEW**2))

    def error(self, pose: Odometry) -> Floats:
        """Return it in metres, at the robot's next pose."""
        before, self._pose = self._pose or pose, pose
        chord, turn = odometry_step(before, pose)
        travel = abs(chord) + parameters.TURN_RADIUS * abs(turn)
        kept = math.exp(-renewals(pose.time - before.time, travel))
        self._normal = self._rng.normal(kept * self._normal, math.sqrt(1 - kept**2))
        return np.asarray(self._scale * np.expm1(_SKEW * self._normal), float)
