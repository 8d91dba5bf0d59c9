"""The accuracy of the batch problem: surveys, refits of faults put into real drives, and chains."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.report import progress
from bench.scenes import Scene
from uwb_pose import api
from uwb_pose.analysis.scoring import POSITION_CHI2_95, compare, score
from uwb_pose.arrays import Floats
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.offline import first_path
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.fit import fit_free_poses, fit_known_poses
from uwb_pose.offline.recording import Recording, join, read_runs
from uwb_pose.offline.smoother import smooth
from uwb_pose.offline.survey.fit import survey
from uwb_pose.offline.survey.known import Tape
from uwb_pose.offline.survey.refit import refit
from uwb_pose.offline.terms import FULL_MODEL
from uwb_pose.offline.unknowns import places_of, with_anchors

Figures = dict[str, float]
_SHORT = 180.0  # s of a drive that a refit gets
_TRAVEL = math.radians(-5.33)  # from the x axis of the room's motion capture
_CORNERS = 0, 2, 4, 6  # of the paper's room


class Site(NamedTuple):
    layout: api.Layout  # the true one
    recording: Recording
    truth: api.Trajectory


def load(
    data: Path, name: str, *, odometry: bool = False, anchors: Sequence[int] = (), tags: int = 0
) -> Site:
    """`name` is a folder of `data`, or a drive of its room. `anchors` and `tags` keep fewer."""
    folder, stem = ((data / name), "") if (data / name).is_dir() else (data / "room", f"{name}_")
    whole = api.load_layout(folder / "layout.yaml")
    layout = api.Layout(
        {anchor: whole.anchors[anchor] for anchor in anchors or whole.anchors},
        dict(list(whole.tags.items())[: tags or None]),
        base_height=whole.base_height,
    )
    ranges = api.read_ranges(next(folder.glob(f"{name if stem else 'ranges'}.csv*")), whole)
    steps = api.read_odometry(folder / f"{stem}odometry.tum") if odometry else ()
    truth = read_trajectory(folder / f"{stem}truth.tum")
    return Site(layout, join(read_runs(layout, ranges, steps)), truth)


def simulated(scene: Scene, *, odometry: bool = False) -> Site:
    runs = read_runs(scene.layout, scene.ranges, scene.odometry if odometry else ())
    return Site(scene.layout, join(runs), scene.truth)


def surveyed(site: Site, tape: tuple[int, int] | None) -> Figures:
    """Return the errors after the best turn and shift, with no mirror and no scaling."""
    anchors = site.layout.anchors
    tapes = [Tape(*tape, math.dist(*(anchors[end] for end in tape)))] if tape else []
    first, second, third = places_of(site.layout)[:3]
    turn = 1 if ((third - first) / (second - first)).imag > 0 else -1
    corners = site.layout.anchor_ids[:3][::turn].tolist()  # for tags that are in a line
    blank = with_anchors(site.layout, site.layout.anchor_positions * [0, 0, 1])
    try:
        found = survey(blank, np.zeros(len(anchors), dtype=bool), site.recording, tapes, corners)
    except api.UwbPoseError:
        return {"refused": 1.0, "cm": math.nan, "in 95": math.nan}
    ours, true = (it - it.mean() for it in map(places_of, (found.layout, site.layout)))
    error = ours - true * np.exp(1j * np.angle(np.vdot(true, ours)))
    both = error[:, None].view(float)
    chi2 = np.einsum("ni,nij,nj->n", both, np.linalg.inv(found.covariance), both)
    inside = float(np.mean(chi2 < POSITION_CHI2_95))
    return {"refused": 0.0, "cm": 100 * float(np.abs(error).mean()), "in 95": inside}


def surveys(data: Path, seeds: Sequence[int]) -> dict[str, Figures]:
    mid = load(data, "mid")
    rows = {
        "room, tape": surveyed(mid, (0, 4)),
        "room": surveyed(mid, None),
        "room's corners, tape": surveyed(load(data, "mid", anchors=_CORNERS), (0, 4)),
    }
    for name in "drives/plaza", "drives/vacuum", "drives/labyrinth":
        rows[f"{name}, odometry"] = surveyed(load(data, name, odometry=True), None)
    for name, scene in {
        "two walls": Scene(walls=2),
        "nlos": Scene(nlos=0.15),
        "offsets of 25 cm": Scene(spread=0.25),
    }.items():
        scenes = [scene.but(seed=seed, duration=120, rate=5) for seed in seeds]
        runs = [surveyed(simulated(it), (0, 2)) for it in progress(scenes, name)]
        rows[f"simulated {name}, tape"] = {
            key: float(np.nanmean([run[key] for run in runs])) for key in runs[0]
        }
    return rows


def chains(data: Path, _: Sequence[int]) -> dict[str, Figures]:
    """Fit on the room's mid drive and score on its fast one. Plaza has no calibration."""
    mid, room = load(data, "mid", odometry=True), data / "room"
    layout, truth = mid.layout, read_trajectory(room / "fast_truth.tum")
    fast = list(api.read_ranges(room / "fast.csv", layout))
    samples = references.along_path([mid.recording.without("odometry")], mid.truth)
    with_truth = fit_known_poses(layout, samples, FULL_MODEL).calibration
    samples = references.guessed(*first_path.tracked(layout, None, mid.recording))
    alone = fit_free_poses(layout, samples, FULL_MODEL, sideways=False).calibration

    bare, diagonal = (
        mid.recording.without("odometry"),
        math.dist(*map(layout.anchors.__getitem__, (0, 4))),
    )
    found = survey(layout, layout.anchor_ids < 0, bare, [Tape(0, 4, diagonal)])
    samples = references.guessed(found.path, bare)
    surveyed_too = fit_free_poses(found.layout, samples, FULL_MODEL, sideways=False).calibration
    ours, true = places_of(found.layout), places_of(layout)
    turn = float(np.angle(np.vdot(true - true.mean(), ours)))
    place = np.exp(1j * turn) * (truth.x + 1j * truth.y - true.mean()) + ours.mean()

    plaza = load(data, "drives/plaza")
    ranges = api.read_ranges(data / "drives/plaza/ranges.csv", plaza.layout)
    steps = api.read_odometry(data / "drives/plaza/odometry.tum")
    wheels = api.read_odometry(room / "fast_odometry.tum")
    runs = {
        "smoothed": (smooth(layout, with_truth, fast), truth),
        "smoothed, odometry": (smooth(layout, with_truth, fast, wheels), truth),
        "plaza smoothed": (smooth(plaza.layout, None, ranges, steps), plaza.truth),
        "calibrated with odometry": (
            api.Tracker(layout, alone).track(fast),
            replace(truth, yaw=truth.yaw + _TRAVEL),
        ),
        "surveyed and calibrated": (
            api.Tracker(found.layout, surveyed_too).track(fast),
            api.Trajectory(truth.time, place.real, place.imag, truth.yaw + turn + _TRAVEL),
        ),
    }
    rows = {}
    for name, (estimates, reference) in runs.items():
        poses = api.Trajectory.from_poses(it for it in estimates if isinstance(it, api.Pose))
        figures = score(compare(poses, reference))
        rows[name] = {
            key: figures[key] for key in ("mean_cm", "mean_deg", "position_in_95", "wrong")
        }
    return rows


