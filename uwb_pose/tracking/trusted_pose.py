"""The default pose: GN-ULS on one batch, from the ranges that the tracker trusts."""

import cmath
from contextlib import suppress

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.batch import Batch
from uwb_pose.errors import NoPoseError
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.linear_form import LinearForm
from uwb_pose.models.range import Links
from uwb_pose.snapshot.gauss_newton import Step, gauss_newton_step
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.observability import require_two_tags
from uwb_pose.snapshot.uls import SquaredModels

_QUIET = 2.0  # sigmas; with no residual above this, GN-ULS stands as it is
# Reflections only ever lengthen a range, so a long one loses half its weight sooner.
_LONG, _SHORT = 2.0, 5.0  # sigmas
_SAME_POSITION, _SAME_YAW = 0.3, 0.7  # m and rad, within which one step finds the minimum
_STEPS = 3  # from the tracker's pose
_STRAY_SIGMAS = 2.0  # at most, between such a pose and the tracker's
_LEAST_RANGES = 4  # one more than the unknowns


class TrustedPose:
    """The tracker's pose only chooses among the minima, so the result is not smoothed."""

    def __init__(self, links: Links, models: SquaredModels, bias: BearingBias | None) -> None:
        self._links, self._models, self._bias = links, models, bias

    def solve(self, batch: Batch, position: complex, rotation: complex) -> Step:
        """Return the batch's pose near the given one, or raise `NoPoseError`."""
        bias = self._bias and self._bias.select(batch.link)
        with suppress(NoPoseError):
            model = self._models[batch.link]
            step = gn_uls(model, batch.range, batch.sigma, bias)
            turn = cmath.phase(step.rotation / rotation)
            if abs(step.position - position) < _SAME_POSITION and abs(turn) < _SAME_YAW:
                # With a bearing bias, that step began from a rough bearing and is never the last.
                as_is = None if bias else step
                return _reweighted(model.form, bias, batch, step.position, step.rotation, as_is)

        # Two anchors, or a narrow corridor: too little for ULS, but enough near a known pose.
        require_two_tags(self._links.select(batch.link))
        if len(batch.link) < _LEAST_RANGES:
            raise NoPoseError("too few ranges", f"{len(batch.link)} ranges cannot confirm a pose")
        form = self._models.form.select(batch.link)
        step = _reweighted(form, bias, batch, position, rotation, None)
        for _ in range(_STEPS - 1):
            step = _reweighted(form, bias, batch, step.position, step.rotation, None)
        # So few ranges are far from linear, and their covariance may miss how far they stray.
        apart = step.offset_from(position, rotation) / _STRAY_SIGMAS
        step.covariance += np.outer(apart, apart)
        return step


def _reweighted(
    form: LinearForm,
    bias: BearingBias | None,
    batch: Batch,
    position: complex,
    rotation: complex,
    as_is: Step | None,
) -> Step:
    """Take one step with Cauchy's weights, or return `as_is` if all is quiet."""
    predicted, jacobian = form.linearize(position, rotation)
    if bias is not None:
        predicted, jacobian = bias.added_to(predicted, jacobian, rotation)
    residuals: Floats = batch.range - predicted
    if as_is and not np.count_nonzero(np.abs(residuals) > _QUIET * batch.sigma):
        return as_is
    sigma = np.hypot(batch.sigma, np.maximum(residuals / _LONG, residuals / -_SHORT))
    return gauss_newton_step(jacobian, residuals, sigma, position, rotation)
