"""The warnings, advice and refusals of a fit: data that covers little, or an absurd result."""

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.calibrate.references import Samples
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.first_path import LEAST_ALIGNED, rolls, travel_axis
from uwb_pose.offline.problem import STEPS, BatchProblem, Free
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import FEW_READINGS
from uwb_pose.offline.terms import ANCHOR_BEARING, LINK_SLOPES, OFFSETS, SLOPE, TAG_BEARING, Terms
from uwb_pose.offline.unknowns import planar
from uwb_pose.pose import Trajectory

_SITE = 0.5  # m; poses closer together than this are at one place
ENOUGH_SITES = 4  # to tell a bias from a pose, all over a room
_NARROW = 0.3  # a path's spread across its narrowest way, as a share of the anchors'
CHECK_REFERENCE = (
    "check the layout, and that any reference poses are in its frame, in metres and on the "
    "ranges' clock"
)
_WORST_RESIDUAL = 3.0  # times the noise that the ranges show by themselves, in the median
_LARGEST_SLOPE = 0.2  # three times that of the worst radio that was recorded
_LARGEST_OFFSET = 5.0  # m
_SUSPICIOUS = 0.25  # m; an anchor's antenna pattern passes for a shift of up to 0.15 m
_OUTLIERS = 0.02  # the share of an anchor's ranges that may read short


class Coverage:
    """What a path has covered, which decides what may be fitted and what to record next."""

    def __init__(self, layout: Layout, path: Floats) -> None:
        places, self.sites = planar(path), 0
        while len(places) and self.sites < ENOUGH_SITES:
            places, self.sites = places[np.abs(places - places[0]) > _SITE], self.sites + 1
        yaw = np.sort(path[:, 2] % (2 * np.pi))
        self.heading_gap = float(np.diff(yaw, append=yaw[0] + 2 * np.pi).max())  # never faced
        robot, anchors = (
            np.linalg.eigvalsh(np.cov(points[:, :2].T, bias=True))[0]
            for points in (path, layout.anchor_positions)
        )
        self.is_narrow = bool(robot < _NARROW**2 * anchors)

    def supports(self, term: str) -> bool:
        """Held-out data cannot expose a term that merely fits the one place it all came from."""
        if term == LINK_SLOPES:  # a line fits any two places
            return self.sites >= 3
        if term in (SLOPE, ANCHOR_BEARING):
            return self.sites >= 2
        return term == OFFSETS or self.sites >= 2 or self.heading_gap < np.radians(200)

    def advice(self) -> list[str]:
        """Return what to record next."""
        advice = []
        if self.heading_gap > np.radians(100):
            advice.append(
                f"the robot never faced an arc of {np.degrees(self.heading_gap):.0f}°: drive full "
                "circles both ways, or park at six headings, 60° apart"
            )
        if self.sites < ENOUGH_SITES:
            places = "one place" if self.sites == 1 else f"{self.sites} places"
            advice.append(f"the data is from {places}: add more, towards each corner of the room")
        elif self.is_narrow:
            advice.append("the data covers a narrow strip: go nearer to the anchors on every side")
        return advice


def check_fit(regression: Regression, coverage: Coverage, *, referenced: bool) -> list[Problem]:
    typical = regression.scatter()
    if typical > _WORST_RESIDUAL * regression.ranges.readings.noise:
        raise UwbPoseError(
            f"no bias explains these ranges: they stay {typical:.2g} m off; {CHECK_REFERENCE}"
        )
    # From one place, or from a small drive with no reference, biases pass for poses.
    unproven = coverage.sites < 2 or (coverage.is_narrow and not referenced)
    cause = "this recording covers little, so positions may be no better than with no calibration"
    fix = "record nearer to every anchor; odometry, parked logs or truth help a drive alone"
    return check_anchors(regression) + [Problem("gain_unproven", cause, fix)] * unproven


def require_plausible(calibration: Calibration) -> None:
    for (tag, anchor), bias in calibration.links.items():
        if abs(bias.slope) > _LARGEST_SLOPE or abs(bias.offset) > _LARGEST_OFFSET:
            raise UwbPoseError(
                f"tag {tag} to anchor {anchor} would get an offset of {bias.offset:.2f} m and a "
                f"slope of {bias.slope:.0%}, as no radio has; {CHECK_REFERENCE}"
            )
    for tag, harmonics in calibration.tag_harmonics.items():
        if (size := abs(harmonics[0])) > _SUSPICIOUS:  # the first one acts as a shift
            raise UwbPoseError(
                f"tag {tag} seems to sit {size:.2f} m from its place; {CHECK_REFERENCE}"
            )


def check_travel(samples: Samples) -> list[Problem]:
    """Say why the direction of travel cannot give the yaw, if it cannot."""
    path = Trajectory(samples.knots, *samples.path.T[:3])
    if rolls(path):
        return []
    fix = "the robot seems to move sideways; if it does, say so with --sideways"
    if abs(axis := travel_axis(path)) > LEAST_ALIGNED:
        fix = (
            f"the robot drives {np.angle(axis, deg=True) / 2:.0f}° off its x axis; check that the "
            "tags' x in the layout points forward, or give --sideways"
        )
    return [Problem("yaw_offset_unknown", "a constant yaw offset may remain", fix)]


def check_anchors(regression: Regression) -> list[Problem]:
    """Hold the path, and name an anchor that the ranges then place elsewhere than the layout does.

    Raises `UwbPoseError` where most anchors are off: then it is the reference's frame that is.
    """
    layout, samples = regression.layout, regression.samples
    readings = samples.recording.thinned(FEW_READINGS).readings
    terms = Terms(layout, readings, (OFFSETS, TAG_BEARING))
    ranges = RangeFactors(layout, readings, samples.knots, terms)
    problem, heard = BatchProblem(ranges, regression.unknowns.path), np.unique(ranges.anchor)
    free = Free(path=False, anchors=parameters.MISPLACED * np.array([1, 1, 0]))
    places, root = problem.solve(free, STEPS // 2).anchors[heard, :2], problem.anchor_root()[heard]
    shift = places - layout.anchor_positions[heard, :2]
    weighted = np.linalg.solve(root @ root.swapaxes(1, 2), shift[..., None])[..., 0]
    size, sure = np.hypot(*shift.T), np.sum(shift * weighted, axis=1) > parameters.SHORT_TAIL**2
    if (usual := np.median(size)) > max(_SUSPICIOUS, readings.noise) and sure.mean() >= 0.5:
        raise UwbPoseError(
            f"the ranges place most anchors about {usual:.2f} m from where the layout does; "
            "check the layout, and that any reference poses are in its frame"
        )
    off = (size > max(_SUSPICIOUS, 2 * usual)) & sure
    # An anchor that is mostly blocked seems farther off, but from there its clear ranges are short.
    short = problem.whole_errors() < -parameters.SIGNIFICANT * readings.noise
    off &= (np.bincount(ranges.anchor, short - _OUTLIERS) < 0)[heard]
    ids = layout.anchor_ids[heard[off]]
    return [
        Problem(
            "anchor_misplaced",
            f"anchor {anchor} seems to stand {metres:.2f} m from its surveyed position, "
            f"near [{x:.2f}, {y:.2f}]",
            f"measure it again or run 'survey --refit {anchor}', and calibrate once more",
        )
        for anchor, metres, (x, y) in zip(ids, size[off], places[off], strict=True)
    ]
