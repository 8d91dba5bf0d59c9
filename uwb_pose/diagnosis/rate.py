"""Whether the radios range often enough for the outlier window's settings."""

from collections.abc import Iterable
from itertools import pairwise

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.errors import Problem
from uwb_pose.timeline.period import SILENCE

_TOLERANCE = 0.7  # of the stated rate; dropouts lower the measured one a little
_LONGEST_STEP = 0.6  # m that a tag may move between two ranges


def measure_rate(stamps: Iterable[float]) -> float:
    """Return a link's rate in Hz, or 0 if unknown. A gap or a jump in time does not count."""
    steps = [step for one, other in pairwise(stamps) if 0 <= (step := other - one) < SILENCE]
    return len(steps) / span if (span := sum(steps)) else 0.0


def check_rate(rate: float, settings: CorrectorSettings) -> Problem | None:
    """Judge a link's measured rate in Hz."""
    cause = f"the ranging rate is only {rate:.1f} Hz"
    fix = "raise the update rate in NAssistant, or "
    if rate < _TOLERANCE * settings.rate:
        cause += f", but the setting `rate` says {settings.rate:g}, so good ranges may be rejected"
        return Problem("low_rate", cause, fix + "set `rate` to 0 to have it measured")
    if settings.window and settings.max_speed / rate > _LONGEST_STEP:
        cause += (
            f": at `max_speed` {settings.max_speed:g} m/s the robot moves "
            f"{settings.max_speed / rate:.1f} m between two ranges, so outliers pass"
        )
        return Problem("low_rate", cause, fix + "lower `max_speed`")
    return None
