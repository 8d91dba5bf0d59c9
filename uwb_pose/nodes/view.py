"""Fits rviz2's view to the room."""

import math
from typing import Any

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.nodes.frames import Frames

_HALF_FIELD = math.tan(math.radians(22.5))  # rviz2's camera sees 45° from top to bottom
_ASPECT = 1.3  # width over height of what the panels leave of the window
_MARGIN = 1.2  # for the labels, and a robot that leaves the anchors' hull a little
_LEAST_SPAN = 4.0  # m
_MOST_CELLS = 100  # along the grid; a larger room gets cells ten times the size


def anchor_points(frames: Frames) -> Floats:
    """Return their positions in the map, (M, 3)."""
    return np.array([(at.real, at.imag, z) for at, z in frames.anchors_in_map().values()])


def middle_and_span(anchors: Floats) -> tuple[Floats, float]:
    """Return the middle of the room, (3,), and the length of its longer side."""
    low, high = anchors.min(axis=0), anchors.max(axis=0)
    return (low + high) / 2, max(float((high - low)[:2].max()), _LEAST_SPAN)


def fit_view(config: dict[str, Any], frames: Frames) -> None:
    """Set the frame, the grid and the camera of a loaded .rviz file."""
    view, anchors, layout = config["Visualization Manager"], anchor_points(frames), frames.layout
    middle, span = middle_and_span(anchors)
    middle[2] = layout.base_height
    view["Global Options"]["Fixed Frame"] = frames.map

    cell = 10.0 ** max(math.ceil(math.log10(span / _MOST_CELLS)), 0)
    grid = next(display for display in view["Displays"] if display["Name"] == "Grid")
    grid["Cell Size"], grid["Plane Cell Count"] = cell, 2 * math.ceil(span / 2 / cell) + 2
    grid["Offset"] = _vector(np.round(middle / cell) * cell * [1, 1, 0])

    camera = view["Views"]["Current"]
    floor = anchors * [1, 1, 0] + [0, 0, layout.base_height]
    around = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]) * _LEAST_SPAN / 2
    shown = np.vstack([anchors - middle, floor - middle, around])
    camera["Focal Point"] = _vector(middle)
    camera["Distance"] = _distance(shown, camera["Yaw"], camera["Pitch"])


def _distance(points: Floats, yaw: float, pitch: float) -> float:
    """Return from how far a camera that looks at the origin sees every point."""
    back = np.array([math.cos(yaw), math.sin(yaw), math.tan(pitch)]) * math.cos(pitch)
    right = np.array([-math.sin(yaw), math.cos(yaw), 0])
    aside = np.maximum(abs(points @ right) / _ASPECT, abs(points @ np.cross(back, right)))
    return float((points @ back + _MARGIN * aside / _HALF_FIELD).max())


def _vector(point: Floats) -> dict[str, float]:
    return dict(zip("XYZ", point.tolist(), strict=True))
