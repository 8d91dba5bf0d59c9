"""A made-up room, and the ranges that a robot reads in it."""

import cmath
from dataclasses import replace

import numpy as np
import yaml

from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.pose import Trajectory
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


def wander(time, speed=0.5):
    """A smooth drive around the room that faces the way it goes, as a Trajectory."""
    phase = speed / 4 * np.asarray(time, dtype=float)
    x, y = 4 + 2.8 * np.sin(2 * phase / 3 + 0.3), 3 + 2 * np.sin(phase)
    yaw = np.arctan2(2 * np.cos(phase), 2.8 * 2 / 3 * np.cos(2 * phase / 3 + 0.3))
    return Trajectory(np.asarray(time, dtype=float), x, y, yaw)


def ranges_along(layout, path, *, noise=0.03, seed=0, error=lambda ranges: 0.0):
    """Every link's range at each pose of a path, plus `error(ranges)`."""
    rng = np.random.default_rng(seed)
    for time, x, y, yaw in zip(path.time.tolist(), path.x, path.y, path.yaw, strict=True):
        ranges = ranges_at(layout, x, y, yaw, time=time, noise=noise, rng=rng)
        yield replace(ranges, range=ranges.range + error(ranges))


def write_layout(path, anchors=ANCHORS, tags=TAGS):
    path.write_text(yaml.safe_dump({"base_height": 0.1, "anchors": anchors, "tags": tags}))


def write_table(path, source):
    rows = [np.broadcast_arrays(r.time, r.tag, r.anchor, r.range) for r in source]
    table = np.concatenate(rows, axis=1).T
    np.savetxt(path, table, "%.6f,%d,%d,%.4f", header="time,tag,anchor,range", comments="")
