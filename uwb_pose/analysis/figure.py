"""The figures of `evaluate` and `plan`, the look that all figures share, and saving one safely."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from uwb_pose.analysis.planning import Plan
from uwb_pose.analysis.scoring import PoseErrors, is_sampled
from uwb_pose.arrays import Floats
from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.output import replacing
from uwb_pose.pose import Trajectory

_WIDTH = 9.0  # in; 11-point text is then as large as a README's own
_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "legend.fontsize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),  # UTM coordinates stay readable
    "grid.alpha": 0.3,
    "agg.path.chunksize": 10_000,  # or an hour of poses overflows the renderer
    "text.usetex": False,
}
_POSITION, _YAW = "tab:blue", "tab:orange"
_MOST_LABELS = 40
_WIDE = 2.0  # a room of this aspect or more gets its maps one above the other
_COLOUR_SPAN = 4.0  # medians; one blind spot must not wash out the rest of the map


@contextmanager
def drawing(path: Path, height: float) -> Iterator[Figure]:
    """Give an empty figure, `height` inches high, and save it when the block ends."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_WIDTH, height), constrained_layout=True)
        yield figure
        with replacing(path) as stream:
            figure.savefig(stream.buffer, format=path.suffix[1:].lower() or "png", dpi=130)


def plot_score(
    path: Path, poses: Trajectory, truth: Trajectory, errors: PoseErrors, title: str
) -> None:
    with drawing(path, 6.6) as figure:
        figure.suptitle(tidy(title).replace("$", r"\$"))  # or Matplotlib reads it as mathematics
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


def draw_plan(plan: Plan, path: Path) -> None:
    """Save the maps. A layout that gives no pose is drawn with its anchors alone."""
    aspect = plan.area.size.real / plan.area.size.imag
    stacked = aspect >= _WIDE
    height = 2 * max(7 / aspect, 0.9) + 2.4 if stacked else min(3.0 / aspect, 6) + 1.6
    with drawing(path, height) as figure:
        position, yaw = figure.subplots(*((2, 1) if stacked else (1, 2)))
        figure.suptitle(f"Least RMS error with {100 * plan.settings.sigma:g} cm of range noise")
        for axes in (position, yaw):
            _draw_anchors(axes, plan)
        yaw.set_title("No yaw")
        if plan.errors is None:
            position.set_title("No position")
        else:
            _draw_map(figure, position, plan, 100 * plan.errors.position, "Position", "cm")
            if plan.has_yaw:
                _draw_map(figure, yaw, plan, np.degrees(plan.errors.yaw), "Yaw", "deg")
        handles, labels = position.get_legend_handles_labels()
        # An empty line keeps room for the legend; older Matplotlib cannot place one outside.
        figure.supxlabel(" ")
        figure.legend(handles, labels, loc="lower center", ncol=2, frameon=False, borderpad=0)


def _draw_map(figure: Figure, axes: Axes, plan: Plan, errors: Floats, name: str, unit: str) -> None:
    worst, spot = plan.worst(errors)
    axes.set_title(f"{name}: at worst {worst:.3g} {unit}")
    finite = errors[np.isfinite(errors)]
    if not len(finite):
        return
    top = min(float(finite.max()), _COLOUR_SPAN * float(np.median(finite)))
    area = plan.area
    image = axes.imshow(
        np.minimum(errors, top),
        cmap="viridis_r",
        origin="lower",
        extent=(area.x_min, area.x_max, area.y_min, area.y_max),
    )
    bar = axes.inset_axes((1.03, 0, 0.04, 1))
    extend = "max" if worst > top else "neither"
    figure.colorbar(image, cax=bar, label=f"Error ({unit})", extend=extend)
    # A ring, since the worst spot is often under an anchor.
    ring: Any = {"color": "red", "mfc": "none", "mew": 2, "ms": 16, "zorder": 4}
    axes.plot(spot.real, spot.imag, "o", label="Worst spot", **ring)


def _draw_anchors(axes: Axes, plan: Plan) -> None:
    x, y, _ = plan.layout.anchor_positions.T
    size = min(10, 90 / len(x) ** 0.5)
    axes.plot(x, y, "^", color="black", mec="white", mew=size / 10, ms=size, label="Anchor")
    if len(x) <= _MOST_LABELS:
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        for device, (*place, _) in plan.layout.anchors.items():
            axes.annotate(
                str(device), (place[0], place[1]), (9, 4), textcoords="offset points", bbox=box
            )
    area = plan.area
    left, right = min(area.x_min, x.min()), max(area.x_max, x.max())
    bottom, top = min(area.y_min, y.min()), max(area.y_max, y.max())
    margin = 0.09 * max(right - left, top - bottom)
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.xaxis.set_major_locator(MaxNLocator(3 if max(-left, right) > 1e4 else "auto"))
    axes.grid(False)
