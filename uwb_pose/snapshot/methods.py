"""The estimators by name. Each is a first estimate and what refines it."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.models.range import Links
from uwb_pose.snapshot.gauss_newton import Step, converge, gauss_newton_step
from uwb_pose.snapshot.linear_form import LinearForm
from uwb_pose.snapshot.link_sets import LinkSet

_Baseline = Callable[[Links, Floats, Floats], tuple[complex, complex]]
_Refine = Callable[[LinearForm, Floats, Floats, complex, complex], Step]


def _keep(
    form: LinearForm, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    covariance = gauss_newton_step(form, ranges, sigma, position, rotation).covariance
    return Step(position, rotation, covariance, 0.0)


class _Recipe(NamedTuple):
    baseline: str | None  # the module and function in `baselines`; None starts from ULS
    refine: _Refine


_RECIPES = {
    "gn-uls": _Recipe(None, gauss_newton_step),
    "uls": _Recipe(None, _keep),
    "dac": _Recipe("dac", _keep),
    "gn-dac": _Recipe("dac", gauss_newton_step),
    "gtrs": _Recipe("gtrs", _keep),
    "gn-sdp": _Recipe("sdp", gauss_newton_step),
    "ml": _Recipe(None, converge),
}
METHODS = tuple(_RECIPES)


class Method:
    """One estimator. Each refuses the links that ULS cannot solve."""

    def __init__(self, name: str) -> None:
        if name not in _RECIPES:
            raise UwbPoseError(f"there is no method {name!r}; choose one of {', '.join(METHODS)}")
        baseline, self._refine = _RECIPES[name]
        self._baseline: _Baseline | None = None
        if baseline == "sdp":
            require("cvxpy", "sdp")
        if baseline:
            module = import_module(f"uwb_pose.snapshot.baselines.{baseline}")
            self._baseline = getattr(module, baseline)

    def solve(self, present: LinkSet, ranges: Floats, sigma: Floats) -> Step:
        uls = present.uls(ranges, sigma)
        if self._baseline is None:
            position, rotation = uls.solve(ranges, sigma)
        else:
            position, rotation = self._baseline(present.links, ranges, sigma)
        return self._refine(present.form, ranges, sigma, position, rotation)
