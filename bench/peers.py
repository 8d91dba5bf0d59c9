"""The planar maximum-likelihood problem for GTSAM and SciPy, set up in their favour.

Both start at the true pose and stop at a loose tolerance, and `solve` gives no covariance. All that
stays the same from batch to batch is built once.
"""

from __future__ import annotations

import cmath
from importlib import import_module
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from bench.dataset import XYYaw
from uwb_pose.arrays import Floats
from uwb_pose.layout import Layout

TOLERANCE = 1e-5  # of the cost's relative decrease; GTSAM's default, and looser than SciPy's


class Gtsam:
    """GTSAM's own C++ range factors. They need each anchor as a variable, pinned by a prior."""

    def __init__(self, layout: Layout, sigma: Floats, tolerance: float = TOLERANCE) -> None:
        self._gtsam = gtsam = import_module("gtsam")  # some platforms have no wheel of it
        self._robot = len(layout.anchor_ids)
        self._priors, self._anchors = gtsam.NonlinearFactorGraph(), gtsam.Values()
        pinned = gtsam.noiseModel.Isotropic.Sigma(2, 1e-6)
        for key, position in enumerate(layout.anchor_positions[:, :2]):
            self._priors.add(gtsam.PriorFactorPoint2(key, position, pinned))
            self._anchors.insert(key, position)
        self._links = [
            (key, gtsam.noiseModel.Isotropic.Sigma(1, noise), gtsam.Pose2(tag.real, tag.imag, 0))
            for key, noise, tag in zip(
                layout.anchor_row.tolist(), sigma, layout.links.tag, strict=True
            )
        ]
        # A given ordering saves searching for one in every solve.
        ordering = gtsam.Ordering()
        for key in range(self._robot + 1):
            ordering.push_back(key)
        self._params = gtsam.GaussNewtonParams()
        self._params.setOrdering(ordering)
        self._params.setRelativeErrorTol(tolerance)
        self._params.setAbsoluteErrorTol(tolerance)
        self._params.setLinearSolverType("SEQUENTIAL_CHOLESKY")

    def solve(self, measured: Floats, start: XYYaw) -> XYYaw:
        pose = self._optimize(measured, start)[1].atPose2(self._robot)
        return pose.x(), pose.y(), pose.theta()

    def solve_with_covariance(self, measured: Floats, start: XYYaw) -> tuple[Any, Any]:
        graph, result = self._optimize(measured, start)
        covariance = self._gtsam.Marginals(graph, result).marginalCovariance(self._robot)
        return result.atPose2(self._robot), covariance

    def _optimize(self, measured: Floats, start: XYYaw) -> tuple[Any, Any]:
        gtsam = self._gtsam
        graph, values = gtsam.NonlinearFactorGraph(self._priors), gtsam.Values(self._anchors)
        for (key, noise, mount), distance in zip(self._links, measured.tolist(), strict=True):
            graph.add(gtsam.RangeFactorWithTransform2D(self._robot, key, distance, noise, mount))
        values.insert(self._robot, gtsam.Pose2(*start))
        return graph, gtsam.GaussNewtonOptimizer(graph, values, self._params).optimize()


class Scipy:
    """MINPACK's Levenberg-Marquardt with an analytic Jacobian.

    The range model is written out again, leaner than the package's general one.
    """

    def __init__(self, layout: Layout, sigma: Floats, tolerance: float = TOLERANCE) -> None:
        self._links, self._weight, self._tolerance = layout.links, 1 / sigma, tolerance

    def solve(self, measured: Floats, start: XYYaw) -> XYYaw:
        anchor, tag, weight = self._links.anchor, self._links.tag, self._weight

        def residual(pose: Floats) -> Any:
            x, y, yaw = pose.tolist()
            line = complex(x, y) + cmath.rect(1, yaw) * tag - anchor
            return (np.abs(line) - measured) * weight

        def jacobian(pose: Floats) -> Any:
            x, y, yaw = pose.tolist()
            arm = cmath.rect(1, yaw) * tag
            line = complex(x, y) + arm - anchor
            line *= weight / np.abs(line)
            return np.array([line.real, line.imag, (line * arm.conj()).imag]).T

        x, y, yaw = least_squares(residual, start, jacobian, method="lm", ftol=self._tolerance).x
        return x, y, yaw
