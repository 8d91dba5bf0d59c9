"""Fits the model's numbers to the league's drives and to simulated faults together.

It is one generation of an evolution strategy; run it again from its result to go further. Each
candidate scales every number that `models/parameters.py` marks "fitted" by a random factor, and
the fit is the weighted mean of the better half. Each site is also scored by a fit that ranks the
candidates without it. That figure is optimistic if the table, where they start, has seen the site.
"""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from statistics import geometric_mean

import numpy as np

from bench import faults, league
from bench.report import Table, progress
from uwb_pose.arrays import Floats
from uwb_pose.models import parameters

NAMES = re.findall(r"(?m)^(\w+) = .*\bfitted$", inspect.getsource(parameters))
_SPREAD = 0.3  # of the logarithm of each factor
_SECONDS, _MESSAGES = 60.0, 600  # of each drive; whichever is longer
_FAULTS = (("nlos-growing", "filter"), ("nlos-three", "odometry"), ("walls", "filter"))
_PER_WRONG = 0.2  # a percent of wrong poses costs as much as an error this share larger
_PER_SIZE = 0.25  # the weight of a dishonest covariance, beside the error


@contextmanager
def scaled(logarithms: Floats) -> Iterator[None]:
    table = {name: getattr(parameters, name) for name in NAMES}
    vars(parameters).update(zip(NAMES, np.exp(logarithms) * list(table.values()), strict=True))
    try:
        yield
    finally:
        vars(parameters).update(table)


def _loss(figures: dict[str, float]) -> float:
    dishonest = abs(math.log(figures.get("size", 1.0)))
    return math.log(figures["cm"]) + _PER_WRONG * figures["wrong %"] + _PER_SIZE * dishonest


def _shortened(drive: league.Drive) -> league.Drive:
    end = max(drive.ranges[0].time + _SECONDS, drive.ranges[:_MESSAGES][-1].time)
    ranges = [it for it in drive.ranges if it.time <= end]
    return replace(drive, ranges=ranges, odometry=[it for it in drive.odometry if it.time <= end])


def _recombined(candidates: Floats, losses: Floats) -> Floats:
    half = len(candidates) // 2
    weights = np.log((half + 0.5) / np.arange(1, half + 1))
    mean: Floats = weights @ candidates[losses.argsort()[:half]] / weights.sum()
    return mean


def fit(drives: Sequence[league.Drive], pairs: int, seed: int) -> list[Table]:
    """Try so many pairs of opposite candidates. The figures are of the whole drives."""
    candidates = np.random.default_rng(seed).normal(0, _SPREAD, (pairs, len(NAMES)))
    candidates = np.vstack([candidates, -candidates])
    short = [_shortened(drive) for drive in drives]
    trials = [(faults.trial(kind, seed), mode) for kind, mode in _FAULTS]
    losses = []
    for candidate in progress(list(candidates), "Fit"):
        with scaled(candidate):
            runs = [league.play(drive) for drive in short]
            runs += [faults.rates([faults.play(*trial)]) for trial in trials]
        losses.append([_loss(run) for run in runs])
    table = np.array(losses)
    sites = np.array([drive.name.split("+")[0] for drive in drives] + [""] * len(trials))

    best, rows = _recombined(candidates, table.sum(axis=1)), dict[str, dict[str, float]]()
    for drive, site in zip(drives, sites, strict=False):
        without = _recombined(candidates, table[:, sites != site].sum(axis=1))
        row = rows[drive.name] = {}
        for name, each in (("table", 0 * best), ("fitted", best), ("left out", without)):
            with scaled(each):
                row[name] = league.play(drive)["ratio"]
    rows["mean"] = {name: geometric_mean(it[name] for it in rows.values()) for name in row}
    values = [
        [name, *(f"{getattr(parameters, name) * factor:.3g}" for factor in (1, math.exp(step)))]
        for name, step in zip(NAMES, best.tolist(), strict=True)
    ]
    return [
        Table.of_figures("Our error over the peer's", "drive", rows),
        Table("The numbers", ["name", "table", "fitted"], values),
    ]
