"""Wrong poses that fit the ranges as well as the right one, and that the bank may lack.

They go straight into the covariance.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Ints, Mask
from uwb_pose.errors import NoPoseError
from uwb_pose.models import parameters
from uwb_pose.models.range import predict
from uwb_pose.pose import wrap_angle
from uwb_pose.snapshot.observability import require_anchors
from uwb_pose.tracking.mixture import CORRELATED, Hypotheses
from uwb_pose.tracking.relocalization import IMPLAUSIBLE
from uwb_pose.tracking.state import POSE, YAW, StateLayout

_HIDDEN_TURN = 1.0  # rad, that can hide in errors of one tag to every anchor


class StartDoubt:
    """A start may have blamed the wrong paths.

    Such a mistake fits for as long as it has errors to hide in, and the fewer anchors are left
    clear, the larger it can be. A wrong heading hides in the links of only some of the tags.
    """

    def __init__(self) -> None:
        self.clear_travel = 0.0  # m since the start with no path blocked
        self._shift = self._yaw = 0.0  # m² and rad²

    def observe(
        self, bank: Hypotheses, state: StateLayout, heard: Mask, span: float, travel: float
    ) -> tuple[float, float]:
        """Return what it adds to the variances of x and y, and of the yaw."""
        kept = math.exp(-span / parameters.ONSET_TIME)  # a pose takes a moment to mend
        self._shift, self._yaw = kept * self._shift, kept * self._yaw
        links = zip(heard.tolist(), bank.nlos[0].tolist(), bank.link_errors(state), strict=True)
        blamed = [on and (nlos or abs(error) > IMPLAUSIBLE) for on, nlos, error in links]
        if any(blamed):
            share = np.reshape(blamed, (-1, state.tag_count)).mean(axis=1)  # of each anchor's links
            anchors, blocked = np.count_nonzero(heard) / state.tag_count, share.sum()
            shift = parameters.START_DOUBT**2 * blocked / max(anchors - blocked, 2) ** 2
            yaw = (_HIDDEN_TURN * np.count_nonzero(share % 1) / len(share)) ** 2
            chance = math.exp(-self.clear_travel / parameters.PROVING_LENGTH)
            self._shift, self._yaw = max(self._shift, chance * shift), max(self._yaw, chance * yaw)
        else:
            self.clear_travel += travel
        return self._shift, self._yaw


class _Line(NamedTuple):
    point: complex
    along: complex
    link: Ints  # to the anchors on it, by the layout's numbers


class Mirror:
    """Anchors on one line, as any two are, give a pose and its mirror image the same ranges.

    Near that line a linear filter picks a side by chance, and other hypotheses fare little better.
    So each image counts with the weight that a hypothesis would have there.
    """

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
        self.cause = _lack(state, heard.tobytes())
        if self.cause and len(set((anchors := state.links.anchor[heard]).tolist())) > 1:
            point = complex(anchors.mean())
            self._line = _Line(point, _axis(anchors - point), state.link[heard])
        # From the wrong side, an anchor that comes back seems blocked, and settles nothing.
        elif self._line and not _lack(state, (heard & trusted).tobytes()):
            self._line = None


@lru_cache(2)  # the same links are heard for minutes
def _lack(state: StateLayout, mask: bytes) -> NoPoseError | None:
    """Return why some links' anchors cannot tell the sides of a line apart, if they cannot."""
    try:
        require_anchors(state.links.select(np.frombuffer(mask, bool)))
    except NoPoseError as refusal:
        return refusal.with_traceback(None)
    return None


def _axis(points: Complexes) -> complex:
    """Return the direction in which points about the origin spread most."""
    return cmath.rect(1.0, cmath.phase(np.sum(points**2)) / 2)
