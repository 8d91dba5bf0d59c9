"""The picture of a plan: maps of the least position and yaw error."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from uwb_pose.analysis.figure import drawing
from uwb_pose.analysis.planning import Plan
from uwb_pose.arrays import Floats

_MOST_LABELS = 40
_WIDE = 2.0  # a room of this aspect or more gets its maps one above the other
_COLOUR_SPAN = 4.0  # medians; one blind spot must not wash out the rest of the map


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
