"""A made-up room, and the ranges that a robot reads in it."""

import cmath

import numpy as np

from uwb_pose.layout import Layout
from uwb_pose.range_model import predict
from uwb_pose.ranges import Ranges

ANCHORS = {
    0: [0.0, 0.0, 1.8],
    1: [4.0, -0.2, 2.0],
    2: [8.0, 0.0, 1.6],
    3: [8.2, 3.0, 2.1],
    4: [8.0, 6.0, 1.8],
    5: [4.0, 6.3, 1.5],
    6: [0.0, 6.0, 2.0],
    7: [-0.3, 3.0, 1.7],
}
TAGS = {0: [0.25, 0.0, 0.3], 1: [-0.15, 0.2, 0.3], 2: [-0.15, -0.2, 0.35]}


def room(**changes):
    return Layout(**{"anchors": ANCHORS, "tags": TAGS, "base_height": 0.1, **changes})


def ranges_at(layout, x, y, yaw, *, time=0.0, noise=0.0, rng=None):
    """Every link's range, with `noise` as its sigma when there is any."""
    distance = predict(layout.links, complex(x, y), cmath.exp(1j * yaw))
    if not noise:
        return Ranges(time, layout.link_tag, layout.link_anchor, distance)
    measured = distance + rng.normal(0, noise, len(distance))
    return Ranges(
        time, layout.link_tag, layout.link_anchor, measured, np.full(len(distance), noise)
    )
