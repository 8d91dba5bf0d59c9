"""What a layout allows, and what to change in it, before any hole is drilled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from uwb_pose.analysis.error_map import Area, ErrorMap, error_map, error_maps_without_each
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError, Problem
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links
from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.observability import require_observable

_NARROW = 0.1  # anchors whose width is below this share of their length are nearly collinear
_CLOSE_TAGS = 2.0  # sigmas; nearer than this, noise hides which tag is which
_SPACING_STEPS = 40
_SPACING_TOLERANCE = 0.002


@dataclass(frozen=True)
class PlanSettings:
    sigma: float = setting(0.05, "standard deviation of a range in m", least=1e-4, most=100)
    yaw_deg: float = setting(5.0, "the RMS yaw error you want, in degrees", least=1e-3, most=90)

    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True, eq=False)
class Plan:
    layout: Layout
    settings: PlanSettings
    area: Area
    spots: Complexes  # (rows, columns)
    problems: list[Problem]
    errors: ErrorMap | None = None  # None if the layout gives no pose at all
    # By anchor id: what is left without it, or the reason why no pose is.
    without: dict[int, ErrorMap | str] = field(default_factory=dict)
    needed_spacing: float | None = None  # m, for the wanted yaw everywhere; None if none will do

    @property
    def spacing(self) -> float:
        """The distance between the two tags that are farthest apart, in metres."""
        return _spacing(self.layout.links)

    def worst(self, errors: Floats) -> tuple[float, complex]:
        """Return the largest of a map's errors, and its spot."""
        index = errors.argmax()
        return float(errors.flat[index]), complex(self.spots.flat[index])


def plan(layout: Layout, settings: PlanSettings, area: Area | None = None) -> Plan:
    """Judge a layout over an area, which is the anchors' bounding box unless given."""
    links, anchors = layout.links, _planar(layout.anchor_positions)
    area = area or Area.around(anchors)
    spots = area.spots(layout.link_count)
    problems = [*_anchor_problems(anchors), *_tag_problems(layout, settings.sigma)]
    if _why_no_pose(links):
        return Plan(layout, settings, area, spots, problems)

    errors = error_map(links, settings.sigma, spots)
    typical = math.degrees(float(np.median(errors.yaw)))
    if typical > settings.yaw_deg:
        cause = (
            f"the tags are too close together for {settings.yaw_deg:g}° of yaw: "
            f"half of the room is worse than {typical:.3g}°"
        )
        problems.append(Problem("poor yaw", cause, "spread them, or add a tag or anchors"))

    maps = error_maps_without_each(links, settings.sigma, spots, len(anchors))
    without: dict[int, ErrorMap | str] = dict(zip(layout.anchor_ids.tolist(), maps, strict=True))
    # The bound is local, so it does not show when the other anchors lie on a line. That can only
    # be so for a corner of the triangle, which otherwise remains.
    for row in _wide_triangle(anchors):
        if reason := _why_no_pose(links.select(layout.anchor_row != row)):
            without[int(layout.anchor_ids[row])] = reason
    spacing = _needed_spacing(links, settings, spots, abs(Area.around(anchors).size))
    return Plan(layout, settings, area, spots, problems, errors, without, spacing)


def _needed_spacing(
    links: Links, settings: PlanSettings, spots: Complexes, longest: float
) -> float | None:
    """Scale the tags about their centre until the worst spot has the wanted yaw error."""
    centre, present = links.tag.mean(), _spacing(links)
    spacing = min(present, longest)
    for _ in range(_SPACING_STEPS):
        scaled = replace(links, tag=centre + (links.tag - centre) * spacing / present)
        excess = math.degrees(error_map(scaled, settings.sigma, spots).yaw.max()) / settings.yaw_deg
        if abs(excess - 1) < _SPACING_TOLERANCE:
            return spacing
        if excess > 1 and spacing == longest:
            break
        # The error falls as one over the spacing, while the robot is small against the room.
        spacing = min(spacing * excess, longest)
    return None


def _anchor_problems(anchors: Complexes) -> Iterator[Problem]:
    if len(np.unique(anchors)) < 3:
        cause = "the anchors stand in fewer than three places, so they are collinear"
        yield Problem("too few anchors", cause, "put up at least three, not on one line")
        return
    centred = anchors - anchors.mean()
    along = np.exp(0.5j * np.angle(np.sum(centred**2)))
    length, width = np.ptp((centred / along).real), np.ptp((centred / along).imag)
    if width < _NARROW * length:
        yield Problem(
            "collinear anchors",
            f"the anchors are collinear or nearly so ({length:.1f} m along a line, {width:.2f} m "
            "across it), so the robot can be taken for its mirror image, which the bound ignores",
            "move an anchor well off that line",
        )


def _tag_problems(layout: Layout, sigma: float) -> Iterator[Problem]:
    tags = _planar(layout.tag_positions)
    if len(tags) < 2:
        yield Problem("one tag", "one tag gives no yaw", "mount a second, far from the first")
        return
    first, second = np.triu_indices(len(tags), 1)
    gaps = np.abs(tags[first] - tags[second])
    if gaps.min() < _CLOSE_TAGS * sigma:
        one, other = (layout.tag_ids[rows[gaps.argmin()]] for rows in (first, second))
        yield Problem(
            "tags too close",
            f"tags {one} and {other} are too close together ({100 * gaps.min():.1f} cm apart in x "
            f"and y) to give a yaw with {100 * sigma:g} cm of noise",
            "mount them as far apart as the robot allows",
        )


def _why_no_pose(links: Links) -> str | None:
    try:
        require_observable(links)
    except NoPoseError as error:
        return error.reason
    return None


def _wide_triangle(points: Complexes) -> set[int]:
    first = np.abs(points - points.mean()).argmax()
    sides = points - points[first]
    second = np.abs(sides).argmax()
    return {int(first), int(second), int(np.abs((sides / sides[second]).imag).argmax())}


def _spacing(links: Links) -> float:
    tags = np.unique(links.tag)
    return float(np.abs(tags - tags[:, None]).max())


def _planar(positions: Floats) -> Complexes:
    return np.asarray(positions[:, 0] + 1j * positions[:, 1], dtype=complex)
