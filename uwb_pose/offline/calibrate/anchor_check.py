"""Names an anchor that the ranges place somewhere other than the layout does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import Problem, UwbPoseError
from uwb_pose.models.range import predict
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.recording import medians
from uwb_pose.offline.terms import SLOPE, TAG_BEARING

# An anchor's antenna pattern passes for a shift, of up to 0.15 m on real devices.
_SUSPICIOUS = 0.25  # m
_OFFSET_PRIOR = 0.1  # m; how far anchors' offsets differ
_SHIFT_PRIOR = 1.0  # m
_SIGNIFICANT = 9.2  # chi-squared of the shift, at 99%
_MOST_RANGES = 1000


def check_anchors(regression: Regression, sites: int) -> list[Problem]:
    """However many the ranges are, each of their `sites` is one range's worth of evidence.

    Raises `UwbPoseError` where most anchors are off: then it is the reference's frame that is.
    """
    layout, found, readings = regression.layout, regression.found, regression.ranges.readings
    links, position, rotation, _ = regression.ranges.geometry(found)
    # The ranges less the bias that does not belong to an anchor.
    shared = replace(found, bias=found.bias * regression.terms.columns([SLOPE, TAG_BEARING]))
    error = regression.ranges.whole_errors(shared)
    ranges = (
        predict(links, position, rotation) + error - medians(links.tag_row, error)[links.tag_row]
    )
    tags, noise = position + rotation * links.tag, readings.noise()
    anchor_row, shifts = layout.anchor_row[readings.link], {}
    for anchor in np.unique(anchor_row).tolist():
        rows = np.flatnonzero(anchor_row == anchor)
        rows = rows[:: len(rows) // _MOST_RANGES + 1]
        shifts[anchor] = _shift(
            links.anchor[rows] - tags[rows], links.height2[rows], ranges[rows], noise, sites
        )

    usual, sure = np.median([(abs(shift), evidence) for shift, evidence in shifts.values()], axis=0)
    if usual > max(_SUSPICIOUS, noise) and sure > _SIGNIFICANT:
        raise UwbPoseError(
            f"the ranges place most anchors about {usual:.2f} m from where the layout does; "
            "check the layout, and that any reference poses are in its frame"
        )
    limit = max(_SUSPICIOUS, 2 * usual)
    problems = []
    for anchor, (shift, evidence) in shifts.items():
        if abs(shift) > limit and evidence > _SIGNIFICANT:
            x, y = layout.anchor_positions[anchor, :2] + (shift.real, shift.imag)
            cause = (
                f"anchor {layout.anchor_ids[anchor]} seems to stand {abs(shift):.2f} m from its "
                f"surveyed position, near [{x:.2f}, {y:.2f}]"
            )
            fix = "measure it again, check that nothing blocks it, and calibrate once more"
            problems.append(Problem("anchor_misplaced", cause, fix))
    return problems


def _shift(
    lines: Complexes, height2: Floats, ranges: Floats, noise: float, sites: int
) -> tuple[complex, float]:
    """Return the anchor's likeliest shift, and its square in sigmas."""

    def residuals(unknowns: Floats) -> Floats:
        x, y, offset = unknowns
        residual = (np.sqrt(np.abs(lines + complex(x, y)) ** 2 + height2) + offset - ranges) / noise
        # The soft L1 loss, on the ranges only: the priors stay Gaussian.
        robust = residual * np.sqrt(2 / (1 + np.sqrt(1 + residual**2)) * sites / len(ranges))
        return np.append(robust, unknowns / (_SHIFT_PRIOR, _SHIFT_PRIOR, _OFFSET_PRIOR))

    fit = optimize.least_squares(residuals, np.zeros(3))
    jacobian: Floats = np.asarray(fit.jac)
    shift, covariance = fit.x[:2], np.linalg.inv(jacobian.T @ jacobian)[:2, :2]
    return complex(*shift), float(shift @ np.linalg.solve(covariance, shift))