def misplaced(site: Site, row: int, shift: Floats) -> tuple[Site, api.Layout]:
    """Return the site, and a layout that has one anchor elsewhere."""
    anchors = site.layout.anchor_positions.copy()
    anchors[row] += shift
    return site, with_anchors(site.layout, anchors)


def bumped(site: Site, row: int, shift: Floats) -> tuple[Site, api.Layout]:
    """After a third of the drive the anchor moves. The ranges keep their real errors."""
    readings, (_, moved) = site.recording.readings, misplaced(site, row, shift)
    at, distances = site.truth.at(readings.time), []
    for layout in site.layout, moved:
        links = layout.links.select(readings.link)
        line = links.anchor - at.x - 1j * at.y - np.exp(1j * at.yaw) * links.tag
        distances.append(np.sqrt(np.abs(line) ** 2 + links.height2))
    change = (distances[1] - distances[0]) * (readings.time > np.percentile(readings.time, 33))
    readings = replace(
        readings, range=readings.range + change, first_range=readings.first_range + change
    )
    return Site(moved, replace(site.recording, readings=readings), site.truth), site.layout


Fault = Callable[[Site, int, Floats], tuple[Site, api.Layout]]


def mended(site: Site, seed: int, fault: Fault = misplaced, *, named: bool = False) -> Figures:
    """Move an anchor, each in turn, by 0.5 to 3 m in any direction, and refit."""
    rng, row = np.random.default_rng(seed), seed % len(site.layout.anchor_ids)
    size, angle = rng.uniform(0.5, 3), rng.uniform(0, math.tau)
    site, given = fault(site, row, size * np.array([math.cos(angle), math.sin(angle), 0]))
    try:
        found = refit(given, site.recording, [given.anchor_ids[row].item()] * named)[0]
    except api.UwbPoseError:
        return {"refused": 1, "wrong anchor": 0, "missed": 0, "within 20 cm": 0, "cm": math.nan}
    cm = 100 * math.dist(found.layout.anchor_positions[row], site.layout.anchor_positions[row])
    changed = np.flatnonzero(~found.held).tolist()
    return {
        "refused": 0,
        "wrong anchor": int(bool(set(changed) - {row})),
        "missed": int(not changed),
        "within 20 cm": int(cm <= 20),
        "cm": cm if changed == [row] else math.nan,
    }


def refit_sites(data: Path) -> dict[str, Site]:
    sites = {
        "room": load(data, "fast"),
        "room's corners, two tags": load(data, "fast", anchors=_CORNERS, tags=2),
        "vacuum, odometry": load(data, "drives/vacuum", odometry=True),
        "vacuum": load(data, "drives/vacuum"),
        "labyrinth, odometry": load(data, "drives/labyrinth", odometry=True),
        "drone": load(data, "drives/drone"),
        "starloc": load(data, "drives/starloc"),
    }
    return {name: shortened(site) for name, site in sites.items()}


def shortened(site: Site, seconds: float = _SHORT) -> Site:
    time = site.recording.readings.time
    return site._replace(recording=site.recording.select(time < time[0] + seconds))


def refits(data: Path, seeds: Sequence[int]) -> dict[str, Figures]:
    """Each seed gives a typo and a knock. No refit is told which anchor it is."""
    rows = {}
    for name, site in refit_sites(data).items():
        changed = int((~refit(site.layout, site.recording)[0].held).sum())
        for kind, fault in ("typo", misplaced), ("knock", bumped):
            runs = [mended(site, seed, fault) for seed in progress(seeds, f"{name}: {kind}")]
            errors = [cm for run in runs if not math.isnan(cm := run.pop("cm"))] or [math.nan]
            rows[f"{name}: {kind}"] = {
                "changed if sound": changed,
                "runs": len(runs),
                **{key: int(sum(run[key] for run in runs)) for key in runs[0]},
                "median cm": float(np.median(errors)),
                "worst cm": max(errors),
            }
    return rows


GROUPS = {"survey": surveys, "refit": refits, "chains": chains}
