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


class Priors:
    """Those of the free shared unknowns. On an unusual radio, some groups of them are wide."""

    def __init__(self, start: Unknowns, free: Free, terms: Terms) -> None:
        anchors = np.broadcast_to(free.anchors, start.anchors.shape).ravel()
        narrow = np.r_[motion_priors() * free.motion, anchors, terms.sigma * free.bias]
        self.free = np.flatnonzero(narrow)
        self.mean: Floats = np.r_[0 * start.motion, start.anchors.ravel(), 0 * start.bias][
            self.free
        ]

        wider = np.full(len(narrow), parameters.WIDE)
        narrow[DELAY], wider[DELAY] = _PROMPT, parameters.DELAY / _PROMPT
        group = np.array([""] * start.first_bias + terms.group.tolist(), dtype=object)
        group[DELAY] = "delay"
        names = sorted(set(group[self.free]) - {""})
        choices = np.array(list(product((0, 1), repeat=len(names))))
        power = choices @ (group[self.free] == np.array(names, dtype=object)[:, None])
        slope, other = parameters.WIDE_SLOPE_CHANCE, parameters.WIDE_OFFSET_CHANCE
        odds = [1 / (slope if name == "slope" else other) - 1 for name in names]
        # A row of sigmas for each choice, and its nats. The first is all narrow.
        self.sigmas: Floats = narrow[self.free] * wider[self.free] ** power
        self.costs: Floats = choices @ np.log(odds)
