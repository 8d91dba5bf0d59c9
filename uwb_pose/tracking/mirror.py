"""Anchors on one line, as any two are, give a pose and its mirror image the same ranges.

Near that line a linear filter picks a side by chance, and other hypotheses fare little better. So
the images go straight into the covariance, with the weight that a hypothesis would have there.
"""

import cmath
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.errors import NoPoseError
from uwb_pose.models import parameters
from uwb_pose.models.range import predict
from uwb_pose.pose import wrap_angle
from uwb_pose.snapshot.observability import require_anchors
from uwb_pose.tracking.mixture import CORRELATED, Hypotheses
from uwb_pose.tracking.state import POSE, YAW, StateLayout


class _Line(NamedTuple):
    point: complex
    along: complex
    link: Ints  # to the anchors on it, by the layout's numbers


class Mirror:
    def __init__(self) -> None:
        self.cause: NoPoseError | None = None  # what the anchors that are heard lack
        self._line: _Line | None = None
        self._crossed = 0.0  # the share of the image beyond it, which no range can lessen

    def observe(self, bank: Hypotheses, state: StateLayout, heard: Mask, trusted: Mask) -> Floats:
        """Return the covariance (3, 3) that the images add to the best hypothesis's pose."""
        if bank.driven[0, YAW]:  # a measured turn has a sense, which its image lacks
            self._line = None
        else:
            self._find_line(state, heard, trusted)
        if self._line is None:
            self.cause, self._crossed = None, 0.0
            return np.zeros((3, 3))

        point, along, link = self._line
        (place,) = np.nonzero(np.isin(state.link, link))
        links, (x, y, yaw) = state.links.select(place), bank.mean[0, POSE].tolist()
        tags = _axis(state.links.tag[: state.tag_count] - state.centre)
        centre = complex(x, y) + cmath.rect(1.0, yaw) * state.centre
        to_line = -1j * along * ((centre - point) / along).imag
        turn = wrap_angle(2 * (cmath.phase(along / tags) - yaw)) * state.headed

        # The pose; the same on the line, where it may cross; and with only its tags mirrored.
        centres = centre + np.array([[0], [to_line], [0]])
        rotations = np.exp(1j * np.array([[yaw], [yaw], [yaw + turn]]))
        ranges = predict(links, centres - rotations * state.centre, rotations)
        # A hypothesis that took the wrong turn has put the difference down to correlated errors.
        errors = bank.mean[0, state.errors][place]
        chi_squared = np.sum((ranges[0] + errors - ranges) ** 2, axis=1) / bank.noise[0, CORRELATED]
        crossing, turned = (
            np.exp(-parameters.TEMPER * np.maximum(chi_squared[1:] - chi_squared[0], 0) / 2) / 2
        )
        self._crossed = max(self._crossed, crossing)

        apart = np.array([2 * to_line.real, 2 * to_line.imag, turn])
        spread: Floats = self._crossed * np.outer(apart, apart)
        spread[YAW, YAW] += turned * turn**2
        return spread

    def _find_line(self, state: StateLayout, heard: Mask, trusted: Mask) -> None:
        self.cause = _lack(state, heard)
        anchors = state.links.anchor[heard]
        if self.cause and np.count_nonzero(anchors != anchors[:1]):
            point = complex(anchors.mean())
            self._line = _Line(point, _axis(anchors - point), state.link[heard])
        # From the wrong side, an anchor that comes back seems blocked, and settles nothing.
        elif self._line and not _lack(state, heard & trusted):
            self._line = None


def _lack(state: StateLayout, links: Mask) -> NoPoseError | None:
    """Return why those links' anchors cannot tell the sides of a line apart, if they cannot."""
    try:
        require_anchors(state.links.select(np.flatnonzero(links)))
    except NoPoseError as refusal:
        return refusal.with_traceback(None)
    return None


def _axis(points: Complexes) -> complex:
    """Return the direction in which points about the origin spread most."""
    return cmath.rect(1.0, cmath.phase(np.sum(points**2)) / 2)
