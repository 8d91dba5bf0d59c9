"""The semidefinite relaxation of Jiang, Wang and Ho (2019). It needs the extra `sdp`."""

import threading
import warnings
from functools import cache
from typing import Any

import numpy as np

from uwb_pose.arrays import Complexes, Floats
from uwb_pose.errors import NoPoseError
from uwb_pose.extras import require
from uwb_pose.models.range import Links
from uwb_pose.snapshot.baselines.squared_ranges import SquaredRanges, dot_columns

# The squared ranges are linear in f = (cos, sin, t, u, |t|², 1), with u = R't.
_COS, _SIN, _TX, _TY, _UX, _UY, _T2, _ONE = range(8)
# The relaxation answers a tie between headings with their mean, which is a short vector.
_SHORTEST_ROTATION = 0.1
_IN_USE = threading.Lock()  # the compiled program is shared


def sdp(links: Links, measured: Floats, sigma: Floats) -> tuple[complex, complex]:
    """Return position and rotation. As published, the noise's own square is not subtracted."""
    model = SquaredRanges.of(links, measured, sigma)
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
    linear = dot_columns(-2 * anchor * tag.conj(), -2 * anchor, 2 * tag)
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
