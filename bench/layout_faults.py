"""Errors of the layout, put into real drives and simulated ones.

Each seed draws a piece of the drive, an anchor, a direction, and a size from 0.5 to 3 m. `named`
is the share of the errors of 1 m or more whose anchors are named within 20 s, and `misnamed` the
share of all runs in which any other anchor, or a sound layout, is ever blamed. `warned` also
counts a message that names several. `of time` is the share of the time with a wrong pose.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench import league
from bench.estimates import position_errors
from bench.report import progress
from bench.scenes import Scene
from uwb_pose import api
from uwb_pose.analysis.scoring import score
from uwb_pose.formats.poses.files import read_trajectory

KINDS = ("sound", "typo", "height", "knocked", "exchanged")
SECONDS, _KNOCKED_AT, _IN_TIME = 35.0, 10.0, 20.0
_CELL = 0.5  # s, for the coverage
_REAL = ("vacuum", "vacuum+odometry", "labyrinth+odometry", "starloc_dwm", "drone")

Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Trial:
    drive: league.Drive  # with the layout as it is written
    culprits: frozenset[int] = frozenset()
    size: float = math.nan  # m
    since: float = 0.0  # s from the start


def simulated(scene: Scene, *, odometry: bool = False) -> league.Drive:
    wheels = scene.odometry if odometry else []
    return league.Drive("", scene.layout, scene.ranges, wheels, scene.truth, math.nan)


def real_drives(data: Path | None) -> list[league.Drive]:
    """Some of the league's, and the paper's room at 25 Hz, cut to two tags and fewer anchors."""
    drives = league.load(data, only=_REAL)
    assert data is not None
    whole = api.load_layout(data / "room/layout.yaml")
    source = list(api.read_ranges(data / "room/fast.csv", whole))[::4]
    corners = api.load_layout(data / "blocked/corners/layout.yaml")
    six = sorted({*corners.anchors, *sorted(whole.anchors.keys() - corners.anchors)[::2]})
    truth = read_trajectory(data / "room/fast_truth.tum")
    for anchors in (corners.anchors, six):
        kept = {anchor: whole.anchors[anchor] for anchor in anchors}
        layout = api.Layout(kept, corners.tags, base_height=whole.base_height)
        ranges = [r.select(layout.link_index(r) >= 0) for r in source]
        drives.append(
            league.Drive(f"room, {len(kept)} anchors", layout, ranges, [], truth, math.nan)
        )
    return drives


def trial(drive: league.Drive, kind: str, seed: int) -> Trial:
    rng, layout = np.random.default_rng([seed, *f"{kind}{drive.name}".encode()]), drive.layout
    first, last = drive.ranges[0].time, drive.ranges[-1].time
    start = rng.uniform(first, max(last - SECONDS, first))
    ranges = [r for r in drive.ranges if start <= r.time < start + SECONDS]
    odometry = [o for o in drive.odometry if start <= o.time < start + SECONDS]
    drive, anchors = replace(drive, ranges=ranges, odometry=odometry), layout.anchors
    one, other = rng.choice(list(anchors), 2, replace=False).tolist()
    size, angle, culprits = rng.uniform(0.5, 3), rng.uniform(-np.pi, np.pi), frozenset([one])
    shift = size * np.array([np.cos(angle), np.sin(angle), 0])
    if kind == "sound":
        return Trial(drive)
    if kind == "knocked":
        moved = list(_knocked(drive, one, shift, start + _KNOCKED_AT))
        return Trial(replace(drive, ranges=moved), culprits, size, _KNOCKED_AT)
    if kind == "exchanged":
        anchors[one], anchors[other] = anchors[other], anchors[one]
        culprits, size = frozenset([one, other]), math.dist(anchors[one], anchors[other])
    else:
        anchors[one] = (anchors[one] + (shift if kind == "typo" else np.r_[0, 0, size])).tolist()
    written = api.Layout(anchors, layout.tags, base_height=layout.base_height)
    return Trial(replace(drive, layout=written), culprits, size)


def _knocked(
    drive: league.Drive, anchor: int, shift: np.ndarray, at: float
) -> Iterator[api.Ranges]:
    """The ranges keep their real errors, and gain what the move adds to the true distance."""
    layout = drive.layout
    poses = drive.truth.at(np.array([r.time for r in drive.ranges]))
    for ranges, x, y, yaw in zip(drive.ranges, poses.x, poses.y, poses.yaw, strict=True):
        links = layout.links.select(layout.link_index(ranges))
        line = links.anchor - complex(x, y) - np.exp(1j * np.nan_to_num(yaw)) * links.tag
        before, after = (
            np.sqrt(abs(line + by) ** 2 + links.height2) for by in (0, complex(*shift[:2]))
        )
        gained = (after - before) * (ranges.anchor == anchor) * (ranges.time >= at)
        yield replace(ranges, range=ranges.range + gained)


def play(trial: Trial) -> Figures:
    drive, tracker = trial.drive, api.Tracker(trial.drive.layout)
    start, said = drive.ranges[0].time, dict[frozenset[int], float]()

    def source() -> Iterator[api.Ranges]:
        for ranges in drive.ranges:
            yield ranges
            if tracker.estimator.layout_problem:
                said.setdefault(frozenset(tracker.estimator.misplaced), ranges.time - start)

    began = time.process_time()
    estimates = list(tracker.locate(source(), odometry=drive.odometry))
    cpu, wrong = time.process_time() - began, 0.0
    if estimates:
        found = score(position_errors(estimates, drive.truth))
        wrong = 100 * found["wrong"] / found["poses"]
    cells = {ranges.time // _CELL for ranges in drive.ranges}
    coverage = len(cells & {it.time // _CELL for it in estimates}) / len(cells)
    named = said.get(trial.culprits, math.inf) < trial.since + _IN_TIME
    return {
        "wrong %": wrong,
        "of time %": wrong * coverage,
        "named": float(named) if trial.size >= 1 else math.nan,
        "warned": float(min(said.values(), default=math.inf) < trial.since + _IN_TIME)
        if trial.size >= 1
        else math.nan,
        "misnamed": any(it - trial.culprits for it in said) if trial.culprits else bool(said),
        "coverage": coverage,
        "CPU s": cpu,
    }


def rates(runs: Sequence[Figures]) -> Figures:
    columns = {name: [run[name] for run in runs if not math.isnan(run[name])] for name in runs[0]}
    means = {name: float(np.mean(each)) if each else math.nan for name, each in columns.items()}
    return {"runs": len(runs), "worst run %": max(columns["wrong %"]), **means}


def sweep(drives: Iterable[league.Drive], seeds: Sequence[int]) -> dict[str, Figures]:
    """Return the rates of each kind on each drive, on two simulated rooms, and on them all."""
    sources = {drive.name: [drive] * len(seeds) for drive in drives}
    for name, tags in (("simulated", 2), ("simulated+odometry", 1)):
        scenes = [Scene(tags=tags, seed=seed, duration=SECONDS, rate=10) for seed in seeds]
        sources[name] = [simulated(scene, odometry=tags == 1) for scene in scenes]
    runs = {
        (name, kind): [play(trial(it, kind, seed)) for it, seed in zip(each, seeds, strict=True)]
        for name, each in progress(list(sources.items()), "Layouts")
        for kind in KINDS
    }
    pooled = {kind: [run for name in sources for run in runs[name, kind]] for kind in KINDS}
    rows = {f"{name}: {kind}": rates(each) for (name, kind), each in runs.items()}
    return rows | {f"all: {kind}": rates(each) for kind, each in pooled.items()}
