"""The estimators by name: GN-ULS, and those to compare it with."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.models.range import Links
from uwb_pose.snapshot.gauss_newton import Step, converge, refine
from uwb_pose.snapshot.gn_uls import gn_uls, onto_so2
from uwb_pose.snapshot.uls import SquaredModel

_Baseline = Callable[[Links, Floats, Floats], tuple[complex, complex]]


def _keep(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    step = refine(links, ranges, sigma, position, rotation)
    return replace(step, position=position, rotation=rotation)


# The first estimate, as a module and function in `baselines` or None for ULS, and what refines it.
_OTHERS = {
    "uls": (None, _keep),
    "dac": ("dac", _keep),
    "gn-dac": ("dac", refine),
    "gtrs": ("gtrs", _keep),
    "gn-sdp": ("sdp", refine),
    "ml": (None, converge),
}
METHODS = ("gn-uls", *_OTHERS)


class Method:
    """One estimator. Each refuses the links that ULS cannot solve."""

    def __init__(self, name: str) -> None:
        if name not in METHODS:
            raise UwbPoseError(f"there is no method {name!r}; choose one of {', '.join(METHODS)}")
        self.name = name
        baseline, self._refine = _OTHERS.get(name, (None, refine))
        self._baseline: _Baseline | None = None
        if baseline == "sdp":
            require("cvxpy", "sdp")
        if baseline:
            module = import_module(f"uwb_pose.snapshot.baselines.{baseline}")
            self._baseline = getattr(module, baseline)

    def solve(self, model: SquaredModel, ranges: Floats, sigma: Floats) -> Step:
        if model.is_narrow:
            model.require_wide(ranges, sigma)
        if self.name == "gn-uls":
            return gn_uls(model, ranges, sigma)
        if self._baseline is None:
            position, turn = model.least_squares(ranges * ranges - sigma * sigma - model.known)
        else:
            position, turn = self._baseline(model.links, ranges, sigma)
        return self._refine(model.links, ranges, sigma, position, onto_so2(turn))
