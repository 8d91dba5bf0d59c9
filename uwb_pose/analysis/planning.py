"""What a layout allows, and what to change in it, before any hole is drilled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from uwb_pose.analysis.error_map import ErrorMap, PlanSettings, error_maps
from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError, Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links
from uwb_pose.radios.linktrack.protocol import NEAREST
from uwb_pose.snapshot.observability import require_anchors, require_two_tags

_SPACING_STEPS = 40
_SPACING_TOLERANCE = 0.002
_NARROW = 0.1  # anchors whose width is below this share of their length are nearly collinear
_CLOSE_TAGS = 2.0  # sigmas; nearer than this, noise hides which tag is which
_MOST_SPOTS, _FEWEST_SPOTS = 2500, 25
_WORK = 400_000  # spots times links; a layout of very many links gets a coarser map
_LARGEST_COORDINATE = 1e9  # m


@dataclass(frozen=True)
class Area:
    """A rectangle of the floor, in the layout's frame, in metres."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float

    def __post_init__(self) -> None:
        sides = ((self.x_min, self.x_max), (self.y_min, self.y_max))
        if not all(-_LARGEST_COORDINATE < low < high < _LARGEST_COORDINATE for low, high in sides):
            raise UwbPoseError(
                "the area is no rectangle of a room; give the least x and y, then the greatest"
            )

    @classmethod
    def around(cls, points: Complexes) -> Area:
        """Return the bounding box, widened to a metre where it is narrower."""
        corners = np.column_stack([points.real, points.imag])
        margin = np.maximum(1 - np.ptp(corners, axis=0), 0) / 2
        return cls(
            *(corners.min(axis=0) - margin).tolist(), *(corners.max(axis=0) + margin).tolist()
        )

    @property
    def size(self) -> complex:
        return complex(self.x_max - self.x_min, self.y_max - self.y_min)

    def spots(self, link_count: int) -> Complexes:
        """Return the centres of a grid of nearly square cells, of shape (rows, columns)."""
        count = min(max(_WORK // link_count, _FEWEST_SPOTS), _MOST_SPOTS)
        columns = round(min(max(math.sqrt(count * self.size.real / self.size.imag), 5), count / 5))
        x, y = ((np.arange(cells) + 0.5) / cells for cells in (columns, count // columns))
        grid = self.x_min + self.size.real * x + 1j * (self.y_min + self.size.imag * y[:, None])
        return np.asarray(grid, dtype=complex)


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
        return self.settings.odometry or len(self.layout.tags) > 1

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
    links, anchors = layout.links, _planar(layout.anchor_positions)
    area = area or Area.around(anchors)
    spots = area.spots(layout.link_count)
    problems = [*_anchor_problems(anchors), *_tag_problems(layout, settings)]
    bare = Plan(layout, settings, area, spots, problems)
    if _why_no_pose(links):
        return bare

    if settings.nearest_four and len(anchors) > NEAREST:
        problems += _nearest_problems(anchors, spots)
    (errors,) = error_maps(links, settings, spots)
    typical = math.degrees(float(np.median(errors.yaw)))
    if typical > settings.yaw_deg and bare.has_yaw:
        what = "odometry drifts too much" if settings.odometry else "tags are too close together"
        cause = f"the {what} for {settings.yaw_deg:g}° of yaw: "
        cause += f"half of the room is worse than {typical:.3g}°"
        problems.append(Problem("poor yaw", cause, "add a tag or anchors, or spread the tags"))

    maps = error_maps(links, settings, spots, without_each=True)
    without: dict[int, ErrorMap | str] = dict(zip(layout.anchor_ids.tolist(), maps, strict=True))
    # The bound is local, so it does not show when the other anchors lie on a line. That can only
    # be so for a corner of the triangle, which otherwise remains.
    for row in _wide_triangle(anchors):
        if reason := _why_no_pose(links.select(layout.anchor_row != row)):
            without[int(layout.anchor_ids[row])] = reason
    spacing = None
    if len(layout.tags) > 1 and not settings.odometry:
        spacing = _needed_spacing(links, settings, spots, abs(Area.around(anchors).size))
    return replace(bare, errors=errors, without=without, needed_spacing=spacing)


def _needed_spacing(
    links: Links, settings: PlanSettings, spots: Complexes, longest: float
) -> float | None:
    """Scale the tags about their centre until the worst spot has the wanted yaw error."""
    centre, present = links.tag.mean(), _spacing(links)
    spacing = min(present, longest)
    for _ in range(_SPACING_STEPS):
        scaled = replace(links, tag=centre + (links.tag - centre) * spacing / present)
        (errors,) = error_maps(scaled, settings, spots)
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


def _anchor_problems(anchors: Complexes) -> Iterator[Problem]:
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


def _nearest_problems(anchors: Complexes, spots: Complexes) -> Iterator[Problem]:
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


def _tag_problems(layout: Layout, settings: PlanSettings) -> Iterator[Problem]:
    tags, sigma = _planar(layout.tag_positions), settings.sigma
    if len(tags) < 2:
        if not settings.odometry:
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


def _planar(positions: Floats) -> Complexes:
    return np.asarray(positions[:, 0] + 1j * positions[:, 1], dtype=complex)


def _extent(anchors: Complexes) -> tuple[Floats, Floats]:
    """Return the length and the width of each set of anchors, which is the last axis."""
    centred = anchors - anchors.mean(axis=-1, keepdims=True)
    local = centred / np.exp(0.5j * np.angle(np.sum(centred**2, axis=-1, keepdims=True)))
    return np.ptp(local.real, axis=-1), np.ptp(local.imag, axis=-1)
