"""What a layout allows, and what to change in it, before any hole is drilled."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from uwb_pose.analysis.error_map import Area, ErrorMap, Kit, error_map, error_maps_without_each
from uwb_pose.analysis.plan_warnings import anchor_problems, nearest_problems, planar, tag_problems
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError, Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links
from uwb_pose.radios.linktrack.protocol import NEAREST
from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.observability import require_anchors, require_two_tags

_SPACING_STEPS = 40
_SPACING_TOLERANCE = 0.002


@dataclass(frozen=True)
class PlanSettings:
    sigma: float = setting(0.05, "standard deviation of a range in m", least=1e-4, most=100)
    yaw_deg: float = setting(5.0, "the RMS yaw error you want, in degrees", least=1e-3, most=90)
    odometry: bool = setting(False, "the robot has wheel odometry, so one tag gives a heading")
    drift_deg: float = setting(
        1.0, "the error of the odometry's heading after one metre, in degrees", least=1e-3, most=90
    )
    nearest_four: bool = setting(
        False, "each tag reports only its nearest four anchors, as with Node_Frame4"
    )

    def __post_init__(self) -> None:
        validate(self)

    @property
    def kit(self) -> Kit:
        return Kit(self.nearest_four, math.radians(self.drift_deg) if self.odometry else None)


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

    @property
    def has_yaw(self) -> bool:
        return _has_yaw(self.layout, self.settings)

    def worst(self, errors: Floats) -> tuple[float, complex]:
        """Return the largest of a map's errors, and its spot."""
        index = errors.argmax()
        return float(errors.flat[index]), complex(self.spots.flat[index])


def plan(layout: Layout, settings: PlanSettings, area: Area | None = None) -> Plan:
    """Judge a layout over an area, which is the anchors' bounding box unless given."""
    if settings.nearest_four and layout.swap_roles:
        raise UwbPoseError(
            "with swap_roles, Node_Frame4 carries every range of up to four devices on the robot; "
            "leave out --nearest-four"
        )
    links, anchors, kit = layout.links, planar(layout.anchor_positions), settings.kit
    area = area or Area.around(anchors)
    spots = area.spots(layout.link_count)
    problems = [*anchor_problems(anchors), *tag_problems(layout, settings.sigma, settings.odometry)]
    if _why_no_pose(links):
        return Plan(layout, settings, area, spots, problems)

    if settings.nearest_four and len(anchors) > NEAREST:
        problems += nearest_problems(anchors, spots)
    errors = error_map(links, settings.sigma, spots, kit)
    typical = math.degrees(float(np.median(errors.yaw)))
    if typical > settings.yaw_deg and _has_yaw(layout, settings):
        what = (
            "the odometry drifts too much"
            if settings.odometry
            else "the tags are too close together"
        )
        cause = (
            f"{what} for {settings.yaw_deg:g}° of yaw: "
            f"half of the room is worse than {typical:.3g}°"
        )
        problems.append(Problem("poor yaw", cause, "add a tag or anchors, or spread the tags"))

    maps = error_maps_without_each(links, settings.sigma, spots, kit)
    without: dict[int, ErrorMap | str] = dict(zip(layout.anchor_ids.tolist(), maps, strict=True))
    # The bound is local, so it does not show when the other anchors lie on a line. That can only
    # be so for a corner of the triangle, which otherwise remains.
    for row in _wide_triangle(anchors):
        if reason := _why_no_pose(links.select(layout.anchor_row != row)):
            without[int(layout.anchor_ids[row])] = reason
    spacing = None
    if len(layout.tags) > 1 and not settings.odometry:
        spacing = _needed_spacing(links, settings, spots, abs(Area.around(anchors).size))
    return Plan(layout, settings, area, spots, problems, errors, without, spacing)


def _has_yaw(layout: Layout, settings: PlanSettings) -> bool:
    return settings.odometry or len(layout.tags) > 1


def _needed_spacing(
    links: Links, settings: PlanSettings, spots: Complexes, longest: float
) -> float | None:
    """Scale the tags about their centre until the worst spot has the wanted yaw error."""
    centre, present = links.tag.mean(), _spacing(links)
    spacing = min(present, longest)
    for _ in range(_SPACING_STEPS):
        scaled = replace(links, tag=centre + (links.tag - centre) * spacing / present)
        errors = error_map(scaled, settings.sigma, spots, settings.kit)
        excess = math.degrees(errors.yaw.max()) / settings.yaw_deg
        if abs(excess - 1) < _SPACING_TOLERANCE:
            return spacing
        if excess > 1 and spacing == longest:
            break
        # The error falls as one over the spacing, while the robot is small against the room.
        spacing = min(spacing * excess, longest)
    return None


def _why_no_pose(links: Links) -> str | None:
    try:
        if links.tag_row.any():
            require_two_tags(links)
        require_anchors(links)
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
