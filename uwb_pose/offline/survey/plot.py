"""A survey from above: the anchors, their ellipses and the path."""

import math
from pathlib import Path

import numpy as np

from uwb_pose.analysis.figure import drawing
from uwb_pose.analysis.scoring import POSITION_CHI2_95
from uwb_pose.offline.survey.fit import Survey

_VISIBLE = 0.02  # of the room's size, that the largest ellipse should reach


def plot_survey(path: Path, survey: Survey) -> None:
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
