"""The paper's Table I, beside the published figures, with the runs that explain the differences."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.batches import Batches, read_cleaned, read_drive
from bench.dataset import Dataset
from bench.methods import available_methods
from bench.report import Table, progress
from uwb_pose.analysis.figure import drawing
from uwb_pose.analysis.scoring import compare, score
from uwb_pose.errors import NoPoseError
from uwb_pose.pose import Trajectory
from uwb_pose.snapshot.solver import Solver

RUNS = ("fast", "mid")
# Each column is a run and one of `score`'s figures. The paper prints means, though it says RMSE.
_COLUMNS = [(run, figure) for figure in ("mean_cm", "mean_deg_less_bias") for run in RUNS]
_HEADER = [f"{run.title()} ({unit})" for unit in ("cm", "deg") for run in RUNS]
PUBLISHED = {
    "uls": (3.73, 3.55, 5.68, 4.74),
    "dac": (3.60, 3.07, 11.55, 11.74),
    "gn-uls": (3.01, 3.00, 3.97, 3.40),
    "gn-dac": (3.07, 3.07, 4.39, 3.80),
    "gn-sdp": (3.00, 3.00, 3.99, 3.37),
    "gtrs": (3.22, 3.27, 4.42, 3.97),
}
_FAR_OFF = 0.1

AS_WRITTEN, ROOT_WEIGHTS, TWO_TAGS = "weights 1/σ²", "weights 1/σ", "first two tags"  # noqa: RUF001
Scores = dict[tuple[str, str], dict[str, dict[str, float]]]  # by method and variant, then by run


def table_one(dataset: Dataset, figure: Path) -> list[Table]:
    drives = {run: read_drive(dataset.drive(run), fill=True) for run in RUNS}
    methods = available_methods()
    variants = [(method, AS_WRITTEN) for method in methods]
    variants += [(method, ROOT_WEIGHTS) for method in methods if method not in ("uls", "dac")]
    variants += [("dac", TWO_TAGS)]
    scores: Scores = {
        (method, variant): {
            run: _score(method, _vary(batches, variant), truth)
            for run, (batches, truth) in drives.items()
        }
        for method, variant in progress(variants, "Table I")
    }
    if all(dataset.cleaned(run).is_file() for run in RUNS):
        scores["gn-uls", f"{ROOT_WEIGHTS}, the authors' cleaned ranges"] = {
            run: _score_cleaned(dataset, run) for run in RUNS
        }
    _draw(scores, methods, figure)
    return _tabulate(scores)


def _vary(batches: Batches, variant: str) -> Batches:
    if variant == ROOT_WEIGHTS:
        return replace(batches, sigma=np.sqrt(batches.sigma * batches.sigma.mean()))
    if variant == TWO_TAGS:
        kept = batches.layout.links.tag_row < 2
        return replace(batches, range=np.where(kept, batches.range, np.nan))
    return batches


def _score(method: str, batches: Batches, truth: Trajectory) -> dict[str, float]:
    solver, poses = Solver(batches.layout, method), []
    for ranges in batches.ranges(range(len(batches.time))):
        with suppress(NoPoseError):
            poses.append(solver.solve(ranges))
    return score(compare(Trajectory.from_poses(poses), truth))


def _score_cleaned(dataset: Dataset, run: str) -> dict[str, float]:
    batches, truth = read_cleaned(dataset.cleaned(run), dataset.layout, dataset.calibration)
    return _score("gn-uls", _vary(batches, ROOT_WEIGHTS), truth)


def _tabulate(scores: Scores) -> list[Table]:
    main, others, metrics = [], [], []
    for (method, variant), runs in scores.items():
        ours = (runs[run][figure] for run, figure in _COLUMNS)
        cells = list(map(_beside, ours, PUBLISHED[method]))
        if variant != AS_WRITTEN:
            others.append([f"{method.upper()}, {variant}", *cells])
            continue
        main.append([method.upper(), *cells])
        figures = (("rms_cm", ".2f"), ("rms_deg", ".2f"), ("yaw_bias_deg", "+.2f"), ("poses", "d"))
        both = [" / ".join(f"{runs[run][name]:{form}}" for run in RUNS) for name, form in figures]
        metrics.append([method.upper(), *both])
    title = (
        "Mean absolute error, with each row's mean yaw error removed. "
        f"In brackets the paper's figure; ! marks more than {_FAR_OFF:.0%} off it"
    )
    uncorrected = ["Method", "RMSE (cm)", "RMSE (deg)", "Mean yaw error (deg)", "Poses"]
    return [
        Table(title, ["Method", *_HEADER], main),
        Table("The same, changed as each row says", ["Method", *_HEADER], others),
        Table("With no yaw correction, fast / mid", uncorrected, metrics),
    ]


def _beside(ours: float, published: float) -> str:
    return f"{ours:.2f} ({published:.2f})" + " !" * (abs(ours / published - 1) > _FAR_OFF)


def _draw(scores: Scores, methods: list[str], path: Path) -> None:
    marks = {
        AS_WRITTEN: ("o", "#D55E00"),
        ROOT_WEIGHTS: ("D", "#0072B2"),
        TWO_TAGS: ("s", "#009E73"),
    }
    names = [method.upper() for method in methods]
    with drawing(path, 5.2) as figure:
        panels = figure.subplots(2, 2, sharey=True, sharex="row")
        for column, (axes, (run, name)) in enumerate(zip(panels.flat, _COLUMNS, strict=True)):
            published = [PUBLISHED[method][column] for method in methods]
            axes.barh(names, published, color="0.8", label="Published")
            for variant, (marker, colour) in marks.items():
                ran = [method for method in methods if (method, variant) in scores]
                ours = [scores[method, variant][run][name] for method in ran]
                rows = [method.upper() for method in ran]
                axes.plot(ours, rows, marker, color=colour, label=f"Here, {variant}")
            what = "position error (cm)" if name == "mean_cm" else "yaw error less its bias (deg)"
            axes.set_xlabel(f"{run.title()}: mean {what}")
        panels[0, 0].invert_yaxis()
        figure.suptitle(" ")  # keeps room for the legend
        handles, labels = panels[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="upper center", ncol=4, frameon=False, borderpad=0)
