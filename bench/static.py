"""The paper's static experiment: two tags, three anchors, and error against the repeats T."""

from __future__ import annotations

import cmath
import logging
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator

from bench.batches import Batches
from bench.dataset import Dataset, XYYaw
from bench.methods import available_methods, line_style
from bench.monte_carlo import Rmse, Scene
from bench.report import Table, progress
from uwb_pose.analysis.figure import drawing
from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.ranges import Ranges
from uwb_pose.snapshot.solver import Solver

REPEATS = (1, 3, 10, 30, 100, 300)
_LEAST_SIGMA = 0.003  # m; that of rounding to the centimetre, for a link that never changes
_BOUND, _SHUFFLED, _CALIBRATED = "Bound", "GN-ULS, shuffled", "GN-ULS, room's calibration"
_STYLES = {
    _BOUND: {"color": "k", "linestyle": "--"},
    _SHUFFLED: {"color": "0.5", "linestyle": ":", "marker": "."},
    _CALIBRATED: {"color": "0.3", "marker": "*"},
}


@dataclass(frozen=True, eq=False)
class _Log:
    scene: Scene
    calibrated: Floats  # m, (batches, 6), by the room's calibration
    unbiased: Floats  # the same with each link's mean error in this very log removed


def static_experiment(dataset: Dataset, trials: int, seed: int, figure: Path) -> list[Table]:
    layout, calibration = load_layout(dataset.layout), load_calibration(dataset.calibration)
    methods, rng = available_methods(), np.random.default_rng(seed)
    standstills = dataset.standstills()
    surveyed = None not in standstills.values()
    each = math.ceil(trials / len(standstills))
    found: dict[str, list[Rmse]] = defaultdict(list)
    for file, truth in progress(list(standstills.items()), "Logs"):
        log = _prepare(Batches.read(file, layout, calibration, fill=False), truth, file)
        shuffled = rng.permutation(log.unbiased)
        for repeats in REPEATS:
            scene = log.scene.repeated(repeats)
            rows = rng.integers(len(shuffled) - repeats + 1, size=(each, 1)) + np.arange(repeats)
            runs = {method: (method, log.unbiased) for method in methods}
            runs[_SHUFFLED] = ("gn-uls", shuffled)
            if surveyed:
                runs[_CALIBRATED] = ("gn-uls", log.calibrated)
            found[_BOUND].append(scene.bound())
            for name, (method, ranges) in runs.items():
                found[name].append(scene.run(method, ranges[rows].reshape(each, -1)).error)
    curves = {name: _average(errors) for name, errors in found.items()}
    _draw(curves, figure)
    title = (
        f"RMSE in cm / deg, averaged over {len(standstills)} logs of {each} trials a point; "
        "each log's own bias is removed unless the row says otherwise"
    )
    cells = [
        [name if name in _STYLES else name.upper(), *(f"{cm:.2f} / {deg:.2f}" for cm, deg in curve)]
        for name, curve in curves.items()
    ]
    return [Table(title, ["Method", *(f"T = {repeats}" for repeats in REPEATS)], cells)]


def _prepare(batches: Batches, truth: XYYaw | None, file: Path) -> _Log:
    layout = batches.layout
    if truth is None:
        # With the log's own bias removed, the true pose only sets the geometry.
        logging.warning("%s has no true pose, so its own estimate stands in", file)
        median = np.nanmedian(batches.range, axis=0)
        pose = Solver(layout).solve(Ranges(0.0, layout.link_tag, layout.link_anchor, median))
        truth = pose.x, pose.y, pose.yaw
    # The paper does not say which. In its room these are three corners, as in its simulation.
    anchors = np.arange(3) * max(len(layout.anchor_ids) // 4, 1)
    used = np.isin(layout.anchor_row, anchors) & (layout.links.tag_row < 2)
    ranges = batches.range[:, used]
    ranges = ranges[np.isfinite(ranges).all(axis=1)]
    if len(ranges) < 2 * REPEATS[-1]:
        raise UwbPoseError(f"{file} has under {2 * REPEATS[-1]} whole batches; leave it out")
    sigma = np.maximum(ranges.std(axis=0), _LEAST_SIGMA)
    x, y, yaw = truth
    scene = Scene(layout.links.select(used), sigma, complex(x, y), cmath.rect(1, yaw))
    return _Log(scene, ranges, ranges - ranges.mean(axis=0) + scene.distance())


def _average(errors: list[Rmse]) -> Floats:
    """Average over the logs: (repeats, 2), in cm and in degrees."""
    table = np.array([(100 * error.position, math.degrees(error.yaw)) for error in errors])
    mean: Floats = table.reshape(-1, len(REPEATS), 2).mean(axis=0)
    return mean


def _draw(curves: dict[str, Floats], path: Path) -> None:
    with drawing(path, 3.8) as figure:
        *panels, key = figure.subplots(1, 3, gridspec_kw={"width_ratios": (3, 3, 2)})
        for column, label in enumerate(("Position RMSE (cm)", "Yaw RMSE (deg)")):
            for name, curve in curves.items():
                style = {"label": name, **_STYLES[name]} if name in _STYLES else line_style(name)
                panels[column].loglog(REPEATS, curve[:, column], **style)
            panels[column].set(xlabel="Repeats T", ylabel=label)
            panels[column].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            for axis in (panels[column].xaxis, panels[column].yaxis):
                axis.set_major_formatter("{x:g}")
        key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
        key.axis("off")
