"""Whether to believe a survey, and what would make it better."""

from collections.abc import Sequence

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.points import Groups
from uwb_pose.offline.problem import BatchProblem
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.survey.first_guess import HOW_TO_DRIVE, ONE_LINE
from uwb_pose.offline.survey.known import LEAST_MOVE
from uwb_pose.offline.unknowns import places_of, planar
from uwb_pose.pose import Trajectory

_WORST_SIGMA = 0.5  # m, or the ranges' own noise if that is more
_LEAST_FITTING, _MOST_SHORT = 0.05, 0.15  # shares of an anchor's ranges


def require_placed(
    layout: Layout, recording: Recording, placed: Mask, wanted: Mask, named: Sequence[int]
) -> None:
    rows = np.arange(len(placed))
    missing = ~placed & (wanted | np.isin(rows, named))
    if (silent := missing & ~np.isin(rows, layout.anchor_row[recording.readings.link])).any():
        raise UwbPoseError(
            f"no range came from {names(layout, silent)}; check the id, drive nearer, or take it "
            "out of the layout"
        )
    _require_seen(layout, missing)


def _require_seen(layout: Layout, missing: Mask) -> None:
    if missing.any():
        raise UwbPoseError(
            f"the drive hears {names(layout, missing)} too briefly, or only along one line; "
            "drive loops there too"
        )


def require_fit(problem: BatchProblem, covariance: Floats, wanted: Mask) -> None:
    """Refuse a solution that does not explain the ranges, or that others would explain as well."""
    ranges, found = problem.ranges, problem.unknowns
    if not Groups(planar(found.anchors[np.unique(ranges.anchor)])).is_wide(ranges.readings.noise):
        raise UwbPoseError(ONE_LINE)
    require_fixed(problem, covariance, wanted)
    if (unfit := unexplained(problem)).any():
        raise UwbPoseError(
            f"no place explains the ranges of {names(ranges.layout, unfit)}; check the heights and "
            "the tags' places, clear the line of sight, and move no anchor during the drive"
        )
    if not found.has_usual_sensors():
        raise UwbPoseError(
            "the odometry or the gyro contradicts the ranges; check its units, signs and clock, "
            "or leave it out"
        )


def require_fixed(problem: BatchProblem, covariance: Floats, wanted: Mask) -> None:
    """Refuse a drive that leaves the side or the place of a `wanted` anchor open."""
    ranges, sigma = problem.ranges, worst_sigma(covariance)
    layout, noise = ranges.layout, ranges.readings.noise
    wide = Groups(ranges.geometry(problem.unknowns)[1], ranges.anchor, len(wanted)).is_wide(noise)
    if wanted.any() and not wide.any():
        raise UwbPoseError(ONE_LINE)
    _require_seen(layout, wanted & ~wide)
    if (vague := wanted & (sigma > max(_WORST_SIGMA, noise))).any():
        raise UwbPoseError(
            f"the drive fixes {names(layout, vague)} only to {sigma[vague].max():.2f} m; "
            + HOW_TO_DRIVE
        )


def unexplained(problem: BatchProblem) -> Mask:
    """Say which anchors' ranges do not fit. Long ones may be blocked, but none can be short."""
    ranges, error = problem.ranges, problem.whole_errors()
    layout, noise = ranges.layout, ranges.readings.noise
    own = parameters.WIDE * parameters.DEVICE_OFFSET  # a large offset may have passed for NLOS
    fitting, short, count = (
        np.bincount(ranges.anchor, it, len(layout.anchor_ids))
        for it in (np.abs(error) < 2 * noise + own, error < -parameters.SIGNIFICANT * noise, None)
    )
    # One spell of NLOS may lead the path astray, and the anchors not.
    spell = len(layout.tag_ids) / (parameters.NLOS_CHANGE_RATE * ranges.readings.period)
    seldom: Mask = fitting < _LEAST_FITTING * (count - spell)
    return seldom | (short > _MOST_SHORT * count + spell)


def worst_sigma(covariance: Floats) -> Floats:
    """Return each anchor's standard deviation along its ellipse's long axis."""
    sigma: Floats = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance)[:, 1], 0))
    return sigma


def advice(
    layout: Layout, path: Trajectory, covariance: Floats, placed: Mask, *, measured: bool
) -> list[str]:
    """Return what would help most, first."""
    places, ids = places_of(layout)[placed], layout.anchor_ids[placed]
    sigma = worst_sigma(covariance)[placed]
    if not measured:
        apart = np.abs(places - places[:, None])
        first, second = ids[list(np.unravel_index(apart.argmax(), apart.shape))]
        return [
            f"tape a long distance, as from anchor {first} to {second}, and give it with "
            "--distance: the scale is the largest error"
        ]
    if sigma.max() < LEAST_MOVE / 2:  # a better drive is not worth its time
        return []
    worst = int(sigma.argmax())
    nearest = np.abs(path.x + 1j * path.y - places[worst]).min()
    return [
        f"drive around anchor {ids[worst]}, which the robot passed {nearest:.1f} m away, "
        "or tape more distances, the longer the better"
    ]


def names(layout: Layout, anchors: Mask, most: int = 6) -> str:
    ids = [str(anchor) for anchor in layout.anchor_ids[anchors]]
    return f"anchor{'s' * (len(ids) > 1)} {', '.join(ids[:most])}{', ...' * (len(ids) > most)}"
