"""The look that all figures share, and saving one without risk to an existing file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.lines import tidy
from uwb_pose.formats.text.output import check_output, replacing

_WIDTH = 9.0  # in; 11-point text is then as large as a README's own
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "legend.fontsize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),  # UTM coordinates stay readable
    "grid.alpha": 0.3,
    "agg.path.chunksize": 10_000,  # or an hour of poses overflows the renderer
    "text.usetex": False,
}


def check_figure(path: Path | None, inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse, before any work is done, a figure that could not be saved."""
    if path is not None and _format(path) not in _FORMATS:
        raise UwbPoseError(f"cannot draw {path}; end its name in .png, .svg, .pdf or .jpg")
    check_output(path, inputs)


@contextmanager
def drawing(path: Path, height: float) -> Iterator[Figure]:
    """Give an empty figure, `height` inches high, and save it when the block ends."""
    check_figure(path)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_WIDTH, height), constrained_layout=True)
        yield figure
        with replacing(path) as stream:
            figure.savefig(stream.buffer, format=_format(path), dpi=130)


def literal(text: str) -> str:
    """Return a user's text as a label, which Matplotlib would otherwise read as mathematics."""
    return tidy(text).replace("$", r"\$")


def _format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"
