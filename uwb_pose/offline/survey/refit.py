"""Mends a layout: finds the anchors that are not where it says, and places them in its frame."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models import parameters
from uwb_pose.offline.points import Groups, Points
from uwb_pose.offline.problem import BatchProblem
from uwb_pose.offline.recording import FEW_READINGS, Progress, Recording, unseen
from uwb_pose.offline.smoother import PathFit
from uwb_pose.offline.survey import judgement
from uwb_pose.offline.survey.first_guess import HOW_TO_DRIVE, require_motion
from uwb_pose.offline.survey.fit import Survey
from uwb_pose.offline.survey.known import LEAST_MOVE, row_of
from uwb_pose.offline.unknowns import planar, with_anchors

_SOUND, _ASTRAY = 0.07, 1.5  # m from its place: an anchor's sigma if it is sound, and if it is not
_FAULT_COST = 4.0  # nats, for an anchor that the user has not named; also a clear lead in nats
_KNOCKED = 0.03  # the least gain for each range, before and after, by which an anchor has moved
_STARTS = 4  # first guesses that are fitted, of those for twice as many anchors
# A wrong place, or a wrong height. With both free, real errors pass for half a metre of height.
_FAULTS = np.array([[True, True, False], [False, False, True]])


class _Start(NamedTuple):
    base: Floats  # (anchors, 3): the layout's, perhaps with two exchanged
    wrong: Mask  # likewise, the coordinates that are free
    anchors: Floats


def refit(
    layout: Layout, recording: Recording, ids: Sequence[int] = (), progress: Progress = unseen
) -> tuple[Survey, list[int]]:
    """Place again those of `ids`, or of all anchors, that the drive shows to be elsewhere.

    Also return the ids of two that were exchanged. Raises `UwbPoseError` if the drive cannot tell.
    """
    rows, readings = [row_of(layout, anchor) for anchor in ids], recording.readings
    heard = np.isin(np.arange(len(layout.anchor_ids)), layout.anchor_row[readings.link])
    judgement.require_placed(layout, recording, heard, heard & False, rows)
    if heard.sum() < 3:
        raise UwbPoseError("the drive hears fewer than three anchors; check the ids")
    given, suspects = layout.anchor_positions, rows or np.flatnonzero(heard).tolist()
    points = Points(layout, recording.thinned(FEW_READINGS).readings)
    require_motion(points.table(), points.noise)
    since = _knocked_at(given, points, suspects)
    recording = recording.select(readings.time >= since).thinned(FEW_READINGS)
    points, fits = Points(layout, recording.readings), []

    def fitted(start: _Start) -> tuple[float, _Start, BatchProblem]:
        guess = points.path(points.locate(planar(start.anchors), sure=False), recording)
        free = np.where(start.wrong, _ASTRAY, 0.0)
        fit = PathFit(with_anchors(layout, start.anchors), None, recording, guess, anchors=free)
        faults = np.sum((start.wrong | (start.base != given)).any(axis=1))
        return fit.cost() + _FAULT_COST * faults, start, fit

    for start in _starts(given, points, suspects):
        fits.append(fitted(start))
        progress(len(fits) / (_STARTS + 2))
    least, best, fit = min(fits, key=lambda it: it[0])
    for _ in range(_STARTS):
        wrong, anchors, rivals = _verdict(fit, best.base, suspects, named=bool(ids))
        if np.array_equal(wrong, best.wrong):
            break
        least, best, fit = fitted(_Start(best.base, wrong, np.where(wrong, anchors, best.base)))

    if (unfit := judgement.unexplained(fit)).any():
        raise UwbPoseError(
            f"no place explains the ranges of {judgement.names(layout, unfit)}; "
            + ("try --refit with no id" if ids else "check the tags' places, or survey anew")
        )
    moved, swapped = np.any(best.wrong, axis=1), np.any(best.base != given, axis=1)
    for cost, other, _ in fits:  # a room that is nearly symmetric fits two exchanges
        rivals |= (other.base != best.base).any(axis=1) & (cost < least + _FAULT_COST)
    if (rivals & ~moved).any() and (moved | swapped).any():
        raise UwbPoseError(
            f"the layout is wrong, but the drive does not tell at which of "
            f"{judgement.names(layout, rivals | moved | swapped)}; name it after --refit, give "
            f"--odometry, or {HOW_TO_DRIVE}"
        )
    root = fit.anchor_root()
    covariance = root @ root.swapaxes(1, 2) + parameters.ANCHOR_PATTERN**2 * np.eye(2)
    covariance[~moved] = 0
    judgement.require_fixed(fit, covariance, moved)
    anchors = np.where(best.wrong, fit.unknowns.anchors.round(3) + 0, best.base)
    mended, held = with_anchors(layout, anchors), ~(moved | swapped)
    survey = Survey(mended, held, covariance, fit.trajectory(), "", "", [])
    return survey, layout.anchor_ids[swapped].tolist()


def _knocked_at(given: Floats, points: Points, suspects: list[int]) -> float:
    """Return the time from which one anchor has stood elsewhere, if it was in its place before."""
    moment, found = points.point // points.tags, [(_KNOCKED, -np.inf)]
    late, before = moment > 2 * len(points.moments) // 3, _misfit(points, given)
    for row in _worst(given, points, suspects):
        if (own := late & (points.anchor == row)).any():
            after = _misfit(points, _moved(given, points, row, own).anchors)
            gain = np.cumsum(np.bincount(moment, before - after)) / len(moment)
            first = gain[: moment[late].min()].argmin()
            found.append((min(-gain[first], gain[-1] - gain[first]), points.moments[first]))
    return max(found)[1]


def _starts(given: Floats, points: Points, suspects: list[int]) -> list[_Start]:
    """Return the layout, and the changes to it that each moment's own ranges fit best."""

    def exchanged(*pair: int) -> _Start:
        base = given.copy()
        base[[*pair]] = given[[*pair[::-1]]]
        return _Start(base, np.zeros(given.shape, dtype=bool), base)

    rows = _worst(given, points, suspects)
    starts = [exchanged(), *(_moved(given, points, row, points.anchor == row) for row in rows)]
    starts += [exchanged(*pair) for pair in combinations(rows, 2)]
    cost = np.array([_misfit(points, it.anchors).mean() for it in starts])
    close = [it for it in cost[1:].argsort() + 1 if cost[it] < (cost[0] + cost.min()) / 2]
    return [starts[it] for it in (0, *close[:_STARTS])]


