"""GN-ULS, then reweighting where the residuals are too large, and a search where that fails."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.batch import Batch
from uwb_pose.errors import NoPoseError
from uwb_pose.models.bias import BearingBias
from uwb_pose.models.range import Links
from uwb_pose.snapshot.gn_uls import gn_uls
from uwb_pose.snapshot.observability import is_observable, require_observable
from uwb_pose.snapshot.uls import SquaredModel, SquaredModels
from uwb_pose.tracking.noise_level import NoiseLevel
from uwb_pose.tracking.robust_fit import Evidence, Fit, inconsistent
from uwb_pose.tracking.search import Candidate, search

# ULS may land by a mirror image of the pose if it scatters by more than these, and by several
# times more than the CRLB.
_ULS_POSITION_SPREAD = 0.15  # m
_ULS_ROTATION_SPREAD = 0.45  # rad
_ULS_OVER_CRLB = 3.0
_CLEAR_LEAD = 16.0  # in the sum of squares
_LEAD_TO_JUMP = 50.0  # the same, to leave a pose that follows on from the last one
_SAME_POSITION = 0.3  # m
_SAME_YAW = 0.7  # rad
_VAGUE_YAW = 0.25  # rad; beyond this sigma the covariance already says that the yaw is in doubt
_FASTEST = 2.0  # m/s
_MEMORY = 2.5  # s for which the last pose says something of this one
_FRESH = 0.15  # s for which it is a good start
_TIGHT = 0.5  # of the largest misfit that is believed
_MAJORITY = 0.6
_SPARE = 2.0  # with fewer, some few ranges of any rubbish agree
_QUORUM = 8  # ranges, to overrule others
_NEARLY_ALL = 0.85
_PLENTY_OF_ANCHORS = 5
# Ranges that have contradicted each other for a while will now and then agree by chance.
_WARY_AFTER = 3  # batches
_WARY_FOR = 15.0  # s


class RobustSolver:
    """Remembers the noise level, the last pose and which links were distrusted."""

    def __init__(self, links: Links, bias: BearingBias | None, noise: NoiseLevel) -> None:
        self._links, self._bias, self._models = links, bias, SquaredModels(links)
        self._noise = noise
        self._suspect = np.zeros(len(links), dtype=bool)
        self._any_suspect = False
        self._time = self._last_time = self._wary_until = -math.inf
        self._last = 0j, 1 + 0j
        self._contradictions = 0

    def solve(self, batch: Batch) -> Fit:
        """Return the pose that most ranges agree on, or raise `NoPoseError`."""
        self._time = batch.time
        ranges = batch.range - self._noise.offset if self._noise.offset else batch.range
        links, bias = self._links.select(batch.link), self._bias and self._bias.select(batch.link)
        evidence = Evidence(links, bias, ranges, self._noise.widen(batch.sigma))
        fit = self._quickly(batch, evidence) or self._by_search(batch, evidence)

        if fit.misfit > _TIGHT or self._noise.is_due(batch.time):
            rows = slice(None) if fit.trusted is None else fit.trusted
            self._learn(batch.select(rows), fit.residuals[rows])
        if self._any_suspect or fit.trusted is not None:
            self._suspect[batch.link] = False if fit.trusted is None else ~fit.trusted
            self._any_suspect = bool(np.count_nonzero(self._suspect))
        self._last_time, self._last = batch.time, (fit.step.position, fit.step.rotation)
        self._contradictions = 0
        return fit

    def _quickly(self, batch: Batch, evidence: Evidence) -> Fit | None:
        fit = None
        try:
            # A blockage lasts, so GN-ULS runs without last time's suspects.
            usable = ~self._suspect[batch.link] if self._any_suspect else None
            bias = evidence.bias and (
                evidence.bias if usable is None else evidence.bias.select(usable)
            )
            step = gn_uls(*self._uls(batch, evidence, usable), bias)
            # With a bearing bias, that step began from a rough bearing and is never the last.
            as_is = None if evidence.bias else step
            fit = self._if_firm(
                batch, evidence, evidence.reweighted(step.position, step.rotation, as_is)
            )
        except NoPoseError:
            pass
        # Least squares spreads a new blockage over all links. From the last pose it stands out.
        if (fit is None or fit.misfit > _TIGHT) and self._is_fresh:
            with suppress(NoPoseError):
                return self._if_firm(batch, evidence, evidence.reweighted(*self._last)) or fit
        return fit

    def _if_firm(self, batch: Batch, evidence: Evidence, fit: Fit) -> Fit | None:
        """Return the fit if it is believable, and no other pose can be."""
        if fit.trusted is not None and not self._follows(fit.step.position):
            return None  # the blame for one long range can fall on another
        uls, ranges, sigma = self._uls(batch, evidence, fit.trusted)
        error = math.sqrt(np.mean((ranges * sigma) ** 2))
        position, rotation = error * uls.position_gain**0.5, error * uls.rotation_gain**0.5
        (xx, _, _), (_, yy, _), (_, _, aa) = fit.step.covariance.tolist()
        firm = (
            position <= max(_ULS_POSITION_SPREAD, _ULS_OVER_CRLB * math.sqrt(xx + yy))
            and rotation <= max(_ULS_ROTATION_SPREAD, _ULS_OVER_CRLB * math.sqrt(aa))
            and self._is_believable(batch.link, evidence, fit, self._is_wary)
        )
        return fit if firm else None

    def _is_believable(self, link: Ints, evidence: Evidence, fit: Fit, wary: bool) -> bool:
        """Enough of the ranges must agree, about as well as the noise allows."""
        wary = wary and not self._is_fresh
        if not fit.misfit <= (_TIGHT if wary else 1):
            return False
        quorum = min(_QUORUM, _MAJORITY * len(self._suspect))
        if fit.trusted is None:
            return not wary or len(link) >= quorum
        support = evidence.support(fit.trusted, fit.residuals)
        # Faults that have lasted since the last pose are no new assumption.
        new = np.count_nonzero(~fit.trusted & ~self._suspect[link])
        spare = _SPARE / 2 if self._any_suspect and self._is_fresh and new <= 2 else _SPARE
        if np.count_nonzero(fit.trusted) < quorum or support.spare < spare or support.tags < 2:
            return False
        if support.share >= _NEARLY_ALL:
            return True
        # Until the shared offset is known, many good ranges look too long.
        if self._noise.is_settling or (wary and support.anchors < _PLENTY_OF_ANCHORS):
            return False
        unbroken = support.rest_long and support.anchors >= 4 and self._follows(fit.step.position)
        return support.share >= _MAJORITY or unbroken

    def _uls(
        self, batch: Batch, evidence: Evidence, rows: Mask | None
    ) -> tuple[SquaredModel, Floats, Floats]:
        kept = slice(None) if rows is None else rows
        model, ranges, sigma = self._models[batch.link[kept]], evidence.ranges, evidence.sigma
        model.require_wide(ranges[kept], sigma[kept])
        return model, ranges[kept], sigma[kept]

    def _by_search(self, batch: Batch, evidence: Evidence) -> Fit:
        links, least_width = evidence.links, float(evidence.sigma.min())
        require_observable(links, least_width)
        if len(links) < 5:
            raise NoPoseError("too few ranges", f"{len(links)} ranges cannot confirm a pose")
        candidates = search(evidence)
        try:
            fit = self._choose(batch, evidence, candidates)
            if fit.trusted is not None and not is_observable(
                links.select(fit.trusted), least_width
            ):
                raise inconsistent(fit.residuals)
        except NoPoseError:
            self._contradictions += 1
            if self._contradictions >= _WARY_AFTER and self._last_time > -math.inf:
                self._wary_until = batch.time + _WARY_FOR
            # The radio may simply be noisier than was thought.
            self._learn(
                batch, evidence.plain_residuals(candidates[0].position, candidates[0].rotation)
            )
            raise
        if not self._is_believable(batch.link, evidence, fit, self._is_wary):
            raise inconsistent(fit.residuals)
        return fit

    def _choose(self, batch: Batch, evidence: Evidence, candidates: list[Candidate]) -> Fit:
        best = candidates[0]
        fit = evidence.reweighted(best.position, best.rotation)
        rivals = [other for other in candidates if other.cost < best.cost + _CLEAR_LEAD]
        near = [
            c
            for c in candidates
            if c.cost < best.cost + _LEAD_TO_JUMP and self._follows(c.position)
        ]
        if near and fit.trusted is not None:
            # Where two sets of links tell two stories, the robot has not jumped.
            best, rivals = near[0], [c for c in near if c.cost < near[0].cost + _CLEAR_LEAD]
            fit = evidence.reweighted(best.position, best.rotation)
        if not self._is_believable(batch.link, evidence, fit, wary=False):
            raise inconsistent(fit.residuals)
        for rival in rivals + near[:1]:
            if _distinct(rival, best, fit.step.covariance):
                turn = abs(math.degrees(cmath.phase(rival.rotation / best.rotation)))
                raise NoPoseError(
                    "ambiguous",
                    f"two poses {abs(rival.position - best.position):.1f} m and {turn:.0f}° apart "
                    "both fit; the anchors in clear sight are too few, or nearly on one line",
                )
        return fit

    @property
    def _is_fresh(self) -> bool:
        return self._time - self._last_time < _FRESH

    @property
    def _is_wary(self) -> bool:
        return self._time < self._wary_until

    def _learn(self, batch: Batch, residuals: Floats) -> None:
        self._noise.learn(batch, residuals, wary=self._is_wary)

    def _follows(self, position: complex) -> bool:
        age = self._time - self._last_time
        return age < _MEMORY and abs(position - self._last[0]) < _SAME_POSITION + _FASTEST * age


def _distinct(one: Candidate, other: Candidate, covariance: Floats) -> bool:
    """Whether two poses differ by more than matters, and more than the covariance would tell."""
    shift, turn = one.position - other.position, cmath.phase(one.rotation / other.rotation)
    if abs(turn) > _SAME_YAW and covariance[2, 2] < _VAGUE_YAW**2:
        return True
    apart = np.array([shift.real, shift.imag])
    sigmas2 = apart @ np.linalg.solve(covariance[:2, :2], apart)
    return bool(abs(shift) > _SAME_POSITION and sigmas2 > _CLEAR_LEAD)
