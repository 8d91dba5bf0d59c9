"""The estimators by name: GN-ULS, and those to compare it with."""

from dataclasses import replace

from uwb_pose.arrays import Floats
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.extras import require
from uwb_pose.models.range import Links
from uwb_pose.snapshot.baselines import dac, gtrs, sdp
from uwb_pose.snapshot.gauss_newton import Step, converge, refine
from uwb_pose.snapshot.gn_uls import gn_uls, onto_so2
from uwb_pose.snapshot.uls import SquaredModel


def _keep(
    links: Links, ranges: Floats, sigma: Floats, position: complex, rotation: complex
) -> Step:
    step = refine(links, ranges, sigma, position, rotation)
    return replace(step, position=position, rotation=rotation)


# The first estimate, or None for that of ULS, and what refines it.
_OTHERS = {
    "uls": (None, _keep),
    "dac": (dac, _keep),
    "gn-dac": (dac, refine),
    "gtrs": (gtrs, _keep),
    "gn-sdp": (sdp, refine),
    "ml": (None, converge),
}
METHODS = ("gn-uls", *_OTHERS)


class Method:
    """One estimator. Each refuses the links that ULS cannot solve."""

    def __init__(self, name: str) -> None:
        if name not in METHODS:
            raise UwbPoseError(f"there is no method {name!r}; choose one of {', '.join(METHODS)}")
        if name == "gn-sdp":
            require("cvxpy", "sdp")
        self.name = name

    def solve(self, model: SquaredModel, ranges: Floats, sigma: Floats) -> Step:
        if model.is_too_narrow(ranges, sigma):
            raise NoPoseError(
                "collinear anchors",
                "the anchors in reach lie too near one line for this noise; add or move an anchor",
            )
        if self.name == "gn-uls":
            return gn_uls(model, ranges, sigma)
        baseline, finish = _OTHERS[self.name]
        if baseline is None:
            position, turn = model.least_squares(ranges * ranges - sigma * sigma - model.known)
        else:
            position, turn = baseline(model.links, ranges, sigma)
        return finish(model.links, ranges, sigma, position, onto_so2(turn))
