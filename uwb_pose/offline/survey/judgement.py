"""Whether to believe a survey, and what would make it better."""

from collections.abc import Sequence

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.points import width
from uwb_pose.offline.range_factors import RangeFactors
from uwb_pose.offline.recording import Recording
from uwb_pose.offline.survey.first_guess import HOW_TO_DRIVE, ONE_LINE
from uwb_pose.offline.survey.room import Room
from uwb_pose.offline.unknowns import Unknowns, places_of
from uwb_pose.pose import Trajectory

_WORST_SIGMA = 0.5  # m, or the ranges' own noise if that is more
_LEAST_FITTING, _MOST_SHORT = 0.05, 0.15  # shares of an anchor's ranges
_SPELL = 4.0  # s for which one NLOS period may lead the path astray, and the anchors not
_WEAK = 0.15  # m of sigma, above which a better drive is worth its time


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


def require_fit(layout: Layout, room: Room, covariance: Floats, wanted: Mask) -> None:
    """Refuse a solution that does not explain the ranges, or that others would explain as well."""
    ranges, noise = room.ranges, room.noise
    places = room.anchors[np.unique(layout.anchor_row[ranges.readings.link])]
    if not width(np.zeros(len(places), dtype=np.int64), places, 1, noise).any():
        raise UwbPoseError(ONE_LINE)
    require_fixed(ranges, room.found, covariance, wanted, noise)
    if (unfit := unexplained(ranges, room.found, noise)).any():
        raise UwbPoseError(
            f"no place explains the ranges of {names(layout, unfit)}; check the heights and "
            "the tags' places, clear the line of sight, and move no anchor during the drive"
        )
    if not room.found.has_usual_sensors():
        raise UwbPoseError(
            "the odometry or the gyro contradicts the ranges; check its units, signs and clock, "
            "or leave it out"
        )


def require_fixed(
    ranges: RangeFactors, found: Unknowns, covariance: Floats, wanted: Mask, noise: float
) -> None:
    """Refuse a drive that leaves the side or the place of a `wanted` anchor open."""
    layout, sigma = ranges.layout, worst_sigma(covariance)
    anchor = layout.anchor_row[ranges.readings.link]
    wide = width(anchor, ranges.geometry(found)[1], len(wanted), noise) > 0
    if wanted.any() and not wide.any():
        raise UwbPoseError(ONE_LINE)
    _require_seen(layout, wanted & ~wide)
    if (vague := wanted & (sigma > max(_WORST_SIGMA, noise))).any():
        raise UwbPoseError(
            f"the drive fixes {names(layout, vague)} only to {sigma[vague].max():.2f} m; "
            + HOW_TO_DRIVE
        )


def unexplained(ranges: RangeFactors, found: Unknowns, noise: float) -> Mask:
    """Say which anchors' ranges do not fit. Long ones may be blocked, but none can be short."""
    layout, error = ranges.layout, ranges.whole_errors(found)
    own = parameters.WIDE * parameters.DEVICE_OFFSET  # a large offset may have passed for NLOS
    fitting, short, count = (
        np.bincount(layout.anchor_row[ranges.readings.link], it, len(layout.anchor_ids))
        for it in (np.abs(error) < 2 * noise + own, error < -4 * noise, None)
    )
    spell = _SPELL / ranges.readings.period() * len(layout.tag_ids)
    unfit: Mask = (fitting < _LEAST_FITTING * (count - spell)) | (
        short > _MOST_SHORT * count + spell
    )
    return unfit


def worst_sigma(covariance: Floats) -> Floats:
    """Return each anchor's standard deviation along its ellipse's long axis."""
    sigma: Floats = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance)[:, 1], 0))
    return sigma


def advice(
    layout: Layout, path: Trajectory, covariance: Floats, placed: Mask, *, measured: bool
) -> list[str]:
    """Return what would help most, first."""
    places, ids, sigma = (
        places_of(layout)[placed],
        layout.anchor_ids[placed],
        worst_sigma(covariance),
    )
    if not measured:
        apart = np.abs(places - places[:, None])
        first, second = ids[list(np.unravel_index(apart.argmax(), apart.shape))]
        return [
            f"tape a long distance, as from anchor {first} to {second}, and give it with "
            "--distance: the scale is the largest error"
        ]
    if sigma.max() < _WEAK:
        return []
    worst = int(sigma[placed].argmax())
    nearest = np.abs(path.x + 1j * path.y - places[worst]).min()
    return [
        f"drive around anchor {ids[worst]}, which the robot passed {nearest:.1f} m away, "
        "or tape more distances, the longer the better"
    ]


def names(layout: Layout, anchors: Mask, most: int = 6) -> str:
    ids = [str(anchor) for anchor in layout.anchor_ids[anchors]]
    return f"anchor{'s' * (len(ids) > 1)} {', '.join(ids[:most])}{', ...' * (len(ids) > most)}"
