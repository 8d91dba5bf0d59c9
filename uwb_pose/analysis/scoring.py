"""How far poses are from reference poses, and whether their covariance owns up to it."""

from dataclasses import dataclass

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory, wrap_angle

COVERAGE_BIN = 0.1  # s
# The 95th percentiles of chi-squared with one and with two degrees of freedom.
YAW_CHI2_95 = 3.841
POSITION_CHI2_95 = 5.991
# A wrong pose is farther off than this, and by more sigmas than it owns up to.
_WRONG_CM, _WRONG_DEG, _WRONG_SIGMAS = 50, 45, 4


@dataclass(frozen=True, eq=False)
class PoseErrors:
    """Estimate less truth, for each pose inside the truth's time span, as arrays of shape (n,)."""

    time: Floats  # s
    x: Floats  # m
    y: Floats  # m
    yaw: Floats  # rad; NaN where either path has none
    covariance: Floats | None  # (n, 3, 3), as the poses claim it
    span: tuple[float, float]  # s, the truth's first and last time

    @property
    def cm(self) -> Floats:
        """The position error's length."""
        return 100 * np.hypot(self.x, self.y)

    @property
    def has_yaw(self) -> bool:
        return bool(np.isfinite(self.yaw).all())

    @property
    def deg(self) -> Floats:
        """The yaw error, with its sign."""
        return np.degrees(self.yaw)


def compare(poses: Trajectory, truth: Trajectory, yaw_offset: float = 0.0) -> PoseErrors:
    """Interpolate the truth at each pose's time. `yaw_offset` is added to the true yaw."""
    if not len(poses) or not len(truth):
        raise UwbPoseError("there are no poses to compare; check both recordings")
    span = float(truth.time[0]), float(truth.time[-1])
    inside = (poses.time >= span[0]) & (poses.time <= span[1])
    if not inside.any():
        raise no_common_time(poses, truth)
    true = truth.at(poses.time[inside])
    return PoseErrors(
        true.time,
        poses.x[inside] - true.x,
        poses.y[inside] - true.y,
        wrap_angle(poses.yaw[inside] - true.yaw - yaw_offset),
        None if poses.covariance is None else poses.covariance[inside],
        span,
    )


def is_sampled(path: Trajectory, time: Floats) -> Mask:
    """Return where interpolating a path is safe: within its span, and not across a dropout."""
    gaps = np.diff(path.time)
    if not len(gaps):
        return np.zeros(len(time), dtype=bool)
    longest = max(0.5, 5 * float(np.median(gaps)))
    gap_at = gaps[path.time[1:-1].searchsorted(time)]
    sampled: Mask = (time >= path.time[0]) & (time <= path.time[-1]) & (gap_at <= longest)
    return sampled


def no_common_time(poses: Trajectory, reference: Trajectory) -> UwbPoseError:
    """Return the error for two paths that were not recorded together, or not by one clock."""
    ours, theirs = (f"{path.time[0]:.1f} to {path.time[-1]:.1f} s" for path in (poses, reference))
    return UwbPoseError(
        f"the poses ({ours}) and the reference ({theirs}) have too little time in common; "
        "if their clocks or time zones differ, give --time-offset auto"
    )


def score(errors: PoseErrors, cell: float = COVERAGE_BIN) -> dict[str, float]:
    """Return the figures of merit, in the units that their names give. `cell` is in seconds."""
    cm, deg = errors.cm, errors.deg
    start, end = errors.span
    bins_with_pose = np.unique((errors.time - start) // cell)
    figures = {
        "coverage": len(bins_with_pose) / ((end - start) // cell + 1),
        "longest_gap_s": np.diff(errors.time).max(initial=0),
        **_spread(cm, "cm"),
    }
    if errors.has_yaw:
        figures |= _spread(np.abs(deg), "deg")
        figures |= {"yaw_bias_deg": deg.mean(), "mean_deg_less_bias": abs(deg - deg.mean()).mean()}
    if errors.covariance is not None:
        figures |= _consistency(errors, errors.covariance)
    return {"poses": len(cm)} | {name: np.asarray(value).item() for name, value in figures.items()}


def _spread(size: Floats, unit: str) -> dict[str, float]:
    return {
        f"mean_{unit}": float(size.mean()),
        f"rms_{unit}": float(np.sqrt(np.mean(size**2))),
        f"p99_{unit}": float(np.percentile(size, 99)),
        f"max_{unit}": float(size.max()),
    }


def _consistency(errors: PoseErrors, covariance: Floats) -> dict[str, float]:
    xx, yy, xy = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
    x, y, determinant = errors.x, errors.y, xx * yy - xy**2
    # The Mahalanobis tests, multiplied through, so that a singular covariance just fails them.
    form, regular = yy * x**2 - 2 * xy * x * y + xx * y**2, determinant > 0
    owned = regular & (form <= _WRONG_SIGMAS**2 * determinant)
    figures = {
        "position_in_95": float(np.mean(regular & (form < POSITION_CHI2_95 * determinant))),
        "wrong": int(np.sum((errors.cm > _WRONG_CM) & ~owned)),
    }
    if errors.has_yaw:
        owned = errors.yaw**2 <= _WRONG_SIGMAS**2 * covariance[:, 2, 2]
        figures["yaw_in_95"] = float(np.mean(errors.yaw**2 <= YAW_CHI2_95 * covariance[:, 2, 2]))
        figures["wrong_yaw"] = int(np.sum((abs(errors.deg) > _WRONG_DEG) & ~owned))
    return figures
