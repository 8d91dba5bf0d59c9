"""The sweep of faults: how often each kind of simulated scene gives wrong poses.

`trial(kind, seed)` is generated once, and `play(trial, mode)` replays it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.estimates import position_errors
from bench.report import Table, progress
from bench.scenes import Scene
from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import Odometry, Pose, Ranges, Trajectory

SEEDS = 30
SECONDS = 30.0
MODES = ("default", "filter", "odometry")
_CELL = 0.5  # s, for the coverage

Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Trial:
    """What the tracker is given, and what really happened."""

    scene: Scene
    ranges: list[Ranges]
    odometry: list[Odometry]
    truth: Trajectory


def unchanged(scene: Scene) -> Trial:
    return Trial(scene, scene.ranges, scene.odometry, scene.truth)


def two_anchors(scene: Scene) -> Trial:
    """For 8 s only two anchors are heard: along a wall, or on odd seeds across the room."""
    pair = (0, 1 + scene.seed % 2)
    start = np.random.default_rng(scene.seed).uniform(2, scene.duration - 12)
    ranges = [
        r.select(np.isin(r.anchor, pair)) if start <= r.time < start + 8 else r
        for r in scene.ranges
    ]
    return replace(unchanged(scene), ranges=ranges)


def kidnapped(scene: Scene) -> Trial:
    """Half way, the robot is set down elsewhere."""
    at = scene.duration / 2
    ranges, odometry, other = scene.kidnapped(at)
    here, there = scene.truth, other.truth
    x, y, yaw = np.where(here.time < at, [here.x, here.y, here.yaw], [there.x, there.y, there.yaw])
    return Trial(scene, ranges, odometry, Trajectory(here.time, x, y, yaw))


@dataclass(frozen=True)
class Kind:
    scene: Scene
    make: Callable[[Scene], Trial] = unchanged
    modes: Sequence[str] = MODES


# Errors of the size, tail and correlation that the real drive `vacuum` has.
_MULTIPATH = Scene(noise=0.06, correlated=0.09, bursts=0.3, rate=10)
KINDS = {
    "clear": Kind(Scene()),
    "nlos-four": Kind(Scene(nlos=0.15)),
    "nlos-three": Kind(Scene("three", nlos=0.15)),
    "nlos-corridor": Kind(Scene("corridor", nlos=0.15)),
    "nlos-hall": Kind(Scene("hall", nlos=0.15)),
    "nlos-growing": Kind(Scene(nlos=0.15, growth=2.0)),
    "nlos-one-tag": Kind(Scene(tags=1, nlos=0.15)),
    "walls": Kind(Scene(walls=2)),
    "multipath": Kind(_MULTIPATH),
    "multipath-one-tag": Kind(_MULTIPATH.but(tags=1)),
    "gross-outliers": Kind(Scene(outliers=0.1)),
    "one-tag": Kind(Scene(tags=1)),
    "two-anchors": Kind(Scene(), two_anchors),
    "kidnapped": Kind(Scene(), kidnapped),
    "stop-and-go": Kind(Scene(drive="stop and go")),
    "mecanum": Kind(Scene(drive="mecanum")),
    # The default pose needs a whole batch.
    "one-at-a-time": Kind(Scene(singly=True, rate=2), modes=("filter", "odometry")),
}


def trial(kind: str, seed: int, seconds: float = SECONDS) -> Trial:
    return KINDS[kind].make(KINDS[kind].scene.but(seed=seed, duration=seconds))


def play(trial: Trial, mode: str, **settings: Any) -> Figures:
    """Track one trial. `wrong` counts among all estimates, and `wrong yaw` among the poses."""
    odometry = trial.odometry if mode == "odometry" else []
    estimates, _ = trial.scene.track(
        trial.ranges, odometry=odometry, filter=mode == "filter", **settings
    )
    figures = dict.fromkeys(("estimates", "wrong", "poses", "wrong yaw", "coverage"), 0.0)
    figures |= {"cm": math.nan, "in 95": math.nan}
    if estimates:
        found = score(position_errors(estimates, trial.truth), _CELL)
        figures |= {"estimates": found["poses"], "wrong": found["wrong"]}
        figures |= {"cm": found["mean_cm"], "in 95": found["position_in_95"]}
        if trial.scene.tags == 1 and not odometry:  # no yaw can be known, so positions count
            figures["coverage"] = found["coverage"]
    if poses := [estimate for estimate in estimates if isinstance(estimate, Pose)]:
        found = score(compare(Trajectory.from_poses(poses), trial.truth), _CELL)
        figures |= {"poses": found["poses"], "wrong yaw": found["wrong_yaw"]}
        figures["coverage"] = max(figures["coverage"], found["coverage"])
    return figures


def rates(runs: Sequence[Figures]) -> Figures:
    """Pool the figures of several runs."""
    column = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    count, wrong = column["estimates"], column["wrong"]

    def mean(name: str) -> float:
        return float(np.nansum(column[name] * count) / count.sum()) if count.any() else math.nan

    return {
        "runs": len(runs),
        "runs wrong": int(np.count_nonzero(wrong)),
        "wrong %": 100 * wrong.sum() / max(count.sum(), 1),
        "worst run %": 100 * (wrong / np.maximum(count, 1)).max(),
        "wrong yaw %": 100 * column["wrong yaw"].sum() / max(column["poses"].sum(), 1),
        "coverage": column["coverage"].mean(),
        "cm": mean("cm"),
        "in 95": mean("in 95"),
    }


def sweep(kinds: Iterable[str], modes: Sequence[str], seeds: Sequence[int]) -> dict[str, Figures]:
    """Return the rates of each kind, in those of the modes that fit it."""
    rows = {}
    for kind in progress(list(kinds), "Faults"):
        trials = [trial(kind, seed) for seed in seeds]
        for mode in modes:
            if mode in KINDS[kind].modes:
                rows[f"{kind}, {mode}"] = rates([play(each, mode) for each in trials])
    return rows


def as_table(rows: dict[str, Figures]) -> Table:
    return Table.of_figures(f"Simulated faults, {SECONDS:.0f} s a run", "kind, mode", rows)
