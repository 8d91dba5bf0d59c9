"""Stories from one set of ranges alone: at the start, and for a robot that may be lost."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from itertools import combinations

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import predict
from uwb_pose.snapshot.consensus import rough_poses
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.uls import SquaredModel
from uwb_pose.tracking import nlos as blockage
from uwb_pose.tracking.correction import Observed, correct, innovate
from uwb_pose.tracking.hypotheses import Stories
from uwb_pose.tracking.noise import FIRST_EVIDENCE, LASTING, WHITE
from uwb_pose.tracking.prediction import Move
from uwb_pose.tracking.state import (
    GYRO_SCALE,
    OFFSET,
    POSE,
    SIDEWAYS,
    SLOPE,
    TURN,
    TURN_SCALE,
    VELOCITY,
    YAW,
    Space,
    X,
    Y,
)

_ANYWHERE = 2.0  # m; far more than ranges leave open, so that it says nothing
_ANY_SPEED = 1.0  # m/s and rad/s
_ROUGH, _ROUGH_SLOPE = 0.3, 0.03  # m, and of the range, that a rough pose may leave unexplained
_FEW_ANCHORS = 4  # among more, a blocked one stands out by its residual
_ITERATIONS = 4
_HEADINGS = 8  # a linear filter converges from 22° off
_HOLONOMIC = 0.1  # the odds of a robot that can move sideways
_MIRRORED = 0.01  # and of turns that are measured with the wrong sign


def start(known: Stories, space: Space, move: Move, ranges: Observed, yaw: float = 0.0) -> Stories:
    """Return the stories that fit the ranges. They keep the constants of the best `known` one."""
    links = space.links.select(ranges.link)
    # Two tags show the heading, and four starts find it. One tag must wait for motion to choose.
    headings = (
        1 if not space.headed else 4 if np.ptp(np.abs(links.tag - links.tag[0])) else _HEADINGS
    )
    turns = np.exp(2j * np.pi * np.arange(headings) / headings)
    seeds = [
        (position + (rotation - turned) * links.tag.mean(), turned, suspects)
        for position, rotation, long in zip(*_rough(known, space, ranges), strict=True)
        for suspects in _suspects(space, ranges, long)
        for turned in turns * (rotation if headings == 4 else cmath.rect(1.0, yaw * space.headed))
    ]
    stories = _unplaced(known, space, move, math.pi / headings).take([0] * len(seeds))
    for row, (position, rotation, suspects) in enumerate(seeds):
        stories.mean[row, POSE] = position.real, position.imag, np.angle(rotation)
        for group in suspects:
            blockage.block(stories, space, row, group, blockage.EXCESS, blockage.EXCESS_SIGMA**2)
        stories.weight[row] = len(suspects) * math.log(blockage.BLOCKED_SHARE)

    moving = slice(0, 3 if headings == 4 else 2)
    for _ in range(_ITERATIONS):
        found = innovate(stories, space, move, ranges, starting=True)
        stories.mean[:, moving] += (found.cross @ found.weighted[..., None])[:, moving, 0]
    _widen_noise(stories, space, move, ranges)
    found = innovate(stories, space, move, ranges, starting=True)
    correct(stories, space, found)
    stories.weight += found.log_likelihood() - blockage.implausibility(stories, space)
    likeliest = stories.take(np.argsort(-stories.weight)[:_HEADINGS])
    if space.headed and not move.has_wheels:
        likeliest.driven[:, 1], likeliest.covariance[:, SIDEWAYS, SIDEWAYS] = False, _ANY_SPEED**2
        likeliest.weight += math.log(_HOLONOMIC)
        return stories.joined(likeliest)
    if headings == _HEADINGS:
        # One tag shows a turn too late to blame it on the sensor then.
        scale = GYRO_SCALE if move.has_gyro else TURN_SCALE
        likeliest.mean[:, scale] = -2 - likeliest.mean[:, scale]
        likeliest.weight += math.log(_MIRRORED)
        return stories.joined(likeliest)
    return stories


def expected_likelihood(stories: Stories, ranges: Observed) -> float:
    """Return what the weights of `start` would be for a story that knew the pose."""
    return -float(np.sum(1 + np.log(_variance(stories, ranges)[0]))) / 2


def _variance(stories: Stories, ranges: Observed) -> Floats:
    variance: Floats = stories.levels[:, WHITE, None] * ranges.variance
    return variance + stories.levels[:, LASTING, None]


def _rough(known: Stories, space: Space, ranges: Observed) -> tuple[Complexes, Complexes, Floats]:
    """Return GN-ULS's pose and its rivals, and for each a mark on the ranges that read long."""
    links = space.links.select(ranges.link)
    true = (ranges.range - known.mean[0, OFFSET]) / (1 + known.mean[0, SLOPE])
    tolerance = _ROUGH + _ROUGH_SLOPE * ranges.range
    position, rotation = rough_poses(links, true, tolerance)
    with suppress(NoPoseError):
        step = gn_uls(SquaredModel(links), true, np.sqrt(_variance(known, ranges)[0]))
        position, rotation = np.append(step.position, position), np.append(step.rotation, rotation)
    long = np.zeros((len(position), len(space.link)))
    long[:, ranges.link] = true - predict(links, position[:, None], rotation[:, None]) > tolerance
    return position, rotation, long


def _suspects(space: Space, ranges: Observed, long: Floats) -> list[list[Floats]]:
    """Return the accounts of what is blocked that are worth trying, each as groups of links."""
    anchors = space.devices[: len(space.anchors)]
    heard = [links for links in anchors if links[ranges.link].any()]
    accounts: list[list[Floats]] = [[]]
    if len(heard) <= _FEW_ANCHORS:
        accounts += [list(some) for count in (1, 2) for some in combinations(heard, count)]
    if long.any():
        accounts.append([links * long for links in heard if links @ long])
        accounts.append([links for links in heard if links @ long])
    return accounts


def _unplaced(known: Stories, space: Space, move: Move, yaw_sigma: float) -> Stories:
    """Return a story that has the constants and the noise of another, but nothing else."""
    story = Stories.blank(space)
    constants = slice(VELOCITY.stop, space.errors.start)
    story.mean[0, constants] = known.mean[0, constants]
    story.covariance[0, constants, constants] = known.covariance[0, constants, constants]
    story.levels[0], story.driven[0] = known.levels[0], move.can_drive & space.headed
    variance = np.einsum("ii->i", story.covariance[0])
    variance[[X, Y]], variance[VELOCITY] = _ANYWHERE**2, _ANY_SPEED**2 * ~story.driven[0]
    variance[YAW], variance[space.errors] = yaw_sigma**2, known.levels[0, LASTING]
    variance[[YAW, TURN]] *= space.headed
    return story


def _widen_noise(stories: Stories, space: Space, move: Move, ranges: Observed) -> None:
    """A story that fits badly may claim a noisier radio, at the price of that claim."""
    found = innovate(stories, space, move, ranges, starting=True)
    misfit, prior = (found.residual * found.weighted).sum(axis=1), FIRST_EVIDENCE[WHITE]
    factor = np.maximum((prior + misfit) / (prior + len(ranges.link) - 2), 1)
    variance = np.einsum("kii->ki", stories.covariance)
    variance[:, space.errors] += ((factor - 1) * stories.levels[:, LASTING])[:, None]
    stories.levels[:, [WHITE, LASTING]] *= factor[:, None]
    stories.weight -= prior / 2 * (np.log(factor) + 1 / factor - 1)
