"""Which unknowns are solved for, and the priors of the shared ones."""

from itertools import product
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.models import parameters
from uwb_pose.offline.terms import Terms
from uwb_pose.offline.unknowns import DELAY, Unknowns, motion_priors

_PROMPT = 0.005  # s; most radios have no delay to speak of, and to fit one would only add noise


class Free(NamedTuple):
    """The unknowns that are not free keep their values."""

    path: bool
    height: bool = False
    anchors: Floats | float = 0.0  # m, (anchors, 3): the sigma of each coordinate; 0 holds it
    bias: Mask | bool = True
    motion: Mask | bool = False
    about: Floats | None = None  # where the anchors' priors are, if not at the first guess


class Priors:
    """Those of the free shared unknowns. On an unusual radio, some are wide."""

    def __init__(self, start: Unknowns, free: Free, terms: Terms) -> None:
        anchors = np.broadcast_to(free.anchors, start.anchors.shape).ravel()
        sigma = np.r_[motion_priors() * free.motion, anchors, terms.sigma * free.bias]
        about = start.anchors if free.about is None else free.about
        self.free = np.flatnonzero(sigma)
        self.mean: Floats = np.r_[0 * start.motion, about.ravel(), 0 * start.bias][self.free]

        narrow, wide = sigma.copy(), parameters.WIDE * sigma
        narrow[DELAY], wide[DELAY] = _PROMPT, sigma[DELAY]
        groups = [np.array([DELAY]), *(start.first_bias + it for it in terms.may_be_wide())]
        usual, slope = parameters.WIDE_OFFSET_CHANCE, parameters.WIDE_SLOPE_CHANCE
        chances = [usual, usual, slope, usual]
        used = [(it, chance) for it, chance in zip(groups, chances, strict=True) if sigma[it].any()]
        members = [np.isin(self.free, it) for it, _ in used]
        choices = np.array(list(product((0, 1), repeat=len(members))))
        is_wide = choices @ np.reshape(members, (len(members), len(self.free))) > 0
        # A row of sigmas for each choice, and its nats. The first is all narrow.
        self.sigmas: Floats = np.where(is_wide, wide[self.free], narrow[self.free])
        self.costs: Floats = choices @ np.log([1 / chance - 1 for _, chance in used])
