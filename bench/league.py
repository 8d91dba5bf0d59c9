"""The league: the tracker beside the best plain filter, on real drives with one tag.

`load(folder)` reads the drives once, and `play(drive)` replays one. All run uncalibrated, with
the limit on sigma lifted, so that the whole drive is scored.

- `ratio` is our mean error over the peer's.
- `cover` is the share of the half seconds with ranges that have an estimate.
- `in 95` is the share of the errors inside their 95% ellipse.
- `size` is the median error in sigmas, scaled so that 1 is honest and 0.5 is twice too cautious.
"""

from __future__ import annotations

import itertools
import json
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from bench.estimates import position_errors
from bench.plain_filters import least_error
from bench.report import Table, progress
from uwb_pose import api
from uwb_pose.analysis.scoring import score
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.offline import smoother

GROUPS = {
    "league": "Real drives, with --filter",
    "league-smooth": "Real drives, with --smooth",
    "league-three": "Real drives cut to three anchors, with --filter",
}
_SETTINGS = api.EstimatorSettings(filter=True, max_position_sigma=5.0)
_CELL = 0.5  # s
_MEDIAN_CHI2 = 2 * math.log(2)  # with two degrees of freedom
_HEARD_TOGETHER = 0.8  # the least share of the cells in which all three anchors must be heard

Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Drive:
    """Without odometry no yaw is known, so the layout and the truth are of the tag itself."""

    name: str
    layout: api.Layout
    ranges: list[api.Ranges]
    odometry: list[api.Odometry]
    truth: api.Trajectory
    peer_cm: float


def load(data: Path | None, *, three: bool = False, only: Sequence[str] = ()) -> list[Drive]:
    """Read the drives that `drives/peers.json` lists. `three` cuts them to three anchors."""
    if data is None or not (listing := data / "drives/peers.json").is_file():
        raise api.UwbPoseError("the league needs a folder with drives/peers.json; give --data")
    try:
        peers = {name: float(peer["cm"]) for name, peer in json.loads(listing.read_bytes()).items()}
    except json.JSONDecodeError as error:
        raise api.UwbPoseError(f"{listing} must hold plain JSON: {error}") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        peers = {}
    if not peers or not all(0 < cm < math.inf for cm in peers.values()):
        raise api.UwbPoseError(f'{listing} must hold {{"DRIVE": {{"cm": ERROR}}, ...}}')
    drives = [_read(listing.parent, name, peers[name]) for name in peers if name in (only or peers)]
    if three and not (drives := list(filter(None, map(cut_to_three, drives)))):
        raise api.UwbPoseError("no drive hears three anchors together")
    return drives


def _read(root: Path, name: str, peer_cm: float) -> Drive:
    folder = root / name.removesuffix("+odometry")
    layout, truth = api.load_layout(folder / "layout.yaml"), read_trajectory(folder / "truth.tum")
    if len(layout.tags) != 1:
        raise api.UwbPoseError(f"{folder} has several tags; the league is for one")
    ranges = list(api.read_ranges(folder / "ranges.csv", layout))
    if name.endswith("+odometry"):
        odometry = list(api.read_odometry(folder / "odometry.tum"))
        return Drive(name, layout, ranges, odometry, truth, peer_cm)
    ((tag, (x, y, z)),) = layout.tags.items()
    arm = complex(x, y) * np.exp(1j * truth.yaw)
    layout = api.Layout(layout.anchors, {tag: [0, 0, z]}, base_height=layout.base_height)
    truth = replace(truth, x=truth.x + arm.real, y=truth.y + arm.imag)
    return Drive(name, layout, ranges, [], truth, peer_cm)


def cut_to_three(drive: Drive) -> Drive | None:
    """Keep the largest triangle of anchors that are heard together, and score the peers anew."""
    anchors = drive.layout.anchors
    heard: dict[int, set[float]] = {anchor: set() for anchor in anchors}
    for ranges in drive.ranges:
        for anchor in anchors.keys() & ranges.anchor.tolist():
            heard[anchor].add(ranges.time // _CELL)
    least = _HEARD_TOGETHER * len(set().union(*heard.values()))

    def area(triple: tuple[int, ...]) -> float:
        a, b, c = (complex(*anchors[anchor][:2]) for anchor in triple)
        return abs(((b - a).conjugate() * (c - a)).imag) / 2

    triples = [
        (a, b, c)
        for a, b, c in itertools.combinations(anchors, 3)
        if len(heard[a] & heard[b] & heard[c]) >= least
    ]
    if not triples:
        logging.warning("%s is left out: no three anchors are heard together", drive.name)
        return None
    kept = max(triples, key=area)
    layout = api.Layout(
        {a: anchors[a] for a in kept}, drive.layout.tags, base_height=drive.layout.base_height
    )
    cut = list(filter(len, (r.select(np.isin(r.anchor, kept)) for r in drive.ranges)))
    peer_cm = least_error(layout, cut, drive.odometry, drive.truth)
    return replace(drive, layout=layout, ranges=cut, peer_cm=peer_cm)


def play(drive: Drive, *, smooth: bool = False) -> Figures:
    """Track one drive. Raises `UwbPoseError` if it gives no estimate."""
    if smooth:
        source = smoother.smooth(
            drive.layout, None, drive.ranges, drive.odometry, estimator_settings=_SETTINGS
        )
    else:
        tracker = api.Tracker(drive.layout, estimator=_SETTINGS, odometry=bool(drive.odometry))
        source = tracker.locate(drive.ranges, odometry=drive.odometry)
    if not (estimates := list(source)):
        raise api.UwbPoseError(f"{drive.name} gave no estimate")
    errors = position_errors(estimates, drive.truth)
    assert errors.covariance is not None
    found, error = score(errors), np.c_[errors.x, errors.y][:, :, None]
    chi2 = (error * np.linalg.solve(errors.covariance[:, :2, :2], error)).sum(axis=(1, 2))
    cells = {ranges.time // _CELL for ranges in drive.ranges}
    return {
        "peer cm": drive.peer_cm,
        "ratio": found["mean_cm"] / drive.peer_cm,
        "cm": found["mean_cm"],
        "cover": len(cells & {estimate.time // _CELL for estimate in estimates}) / len(cells),
        "wrong %": 100 * found["wrong"] / found["poses"],
        "in 95": found["position_in_95"],
        "size": math.sqrt(np.median(chi2) / _MEDIAN_CHI2),
    }


def standings(drives: Iterable[Drive], *, smooth: bool = False) -> dict[str, Figures]:
    return {drive.name: play(drive, smooth=smooth) for drive in progress(list(drives), "League")}


def summary(rows: dict[str, Figures]) -> Figures:
    """The means of ratios are geometric, so that half and double cancel."""

    def column(name: str) -> list[float]:
        return [row[name] for row in rows.values()]

    return {
        "mean ratio": geometric_mean(column("ratio")),
        "worst ratio": max(column("ratio")),
        "least cover": min(column("cover")),
        "mean wrong %": fmean(column("wrong %")),
        "least in 95": min(column("in 95")),
        "mean size": geometric_mean(column("size")),
    }


def as_text(rows: dict[str, Figures], title: str) -> str:
    totals = ", ".join(f"{name} {value:.3f}" for name, value in summary(rows).items())
    return f"{Table.of_figures(title, 'drive', rows)}\n\n{totals}"
