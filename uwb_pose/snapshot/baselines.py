"""The estimators that the paper compares GN-ULS with. Each returns a position and a rotation.

As published, GTRS and the SDP do not subtract the noise's own square.
"""

import threading
import warnings
from functools import cache
from typing import Any

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.extras import require
from uwb_pose.models.range import Links

# Anchors that stray from a line by less than this part of their spread count as collinear.
_FLATNESS = 1e-3
_SINGULAR = 1e-7  # relative size below which a direction counts as unobserved
# For the SDP, the squared ranges are linear in f = (cos, sin, t, u, |t|², 1), with u = R't.
_COS, _SIN, _TX, _TY, _UX, _UY, _T2, _ONE = range(8)
# The relaxation answers a tie between headings with their mean, which is a short vector.
_SHORTEST_ROTATION = 0.1
_IN_USE = threading.Lock()  # the compiled program is shared


class _SquaredRanges:
    """Equation (3), `planar2 = |anchor - rotation * tag - position|² + noise`, by link.

    Anchors are measured from their centre, in units of their spread: the square of a UTM
    coordinate would leave no digits for the range.
    """

    def __init__(self, links: Links, measured: Floats, sigma: Floats) -> None:
        self._origin, self._unit = complex(links.anchor.mean()), float(links.anchor.std()) or 1.0
        self.anchor: Complexes = (links.anchor - self._origin) / self._unit
        self.tag, self.sigma = links.tag / self._unit, sigma / self._unit
        self.planar2 = (measured**2 - links.height2) / self._unit**2
        # 1 / the standard deviation of `planar2`. It stays finite for a tag right at an anchor.
        self.weight = self._unit**2 / (2 * np.maximum(np.abs(measured), sigma) * sigma)

    def in_metres(self, position: complex) -> complex:
        """Return a position in the layout's frame."""
        return self._origin + self._unit * position


def _dot_columns(*vectors: Complexes) -> Floats:
    """Return the matrix (n, 2k) whose product with k planar unknowns sums their dot products."""
    return np.column_stack([part for vector in vectors for part in (vector.real, vector.imag)])


