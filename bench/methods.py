"""The six estimators of the paper, and how every figure draws them."""

import logging
from importlib.util import find_spec
from typing import Any

# Colours that the colour-blind can tell apart. Open markers stay visible where lines coincide.
_LOOKS = {
    "uls": ("#E69F00", "v", 7),
    "dac": ("#56B4E9", "^", 7),
    "gn-uls": ("#D55E00", "o", 10),
    "gn-dac": ("#0072B2", "x", 6),
    "gn-sdp": ("#009E73", "+", 8),
    "gtrs": ("#CC79A7", "s", 6),
}


def available_methods() -> list[str]:
    if find_spec("cvxpy") is not None:
        return list(_LOOKS)
    logging.warning("GN-SDP is left out, because it needs cvxpy: pip install cvxpy")
    return [method for method in _LOOKS if method != "gn-sdp"]


def line_style(method: str) -> dict[str, Any]:
    colour, marker, size = _LOOKS[method]
    marks = {"marker": marker, "markersize": size, "markerfacecolor": "none"}
    return {"label": method.upper(), "color": colour, "linewidth": 1.2, **marks}
