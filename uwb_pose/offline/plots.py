"""The figures of `survey` and `calibrate`."""

import math
from pathlib import Path

import numpy as np

from uwb_pose.analysis.figure import drawing
from uwb_pose.analysis.scoring import POSITION_CHI2_95
from uwb_pose.layout import Layout
from uwb_pose.offline.calibrate.regression import Residuals
from uwb_pose.offline.recording import FEW_READINGS
from uwb_pose.offline.survey.fit import Survey

_VISIBLE = 0.02  # of the room's size, that the largest ellipse should reach
_MOST_TAGS = 4  # that get a panel


def plot_survey(path: Path, survey: Survey) -> None:
    """Draw the anchors, their ellipses and the path, from above."""
    places, poses = survey.layout.anchor_positions[:, :2], survey.path
    variances, axes_of = np.linalg.eigh(survey.covariance)
    radii = np.sqrt(POSITION_CHI2_95 * variances.clip(0))
    size = np.ptp(places, axis=0)
    zoom = math.ceil(_VISIBLE * size.max() / radii.max()) if radii.any() else 1
    angle = np.linspace(0, math.tau, 60)
    rings = places[..., None] + zoom * (axes_of * radii[:, None]) @ [np.cos(angle), np.sin(angle)]
    apart = np.diff(poses.time, prepend=poses.time[0]) > 1  # no line across a silence

    with drawing(path, float(np.clip(1 + 8 * size[1] / max(size[0], 1e-9), 4, 9))) as figure:
        axes = figure.subplots()
        axes.plot(np.where(apart, np.nan, poses.x), poses.y, color="C0", lw=1, label="path")
        for number, ring in enumerate(rings[~survey.held]):
            label = "95% region" + f", drawn {zoom} times as large" * (zoom > 1)
            axes.plot(*ring, color="C1", lw=1, label=None if number else label)
        for rows, colour, label in ((~survey.held, "C1", "surveyed"), (survey.held, "k", "held")):
            if rows.any():
                axes.plot(*places[rows].T, "^", color=colour, ms=5, label=label)
        for anchor, (x, y) in zip(survey.layout.anchor_ids, places, strict=True):
            axes.annotate(str(anchor), (x, y), (7, 7), textcoords="offset points")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.margins(0.08)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, frameon=False)


def plot_residuals(path: Path, layout: Layout, residuals: Residuals) -> None:
    """Draw the errors against range, anchor, and the bearing from each tag."""
    rows = np.random.default_rng(0).permutation(len(residuals.link))[: 2 * FEW_READINGS]
    link = residuals.link[rows]
    stages = {"before": 100 * residuals.before[rows], "after": 100 * residuals.after[rows]}
    low, high = np.percentile(np.concatenate(list(stages.values())), [0.2, 99.5])
    bearing = np.angle(residuals.bearing[rows], deg=True)
    tags = np.unique(layout.link_tag[link])[:_MOST_TAGS]
    column = layout.anchor_row[link] + np.linspace(-0.3, 0.3, len(rows))

    with drawing(path, 6.5) as figure:
        top, bottom = np.ravel(np.asarray(figure.subfigures(2, 1)))
        by_range, by_anchor = top.subplots(1, 2, sharey=True)
        by_tag = bottom.subplots(1, len(tags), sharey=True, squeeze=False)[0]
        for (name, cm), colour in zip(stages.items(), ("C1", "C0"), strict=True):
            dots = {"s": 3, "color": colour, "alpha": 0.35, "linewidths": 0, "rasterized": True}
            by_range.scatter(residuals.distance[rows], cm, label=name, **dots)
            by_anchor.scatter(column, cm, **dots)
            for axes, tag in zip(by_tag, tags, strict=True):
                own = layout.link_tag[link] == tag
                axes.scatter(bearing[own], cm[own], **dots)
                axes.set(xlabel=f"bearing from tag {tag} (°)", xticks=[-180, -90, 0, 90, 180])
        named = np.arange(len(layout.anchor_ids))[:: len(layout.anchor_ids) // 12 + 1]
        by_anchor.set(xlabel="anchor", xticks=named, xticklabels=layout.anchor_ids[named])
        by_range.set(xlabel="range (m)")
        by_range.legend(markerscale=4, ncol=2)
        for axes in (by_range, by_tag[0]):
            axes.set(ylabel="range error (cm)", ylim=(low - 2, high + 2))
