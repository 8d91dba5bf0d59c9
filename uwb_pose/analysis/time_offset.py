"""The offset between the clocks of two recordings of one drive."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from uwb_pose.analysis.scoring import is_sampled
from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.pose import Trajectory

_STEP = 0.02  # s
_MOST_STEPS = 500_000
_WORST_RESIDUAL = 0.1  # of the paths' variance
_AMBIGUOUS = 1.25  # an offset whose residual is within this factor of the best fits as well
_VAGUEST = 2.0  # s, the widest range of offsets that may fit
_SAME_CLOCK = 2.0  # s


def estimate_time_offset(poses: Trajectory, reference: Trajectory, *, same_frame: bool) -> float:
    """Return the seconds to add to the reference's times. It may be hours, or decades.

    Unless the two are in the `same_frame`, each offset is judged after the best rigid fit.
    """
    step = max(_STEP, max(np.ptp(poses.time), np.ptp(reference.time)) / _MOST_STEPS)
    (ours, our_mask), (theirs, their_mask) = _resample(poses, step), _resample(reference, step)
    # Small numbers, or coordinates such as UTM would drown the sums.
    centre = theirs.mean()
    ours, theirs = ours - (centre if same_frame else ours.mean()), theirs - centre
    residual = _residual(ours, our_mask, theirs, their_mask, same_frame)
    lags = np.arange(1 - len(theirs), len(ours))
    offsets = poses.time[0] - reference.time[0] + step * lags
    best = _choose(residual, offsets)
    # A squared error is a parabola near its least, which places that between two steps.
    before, here, after = residual[best - 1 : best + 2]
    return float(offsets[best] + step * (before - after) / (2 * (before - 2 * here + after)))


def _resample(path: Trajectory, step: float) -> tuple[Complexes, Mask]:
    time = path.time[0] + step * np.arange(np.ptp(path.time) // step + 1)
    # One wild pose would outweigh the rest in a sum of squares.
    x, y = (ndimage.median_filter(values, 5, mode="nearest") for values in (path.x, path.y))
    return np.interp(time, path.time, x + 1j * y), is_sampled(path, time)


def _residual(a: Complexes, in_a: Mask, b: Complexes, in_b: Mask, same_frame: bool) -> Floats:
    """Return, for every lag, the squared distance between the paths over their variance."""
    lags = len(a) + len(b) - 1
    size = fft.next_fast_len(lags)

    def total(of_a: ArrayLike, of_b: ArrayLike) -> Complexes:
        """Correlate the two. `scipy.signal` would too, but takes a second to import."""
        masked = np.where(in_a, of_a, 0j), np.where(in_b, of_b, 0j)[::-1].conj()
        return np.asarray(fft.ifft(fft.fft(masked[0], size) * fft.fft(masked[1], size))[:lags])

    count = np.maximum(total(1.0, 1.0).real, 1)
    sum_a, sum_b, product = total(a, 1.0), total(1.0, b).conj(), total(a, b)
    squares = (total(abs(a) ** 2, 1.0) + total(1.0, abs(b) ** 2)).real
    variance = squares - (abs(sum_a) ** 2 + abs(sum_b) ** 2) / count
    if same_frame:
        distance = squares - 2 * product.real
    else:
        distance = variance - 2 * abs(product - sum_a * sum_b.conj() / count)
    usable = (count > max(min(in_a.sum(), in_b.sum()) / 2, 10)) & (variance > 1e-4 * count)
    return np.where(usable, np.maximum(distance, 0) / np.maximum(variance, 1e-12), np.inf)


def _choose(residual: Floats, offsets: Floats) -> int:
    if not residual.min() < _WORST_RESIDUAL:
        raise _unknown("the paths match at no offset, or the robot hardly moves")
    # On a path without noise, the true offset may fall between two steps and lose to a later lap.
    least = int(residual.argmin())
    slack = np.nan_to_num(residual[max(least - 1, 0) : least + 2], posinf=0).max() - residual[least]
    labels, _ = ndimage.label(residual <= _AMBIGUOUS * residual[least] + slack + 1e-9)
    valleys = [valley for (valley,) in ndimage.find_objects(labels)]
    if len(valleys) > 1:
        valleys = [valley for valley in valleys if abs(offsets[valley]).min() < _SAME_CLOCK]
    if len(valleys) != 1 or np.ptp(offsets[valleys[0]]) > _VAGUEST:
        raise _unknown("the drive is so even or repetitive that many offsets fit")
    best: int = valleys[0].start + int(residual[valleys[0]].argmin())
    if not np.isfinite(residual[best - 1 : best + 2]).all():
        raise _unknown("the recordings overlap by less than half")
    return best


def _unknown(cause: str) -> UwbPoseError:
    return UwbPoseError(f"cannot estimate the time offset: {cause}; give it in seconds")
