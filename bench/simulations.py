"""The paper's three simulations: repeated ranging, many anchors, and large noise."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.methods import available_methods, line_style
from bench.monte_carlo import Outcome, Rmse, Scene
from bench.report import Table, progress
from uwb_pose.analysis.figure import drawing
from uwb_pose.arrays import Floats
from uwb_pose.layout import Layout

_SIDE = 50.0  # m
_ANCHORS = [[_SIDE, 0.0], [_SIDE, _SIDE], [0.0, _SIDE]]
_TAGS = {0: [3.0, 0.0], 1: [3.0, 3.0]}
_POSITION, _ROTATION = 25j, cmath.rect(1, math.radians(60))

Outcomes = dict[str, list[Outcome]]  # by method, one for each point of a sweep


def paper_scene(sigma: float | Floats, *, anchors: int = 3, seed: int = 0) -> Scene:
    """Return the paper's setting. Anchors beyond its three lie uniformly in the same square."""
    more = np.random.default_rng([seed, anchors]).uniform(0, _SIDE, (anchors - 3, 2))
    links = Layout(dict(enumerate(_ANCHORS + more.tolist())), _TAGS).links
    return Scene(links, np.full(len(links), sigma, dtype=float), _POSITION, _ROTATION)


@dataclass(frozen=True)
class Sweep:
    summary: str
    variable: str
    values: tuple[float, ...]
    scene: Callable[[float, int], Scene]  # from a value and the seed


SWEEPS = {
    "repeats": Sweep(
        "simulate error and time against the number of repeats",
        "Repeats T",
        (1, 10, 100, 1000, 10_000),
        lambda repeats, _: paper_scene(0.05 * np.arange(1.0, 7.0)).repeated(int(repeats)),
    ),
    "anchors": Sweep(
        "simulate error against the number of anchors",
        "Anchors M",
        (3, 10, 100, 1000, 10_000),
        lambda anchors, seed: paper_scene(0.1, anchors=int(anchors), seed=seed),
    ),
    "noise": Sweep(
        "simulate error against the range noise",
        "Noise (m)",
        (0.01, 0.03, 0.1, 0.3, 1, 3, 10),
        lambda sigma, _: paper_scene(sigma).repeated(1000),
    ),
}


def simulate(sweep: Sweep, trials: int, seed: int, figure: Path) -> list[Table]:
    scenes = [sweep.scene(value, seed) for value in sweep.values]
    outcomes: Outcomes = {method: [] for method in available_methods()}
    jobs = [(point, method) for point in range(len(scenes)) for method in outcomes]
    # Untimed, or whichever method goes first pays for the heap's growth.
    for point, method in jobs:
        scenes[point].run(method, scenes[point].draws(1, seed))
    for point, method in progress(jobs, sweep.variable):
        # Each point has noise of its own, so that chance does not look like a trend.
        draws = scenes[point].draws(trials, seed * len(scenes) + point)
        outcomes[method].append(scenes[point].run(method, draws))
    bounds = [scene.bound() for scene in scenes]
    _draw(sweep, bounds, outcomes, figure)
    return _tabulate(sweep, bounds, outcomes, trials)


def _tabulate(sweep: Sweep, bounds: list[Rmse], outcomes: Outcomes, trials: int) -> list[Table]:
    names = [method.upper() for method in outcomes]
    errors, times = [], []
    for value, bound, *point in zip(sweep.values, bounds, *outcomes.values(), strict=True):
        limit = f"{1000 * bound.position:.3g} mm / {bound.chordal:.2g}"
        errors.append([f"{value:g}", limit, *(_over_bound(outcome, bound) for outcome in point)])
        times.append([f"{value:g}", *(f"{1000 * outcome.seconds:.3f}" for outcome in point)])
    title = f"RMSE over the bound, position / rotation (chordal); {trials} trials a point"
    return [
        Table(title, [sweep.variable, "Bound", *names], errors),
        Table("Shortest time of one estimate (ms)", [sweep.variable, *names], times),
    ]


def _over_bound(outcome: Outcome, bound: Rmse) -> str:
    error = outcome.error
    ratios = f"{error.position / bound.position:.2f} / {error.chordal / bound.chordal:.2f}"
    return ratios + (f" ({outcome.refused} refused)" if outcome.refused else "")


def _draw(sweep: Sweep, bounds: list[Rmse], outcomes: Outcomes, path: Path) -> None:
    with drawing(path, 5.6) as figure:
        (position, rotation, cost), (*ratios, key) = figure.subplots(2, 3)
        panels = (("position", position, "m"), ("chordal", rotation, "chordal"))
        for (part, axes, unit), ratio in zip(panels, ratios, strict=True):
            name = "Position" if axes is position else "Rotation"
            bound = np.array([getattr(point, part) for point in bounds])
            for method, points in outcomes.items():
                error = np.array([getattr(point.error, part) for point in points])
                axes.loglog(sweep.values, error, **line_style(method))
                ratio.semilogx(sweep.values, error / bound, **line_style(method))
            axes.loglog(sweep.values, bound, "k--", label="Cramér-Rao bound")
            ratio.axhline(1, color="k", linestyle="--")
            axes.set(xlabel=sweep.variable, ylabel=f"{name} RMSE ({unit})")
            ratio.set(xlabel=sweep.variable, ylabel=f"{name} RMSE / bound")
        for method, points in outcomes.items():
            cost.loglog(sweep.values, [1000 * p.seconds for p in points], **line_style(method))
        cost.set(xlabel=sweep.variable, ylabel="Time (ms)")
        key.legend(*position.get_legend_handles_labels(), loc="center", frameon=False)
        key.axis("off")
