"""What a layout allows, and what to change in it, before any hole is drilled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from uwb_pose.analysis.error_map import Area, ErrorMap, Kit, error_map, error_maps_without_each
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError, Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links
from uwb_pose.radios.linktrack.protocol import NEAREST
from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.observability import require_anchors, require_two_tags

_SPACING_STEPS = 40
_SPACING_TOLERANCE = 0.002
_NARROW = 0.1  # anchors whose width is below this share of their length are nearly collinear
_CLOSE_TAGS = 2.0  # sigmas; nearer than this, noise hides which tag is which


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


def anchor_problems(anchors: Complexes) -> Iterator[Problem]:
    if len(np.unique(anchors)) < 3:
        cause = "the anchors stand in fewer than three places, so they are collinear"
        yield Problem("too few anchors", cause, "put up at least three, not on one line")
        return
    length, width = _extent(anchors)
    if width < _NARROW * length:
        yield Problem(
            "collinear anchors",
            f"the anchors are collinear or nearly so ({length:.1f} m along a line, {width:.2f} m "
            "across it), so the robot can be taken for its mirror image, which the bound ignores",
            "move an anchor well off that line",
        )


def nearest_problems(anchors: Complexes, spots: Complexes) -> Iterator[Problem]:
    places = spots.ravel()
    length, width = _extent(anchors[np.abs(anchors - places[:, None]).argsort()[:, :NEAREST]])
    if (in_line := width < _NARROW * length).any():
        spot = places[in_line.argmax()]
        yield Problem(
            "collinear nearest four",
            f"in {in_line.mean():.0%} of the area, as at {spot.real:.1f}, {spot.imag:.1f}, the "
            "nearest four anchors are collinear, so the robot can be taken for its mirror image",
            "use Node_Frame3 on each tag, or put the anchors on opposite walls in turn",
        )


def tag_problems(layout: Layout, sigma: float, odometry: bool) -> Iterator[Problem]:
    tags = planar(layout.tag_positions)
    if len(tags) < 2:
        if not odometry:
            fix = "use wheel odometry (see --odometry), or mount a second tag far from the first"
            yield Problem("one tag", "one tag alone gives a position and no heading", fix)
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


def planar(positions: Floats) -> Complexes:
    return np.asarray(positions[:, 0] + 1j * positions[:, 1], dtype=complex)


def _extent(anchors: Complexes) -> tuple[Floats, Floats]:
    """Return the length and the width of each set of anchors, which is the last axis."""
    centred = anchors - anchors.mean(axis=-1, keepdims=True)
    local = centred / np.exp(0.5j * np.angle(np.sum(centred**2, axis=-1, keepdims=True)))
    return np.ptp(local.real, axis=-1), np.ptp(local.imag, axis=-1)