def _worst(given: Floats, points: Points, suspects: list[int]) -> list[int]:
    """Return the suspects whose ranges fit the layout least."""
    misfit = _misfit(points, given)
    rows = [row for row in suspects if row in points.anchor]
    return sorted(rows, key=lambda row: -misfit[points.anchor == row].mean())[: 2 * _STARTS]


def _moved(given: Floats, points: Points, row: int, own: Mask | Ints) -> _Start:
    """Place one anchor by its `own` ranges, from the points that the others give."""
    anchors, wrong = given.copy(), np.outer(np.arange(len(given)) == row, _FAULTS[0])
    spots = points.locate(np.where(wrong[:, 0], np.nan, planar(given)))
    spots = np.where(np.isfinite(spots), spots, points.locate(planar(given), sure=False))
    place = Groups(spots[points.point[own]]).trilaterate(points.planar[own], points.noise)
    anchors[row, :2] = place.view(float)
    return _Start(given, wrong, anchors)


def _misfit(points: Points, anchors: Floats) -> Floats:
    """Return a robust cost of each range, less the offset that all share."""
    spots = points.locate(planar(anchors), sure=False)
    residual = points.planar - np.abs(spots[points.point] - planar(anchors)[points.anchor])
    cost: Floats = np.log1p((np.nan_to_num(residual - np.nanmedian(residual)) / points.noise) ** 2)
    return cost


def _verdict(
    fit: BatchProblem, base: Floats, suspects: list[int], *, named: bool
) -> tuple[Mask, Floats, Mask]:
    """Choose faults one by one, by the evidence of the problem as linearized at this fit.

    Return them, the anchors' likeliest places, and which anchors explain the last about as well.
    """
    wrong, rivals = np.zeros(base.shape, dtype=bool), np.zeros(len(base), dtype=bool)
    evidence, charge = fit.anchor_evidence(base), _FAULT_COST * (not named)
    least, anchors = evidence(np.full(base.shape, _SOUND))
    for _ in range(len(suspects) if named else 2):
        options = []
        for row, fault in product(suspects, _FAULTS):
            trial = wrong.copy()
            trial[row] = fault
            cost, places = evidence(np.where(trial, _ASTRAY, _SOUND))
            far = np.linalg.norm(places[row] - base[row]) > LEAST_MOVE / (1 + named)
            if far and not wrong[row].any():
                options.append((cost, row, trial, places))
        if not options or (best := min(options, key=lambda it: it[0]))[0] > least - charge:
            break
        least, _, wrong, anchors = best
        close = [row for cost, row, *_ in options if cost < least + charge / 2]
        rivals = np.isin(np.arange(len(base)), close)
    return wrong, anchors, rivals
