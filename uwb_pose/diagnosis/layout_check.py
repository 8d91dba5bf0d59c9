"""The layout monitor: which anchors to leave out, how much doubt is left, and what to say."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.batch import Batch
from uwb_pose.diagnosis.layout_errors import WholeLayoutCheck
from uwb_pose.diagnosis.layout_fit import Fits, fit, usual_variance
from uwb_pose.diagnosis.layout_hypotheses import Fault, Hypothesis, propose, unfitted
from uwb_pose.diagnosis.layout_window import Cycles, Places, Window, Witness
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.models import parameters

_PERIOD = 0.2  # s between looks at the ranges
_WHOLE_PERIOD = 4.0  # s between checks of the whole layout
_DOUBT_PERIOD = 1.0  # s between checks while a doubt may hold the pose back
_SHARE = 0.25  # of the run so far; at first, no wait is longer than that
_SOON, _ROUTINE = 4, 60  # places between checks, with a reason to suspect the layout and without
_MISFIT = 0.25  # m of error in a link, which is such a reason
_SURE, _CHECKS = 6.0, 3  # nats by which a fault must beat a sound layout, and how often in a row
_DOUBTFUL = 3.0  # nats behind the best, within which the covariance covers an account
_EXPLAINED = 2.0  # times the usual variance, that a fault may leave in the residuals
_PLAUSIBLE = 4.0  # nats behind the best, within which another anchor is named too
_COVERED = 3.0  # sigmas at which the covariance puts the place that such an account gives


class LayoutCheck:
    """`witness` gives what the tracker says of a recent time."""

    def __init__(self, layout: Layout, witness: Callable[[float], Witness]) -> None:
        self.doubt: Floats | None = None  # a covariance that covers the other accounts
        self._layout, self._witness = layout, witness
        self._cycles, self._window = Cycles(), Window(layout)
        self._whole = WholeLayoutCheck(layout)
        self._suspects: list[Fault] = []  # once the layout is surely wrong
        self.fault = Fault()  # the likeliest of those, whose anchors are to be left out
        self._odds = deque([0.0], maxlen=_CHECKS)  # nats for a fault, at the last checks
        self._check: Iterator[None] = iter(())
        self._started = math.nan
        self._looked_at = self._look_at = self._whole_at = self._doubt_at = -math.inf
        self._checked_at, self._wait = 0, 1  # in places

    @property
    def objection(self) -> Problem | None:
        """An error that spoils every pose."""
        return self._whole.problem

    @property
    def problem(self) -> Problem | None:
        return self.objection or (_named(self._layout, self._suspects) if self._suspects else None)

    @property
    def misplaced(self) -> dict[int, tuple[float, float]]:
        """Where each anchor that is named seems to be."""
        if len(self._suspects) != 1:
            return {}
        (rows, shift), layout = self._suspects[0], self._layout
        places = (layout.anchor_positions[list(rows[::-1])] + shift).tolist()
        ids = layout.anchor_ids[list(rows)].tolist()
        return {anchor: (x, y) for anchor, (x, y, _) in zip(ids, places, strict=True)}

    def observe(self, batch: Batch) -> None:
        """Take any ranges, in order of time."""
        self._cycles.add(batch)
        next(self._check, None)
        if batch.time >= self._look_at:
            self._look(batch.time)

    def _look(self, now: float) -> None:
        deque(self._check, 0)  # a slow radio has had too few batches to spread it over
        cycle, window = self._cycles.latest(), self._window
        self._started = min(now, self._started)
        early = _SHARE * (now - self._started)
        self._look_at = now + min(_PERIOD, early)
        if cycle.time < self._looked_at:  # some of its ranges have been used
            return
        if now >= self._whole_at:
            self._whole_at = now + min(_WHOLE_PERIOD, early)
            self._whole.observe(cycle)
        witness = self._witness(cycle.time)
        suspect = (self._whole.misfit if witness.centre is None else witness.misfit) > _MISFIT
        if suspect:
            self._wait = min(self._wait, _SOON)
        gained = not self.objection and window.add(cycle, witness)
        self._looked_at = now if len(window) else -math.inf
        wait = min(self._wait, _SHARE * window.count)
        due = gained and (window.jumped or window.count >= self._checked_at + wait)
        # A robot that waits for the doubt to end gains no place.
        if due or (self.doubt is not None and now >= self._doubt_at):
            self._doubt_at = now + min(_DOUBT_PERIOD, early)
            self._check, self._checked_at = self._checking(), window.count
            if suspect and len(window) <= 2:  # a small check, which the first poses need
                deque(self._check, 0)

    def _checking(self) -> Iterator[None]:
        places = self._window.arrays()
        hypotheses = propose(places, self.fault if len(self._suspects) == 1 else Fault())
        try:
            fits = yield from fit(unfitted(hypotheses, places), places)
        except np.linalg.LinAlgError:  # absurd sizes
            return
        if len(fits.row):
            self._judge([hypotheses[row] for row in fits.row.tolist()], fits, places)

    def _judge(self, hypotheses: list[Hypothesis], fits: Fits, places: Places) -> None:
        order = fits.cost.argsort().tolist()
        faults = {row: hypotheses[row].fault(places, fits.value[row]) for row in order}
        best = {faults[row].rows: row for row in order[::-1]}
        evidence: dict[tuple[int, ...], float] = defaultdict(lambda: -math.inf)  # by the anchors
        for row, fault in faults.items():
            evidence[fault.rows] = np.logaddexp(evidence[fault.rows], -fits.cost[row])
        likely = sorted(filter(None, best), key=evidence.__getitem__, reverse=True)
        odds = evidence[likely[0]] - evidence[()] if likely else -math.inf
        # Where many paths are blocked no account is right, and the best of them proves nothing.
        explained = fits.noise[order[0]] < _EXPLAINED * usual_variance(places)
        self._odds.append(odds)

        # What was found holds for as long as it is the best account.
        found = odds > 0 if self.fault.rows else explained and min(self._odds) > _SURE
        if self._suspects and not found:  # it is back, and the window is from before
            self._window.forget()
        self._suspects = [
            faults[best[it]]
            for it in likely
            if found and evidence[it] > evidence[likely[0]] - _PLAUSIBLE
        ]
        self.fault = self._suspects[0] if self._suspects else Fault()
        pending = odds > _SURE and explained and not found
        self._wait = 1 if pending else _SOON if odds > -_PLAUSIBLE else _ROUTINE

        # Doubt among the accounts of a sound layout is the tracker's own.
        rivals = [row for rows, row in best.items() if rows or found]
        rivals = [row for row in rivals if fits.cost[row] < fits.cost.min() + _DOUBTFUL]
        path = fits.path[best.get(self.fault.rows, order[0])]
        if not found:
            path = np.where(np.isfinite(places.tracked), places.tracked, path)
        # An exchange mirrors the path. That the two meet just now says little of the next moment.
        offsets = fits.path[rivals] - path
        mirrors = np.array([len(faults[row].rows) == 2 for row in rivals], dtype=bool)
        apart = offsets[range(len(rivals)), np.where(mirrors, abs(offsets).argmax(axis=1), -1)]
        self.doubt = _covering(apart, fits.noise[rivals])


def _covering(apart: Complexes, noise: Floats) -> Floats | None:
    """Return a covariance that reaches those offsets, as far as they are more than noise."""
    apart = apart * np.sqrt(np.maximum(1 - _COVERED**2 * noise / (abs(apart) ** 2 + 1e-12), 0))
    if not apart.any():
        return None
    moves = np.array([apart.real, apart.imag, 0 * apart.real]) / _COVERED
    covariance: Floats = moves @ moves.T
    covariance *= (abs(apart).max() / _COVERED) ** 2 / np.linalg.eigvalsh(covariance)[-1]
    # A shift turns the bearings.
    covariance[2, 2] = covariance.trace() / parameters.TYPICAL_RANGE**2
    return covariance


def _named(layout: Layout, suspects: list[Fault]) -> Problem:
    def ids(fault: Fault) -> str:
        return " and ".join(map(str, layout.anchor_ids[list(fault.rows)]))

    rows, shift = suspects[0]
    alike = [ids(fault) for fault in suspects if len(fault.rows) == len(rows)]
    if len(rows) == 2:
        pairs = ", or ".join(f"anchors {pair} exchanged" for pair in alike)
        fix = "exchange their positions in the layout"
        return Problem("anchors_exchanged", f"the ranges fit only with {pairs}", fix)
    if len(alike) > 1:
        cause = f"anchor {' or '.join(alike)} is not where the layout puts it"
        return Problem("anchor_misplaced", cause, "drive on to tell which, or measure them again")
    x, y, z = np.round(layout.anchor_positions[rows[0]] + shift, 1) + 0.0
    height = f" and {z:.1f} m high" * (abs(shift[2]) > math.hypot(*shift[:2]))
    cause = (
        f"anchor {alike[0]} seems to be at ({x:.1f}, {y:.1f}){height}, "
        f"{math.hypot(*shift):.1f} m from where the layout puts it"
    )
    fix = f"measure it again, or run `survey --refit {alike[0]}`"
    return Problem("anchor_misplaced", cause, fix)
