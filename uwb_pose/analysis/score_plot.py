"""The picture of a run: its path over the truth, its errors over time, and their distribution."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from uwb_pose.analysis.figure import drawing, literal
from uwb_pose.analysis.scoring import PoseErrors, is_sampled
from uwb_pose.arrays import Floats
from uwb_pose.pose import Trajectory

_POSITION, _YAW = "tab:blue", "tab:orange"


def plot_score(
    path: Path, poses: Trajectory, truth: Trajectory, errors: PoseErrors, title: str
) -> None:
    """Draw and save the figure."""
    with drawing(path, 6.6) as figure:
        figure.suptitle(literal(title))
        grid = figure.add_gridspec(3, 2, height_ratios=(1, 1, 0.9))
        # A line must not bridge a time with no pose.
        breaks = 1 + np.flatnonzero(~is_sampled(poses, (errors.time[1:] + errors.time[:-1]) / 2))
        _draw_paths(figure.add_subplot(grid[:2, 0]), poses, truth, errors)
        elapsed = np.insert(errors.time - errors.span[0], breaks, np.nan)
        panels = ((errors.cm, "position", "cm", _POSITION), (errors.deg, "yaw", "deg", _YAW))
        for index, (values, name, unit, colour) in enumerate(panels[: 1 + errors.has_yaw]):
            over_time, spread = (grid[index, 1], grid[2, index])
            if not errors.has_yaw:
                over_time, spread = grid[:2, 1], grid[2, :]
            axes = figure.add_subplot(over_time)
            axes.plot(elapsed, np.insert(values, breaks, np.nan), color=colour, linewidth=0.5)
            axes.set(xlabel="time (s)", ylabel=f"{name} error ({unit})")
            axes.margins(x=0)
            _draw_distribution(figure.add_subplot(spread), abs(values), name, unit, colour)


def _draw_paths(axes: Axes, poses: Trajectory, truth: Trajectory, errors: PoseErrors) -> None:
    scored = poses.at(errors.time)
    axes.plot(truth.x, truth.y, color="black", linewidth=0.7, label="reference", zorder=3)
    axes.plot(
        scored.x, scored.y, ".", color=_POSITION, markersize=2, label="estimate", rasterized=True
    )
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(axis="x", nbins=4)  # room for the long numbers of UTM
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False, markerscale=4)


def _draw_distribution(axes: Axes, size: Floats, name: str, unit: str, colour: str) -> None:
    percent = np.linspace(0, 100, 1001)
    axes.plot(np.percentile(size, percent), percent, color=colour)
    mean, p99 = float(size.mean()), float(np.percentile(size, 99))
    axes.axvline(mean, color="black", linestyle="--", linewidth=1, label=f"mean {mean:.2f} {unit}")
    axes.axvline(p99, color="black", linestyle=":", linewidth=1, label=f"99% {p99:.2f} {unit}")
    # One wild pose would squeeze the curve against the axis; the plot above shows it.
    axes.set_xlim(0, 1.5 * max(p99, mean, 1e-3))
    axes.set(xlabel=f"size of {name} error ({unit})", ylabel="poses within (%)", ylim=(0, 102))
    axes.legend(loc="lower right", framealpha=1)