def dac(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """Divide and conquer: locate each tag that its own anchors can, then fit the robot to them."""
    model = _SquaredRanges(links, measured, sigma)
    known = model.planar2 - model.sigma**2 - np.abs(model.anchor) ** 2
    on_robot, in_room = [], []
    for tag in np.unique(links.tag_row):
        rows = links.tag_row == tag
        anchor = model.anchor[rows]
        # Centring the columns eliminates the free unknown |p|².
        design = _dot_columns(-2 * (anchor - anchor.mean()))
        place, _, rank, _ = np.linalg.lstsq(design, known[rows] - known[rows].mean(), _FLATNESS)
        if rank == 2:
            on_robot.append(model.tag[rows][0])
            in_room.append(complex(*place))
    if len(set(on_robot)) < 2:
        raise NoPoseError(
            "too few tags located",
            "DAC needs two tags that each reach three anchors off a line; gn-uls needs less",
        )

    # The appendix's least squares, with the rotation's length left free.
    tag, located = np.array(on_robot), np.array(in_room)
    arm = tag - tag.mean()
    rotation = complex(np.vdot(arm, located - located.mean()) / np.vdot(arm, arm))
    if not abs(rotation) > 1e-6:
        raise NoPoseError("no yaw", "the ranges put every tag in one place; check the tags' ids")
    position = complex(located.mean() - rotation * tag.mean())
    return model.in_metres(position), rotation / abs(rotation)


def gtrs(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """The estimator of Chen and Ho (2015): two generalized trust region subproblems."""
    model = _SquaredRanges(links, measured, sigma)

    # Subtracting each tag's weighted mean removes the term that is quadratic in the pose.
    anchor, known = model.anchor.copy(), model.planar2 - np.abs(model.anchor) ** 2
    for tag in np.unique(links.tag_row):
        rows = links.tag_row == tag
        anchor[rows] -= np.average(anchor[rows], weights=sigma[rows] ** -2)
        known[rows] -= np.average(known[rows], weights=sigma[rows] ** -2)
    position, rotation = _fit(-2 * anchor, -2 * anchor * model.tag.conj(), known, model.weight)

    # The whole model about that estimate is linear in the rotation and a small shift.
    anchor = model.anchor - position
    known = model.planar2 - np.abs(anchor) ** 2 - np.abs(model.tag) ** 2
    by_shift = -2 * (anchor - rotation * model.tag)
    shift, rotation = _fit(by_shift, -2 * anchor * model.tag.conj(), known, model.weight)
    return model.in_metres(position + shift), rotation


def _fit(
    by_position: Complexes, by_rotation: Complexes, known: Floats, weight: Floats
) -> tuple[complex, complex]:
    """Fit `known` by `by_position · position + by_rotation · rotation`, with |rotation| = 1."""
    free = _dot_columns(by_position) * weight[:, None]
    rest = np.column_stack([_dot_columns(by_rotation), known]) * weight[:, None]
    explained, _, rank, _ = np.linalg.lstsq(free, rest, _SINGULAR)
    left = rest - free @ explained
    if rank < 2 or np.abs(left[:, :2]).max() <= _SINGULAR * np.abs(rest[:, :2]).max():
        raise NoPoseError("not observable", "GTRS needs two tags and three anchors off a line")
    rotation = _minimize_on_circle(left[:, :2].T @ left[:, :2], left[:, :2].T @ left[:, 2])
    return complex(*(explained[:, 2] - explained[:, :2] @ rotation)), complex(*rotation)


def _minimize_on_circle(quadratic: Floats, linear: Floats) -> Floats:
    """Return the unit vector y that minimizes `y' quadratic y - 2 linear' y`."""
    curvature, axes = np.linalg.eigh(quadratic)
    scale = max(curvature[1], np.linalg.norm(linear))
    first, second = axes.T @ linear / scale
    gap = (curvature[1] - curvature[0]) / scale
    # |y| = 1 for y = (first / m, second / (m + gap)), where m is the shifted multiplier.
    # No root of this quartic lies to the right of the largest real one.
    cross = gap * first**2
    quartic = [1, 2 * gap, gap**2 - first**2 - second**2, -2 * cross, -gap * cross]
    multiplier = np.roots(quartic).real.max()
    if not multiplier > _SINGULAR:
        raise NoPoseError("no yaw", "two headings fit the ranges equally well; add links")
    solution = axes @ [first / multiplier, second / (multiplier + gap)]
    unit: Floats = solution / np.linalg.norm(solution)
    return unit


def sdp(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """The semidefinite relaxation of Jiang, Wang and Ho (2019). It needs the extra `sdp`."""
    model = _SquaredRanges(links, measured, sigma)
    centre, size = complex(model.tag.mean()), float(model.tag.std()) or 1.0
    tag = model.tag - centre

    # Posed in the room's frame, the yaw of a small robot is below the solver's tolerance. So the
    # origin moves to a rough position, and the unit becomes the robot's size.
    rows = _residuals(model.anchor, tag, model.planar2) * model.weight[:, None]
    rough = np.linalg.lstsq(rows[:, :_ONE], -rows[:, _ONE], rcond=1e-10)[0]
    origin = complex(rough[_TX], rough[_TY])
    rows = _residuals((model.anchor - origin) / size, tag / size, model.planar2 / size**2)
    rows *= model.weight[:, None]

    f = _minimize(rows.T @ rows / np.sum(rows**2))
    rotation = complex(f[_COS], f[_SIN])
    if not abs(rotation) > _SHORTEST_ROTATION:
        raise NoPoseError("no yaw", "the semidefinite relaxation finds no one heading; add links")
    rotation /= abs(rotation)
    return model.in_metres(origin + size * complex(f[_TX], f[_TY]) - rotation * centre), rotation


def _residuals(anchor: Complexes, tag: Complexes, planar2: Floats) -> Floats:
    """Return the matrix (n, 8) that turns f into the squared ranges' residuals."""
    known = planar2 - np.abs(anchor) ** 2 - np.abs(tag) ** 2
    linear = _dot_columns(-2 * anchor * tag.conj(), -2 * anchor, 2 * tag)
    return np.column_stack([linear, np.ones(len(known)), -known])


def _minimize(cost: Floats) -> Floats:
    """Return the f that minimizes `f' cost f` in the relaxation."""
    cvxpy = require("cvxpy", "sdp")
    with _IN_USE, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem, parameter, lifted = _program()
        parameter.value = cost
        try:
            # A warm start would make the answer depend on the batch before.
            problem.solve(solver=cvxpy.CLARABEL, warm_start=False)
            solved = problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
        except cvxpy.SolverError:
            solved = False
        if not solved:
            raise NoPoseError("solver failed", "the semidefinite program has no answer; use gn-uls")
        return np.array(lifted.value[_ONE], dtype=float)


@cache
def _program() -> tuple[Any, Any, Any]:
    """Compile the program once: only its cost differs from batch to batch."""
    cvxpy = require("cvxpy", "sdp")
    cost = cvxpy.Parameter((8, 8))
    lifted = cvxpy.Variable((8, 8), PSD=True)  # stands for f f'
    identities = [
        lifted[_ONE, _ONE] == 1,
        lifted[_COS, _COS] + lifted[_SIN, _SIN] == 1,
        lifted[_COS, _TX] + lifted[_SIN, _TY] == lifted[_ONE, _UX],
        lifted[_COS, _TY] - lifted[_SIN, _TX] == lifted[_ONE, _UY],
        lifted[_TX, _TX] + lifted[_TY, _TY] == lifted[_ONE, _T2],
        lifted[_UX, _UX] + lifted[_UY, _UY] == lifted[_ONE, _T2],
    ]
    objective = cvxpy.Minimize(cvxpy.sum(cvxpy.multiply(cost, lifted)))
    return cvxpy.Problem(objective, identities), cost, lifted
