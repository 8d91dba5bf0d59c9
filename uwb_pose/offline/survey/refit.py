"""Mends a layout: finds the anchors that are not where it says, and places them in its frame."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Complexes, Floats, Mask
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.offline.first_path import through_points
from uwb_pose.offline.path_fit import PathFit
from uwb_pose.offline.points import Points, trilaterate
from uwb_pose.offline.recording import FEW_READINGS, Progress, Recording, medians, unseen
from uwb_pose.offline.survey import judgement
from uwb_pose.offline.survey.first_guess import HOW_TO_DRIVE, require_motion
from uwb_pose.offline.survey.fit import PATTERN, Survey
from uwb_pose.offline.survey.known import LEAST_MOVE, row_of
from uwb_pose.offline.unknowns import planar, with_anchors

_SOUND, _ASTRAY = 0.07, 1.5  # m from its place: an anchor's sigma if it is sound, and if it is not
_FAULT_COST = 4.0  # nats, for an anchor that the user has not named; also a clear lead in nats
_STARTS = 4  # first guesses that are fitted, of those for twice as many anchors
# A wrong place, or a wrong height. With both free, real errors pass for half a metre of height.
_FAULTS = np.array([[True, True, False], [False, False, True]])


class Refit(NamedTuple):
    survey: Survey
    exchanged: list[int]  # two ids, or none


class _Start(NamedTuple):
    base: Floats  # (anchors, 3): the layout's, perhaps with two exchanged
    wrong: Mask  # likewise, the coordinates that are free
    anchors: Floats
    spots: Complexes  # of the points


def refit(
    layout: Layout,
    recording: Recording,
    ids: Sequence[int] = (),
    progress: Progress = unseen,
) -> Refit:
    """Place again those of `ids`, or of all anchors, that the drive shows to be elsewhere.

    Raises `UwbPoseError` where the drive does not tell which they are, or where.
    """
    rows, readings = [row_of(layout, anchor) for anchor in ids], recording.readings
    heard = np.isin(np.arange(len(layout.anchor_ids)), layout.anchor_row[readings.link])
    judgement.require_placed(layout, recording, heard, heard & False, rows)
    if heard.sum() < 3:
        raise UwbPoseError("the drive hears fewer than three anchors; check the ids")
    # An anchor that moved during the drive is now where the last part of it says.
    found, refusals = None, []
    for since in np.percentile(readings.time, [0, 50, 75]):
        try:
            late = _refit(layout, recording.select(readings.time >= since), rows, progress)
        except UwbPoseError as refusal:
            refusals.append(refusal)
            if found:
                break
            continue
        if (found or refusals) and not _differs(
            late.survey, found.survey.layout if found else layout
        ):
            break
        found = late
    if not found:
        raise refusals[0]
    return found


def _differs(late: Survey, before: Layout) -> bool:
    apart = np.linalg.norm(late.layout.anchor_positions - before.anchor_positions, axis=1)
    return bool(np.any(~late.held & (apart > 2 * judgement.worst_sigma(late.covariance))))


def _refit(layout: Layout, recording: Recording, named: list[int], progress: Progress) -> Refit:
    recording, given = recording.thinned(FEW_READINGS), layout.anchor_positions
    points, fits = Points.of(layout, recording.readings), []
    require_motion(points.table(layout), points.noise)
    suspects = named or np.unique(points.anchor).tolist()

    def fitted(start: _Start) -> tuple[float, _Start, PathFit]:
        guess = through_points(layout, recording, points, start.spots)
        free = np.where(start.wrong, _ASTRAY, 0.0)
        fit = PathFit(with_anchors(layout, start.anchors), None, recording, guess, anchors=free)
        faults = np.sum((start.wrong | (start.base != given)).any(axis=1))
        return fit.problem.cost() + _FAULT_COST * faults, start, fit

    for start in _starts(layout, points, suspects):
        fits.append(fitted(start))
        progress(len(fits) / (_STARTS + 3))
    least, best, fit = min(fits, key=lambda it: it[0])
    for _ in range(_STARTS):
        wrong, anchors, rivals = _verdict(fit, best.base, suspects, named=bool(named))
        if np.array_equal(wrong, best.wrong):
            break
        anchors = np.where(wrong, anchors, best.base)
        spots = points.locate(planar(anchors), sure=False)
        least, best, fit = fitted(_Start(best.base, wrong, anchors, spots))

    found = fit.problem.unknowns
    if (unfit := judgement.unexplained(fit.problem.ranges, found, points.noise)).any():
        raise UwbPoseError(
            f"no place explains the ranges of {judgement.names(layout, unfit)}; "
            + ("try --refit with no id" if named else "check the tags' places, or survey anew")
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
    error = fit.problem.anchor_errors()[:, :2]
    covariance = error @ error.swapaxes(1, 2) / error.shape[2] + PATTERN**2 * np.eye(2)
    judgement.require_fixed(fit.problem.ranges, found, covariance, moved, points.noise)
    mended = with_anchors(layout, np.where(best.wrong, found.anchors.round(3) + 0, best.base))
    covariance[~moved] = 0
    survey = Survey(mended, ~(moved | swapped), covariance, fit.trajectory(), "", "", [])
    return Refit(survey, layout.anchor_ids[swapped].tolist())


def _starts(layout: Layout, points: Points, suspects: list[int]) -> Iterator[_Start]:
    """Yield the layout, and the changes to it that each moment's own ranges fit best."""
    given, none = layout.anchor_positions, np.zeros(layout.anchor_positions.shape, dtype=bool)

    def residuals(anchors: Floats, spots: Complexes) -> Floats:
        residual: Floats = points.planar - abs(spots[points.point] - planar(anchors)[points.anchor])
        return np.abs(np.nan_to_num(residual - np.nanmedian(residual)))

    def cost(start: _Start) -> float:
        return float(np.log1p((residuals(start.anchors, start.spots) / points.noise) ** 2).mean())

    def moved(row: int) -> _Start:
        anchors, wrong, own = given.copy(), none.copy(), points.anchor == row
        without = points.locate(np.where(np.arange(len(given)) == row, np.nan, planar(given)))
        seen = np.where(np.isfinite(without), without, spots)
        group, ranges = 0 * points.anchor[own], points.planar[own]
        place = trilaterate(group, seen[points.point[own]], ranges, 1, points.noise)
        anchors[row, :2], wrong[row] = place.view(float), _FAULTS[0]
        return _Start(given, wrong, anchors, seen)

    def exchanged(pair: tuple[int, int]) -> _Start:
        base = given.copy()
        base[[*pair]] = given[[*pair[::-1]]]
        return _Start(base, none, base, points.locate(planar(base), sure=False))

    spots = points.locate(planar(given), sure=False)
    yield _Start(given, none, given, spots)
    misfit = medians(points.anchor, residuals(given, spots))
    rows = sorted((it for it in suspects if it in points.anchor), key=lambda it: -misfit[it])
    rows = rows[: 2 * _STARTS]
    moves = sorted(map(moved, rows), key=cost)
    yield from moves[:_STARTS]
    exchanges = sorted(map(exchanged, combinations(rows, 2)), key=cost)
    yield from (it for it in exchanges[:2] if cost(it) < cost(moves[0]))


def _verdict(
    fit: PathFit, base: Floats, suspects: list[int], *, named: bool
) -> tuple[Mask, Floats, Mask]:
    """Choose faults one by one, by the evidence of the problem as linearized at this fit.

    Return them, the anchors' likeliest places, and which anchors explain the last about as well.
    """
    wrong, rivals = np.zeros(base.shape, dtype=bool), np.zeros(len(base), dtype=bool)
    evidence, charge = fit.problem.anchor_evidence(base), _FAULT_COST * (not named)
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
