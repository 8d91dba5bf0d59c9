"""Compare estimators with the Cramér-Rao bound on simulated ranges."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.models.range import Links, predict
from uwb_pose.snapshot.methods import Method
from uwb_pose.snapshot.observability import crlb
from uwb_pose.snapshot.uls import SquaredModel


@dataclass(frozen=True)
class Rmse:
    position: float  # m
    chordal: float  # the Frobenius norm of the rotation matrix's error; about √2 times the yaw's

    @property
    def yaw(self) -> float:
        """The angle in radians that has this chordal distance."""
        return 2 * math.asin(min(self.chordal / math.sqrt(8), 1.0))


@dataclass(frozen=True)
class Outcome:
    """How one method did. The error covers the trials that gave a pose."""

    error: Rmse
    seconds: float  # shortest time of a pose and its covariance; ULS's matrix is precomputed
    trials: int
    refused: int


@dataclass(frozen=True, eq=False)
class Scene:
    """A robot that stands still. Repeated ranging is a link that stands more than once."""

    links: Links
    sigma: Floats  # m, (n,)
    position: complex
    rotation: complex

    def repeated(self, times: int) -> Scene:
        rows = np.tile(np.arange(len(self.links)), times)
        return Scene(self.links.select(rows), self.sigma[rows], self.position, self.rotation)

    def distance(self) -> Floats:
        return predict(self.links, self.position, self.rotation)

    def bound(self) -> Rmse:
        """Return the least error that an unbiased estimator can have."""
        x, y, yaw = np.diag(crlb(self.links, self.sigma, self.position, self.rotation))
        return Rmse(math.sqrt(x + y), math.sqrt(2 * yaw))

    def draws(self, trials: int, seed: int) -> Iterator[Floats]:
        """Yield noisy ranges. One seed gives every method the same ones."""
        rng = np.random.default_rng(seed)
        distance = self.distance()
        for _ in range(trials):
            yield distance + self.sigma * rng.standard_normal(len(distance))

    def run(self, method: str, trials: Iterable[Floats]) -> Outcome:
        """Estimate the pose from each trial's ranges."""
        estimator, present = Method(method), SquaredModel(self.links)
        squares, seconds = [], []
        for measured in trials:
            start = time.perf_counter()
            try:
                pose = estimator.solve(present, measured, self.sigma)
            except NoPoseError:
                continue
            finally:
                seconds.append(time.perf_counter() - start)
            turn = abs(pose.rotation - self.rotation)
            squares.append((abs(pose.position - self.position) ** 2, 2 * turn**2))
        errors = np.sqrt(np.mean(squares, axis=0)).tolist() if squares else [math.nan] * 2
        refused = len(seconds) - len(squares)
        return Outcome(Rmse(*errors), min(seconds), len(seconds), refused)
