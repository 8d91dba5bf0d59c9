"""One line of the speed table."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A measured value, and its target if it has one."""

    measure: str
    value: float  # NaN if it could not be measured
    unit: str  # "x" for a ratio
    least: float | None = None
    most: float | None = None
    detail: str = ""  # the raw figures behind a ratio

    @property
    def met(self) -> bool | None:
        """Whether the value meets its target, or None if either is missing."""
        if math.isnan(self.value) or (self.least is None and self.most is None):
            return None
        return bool(
            (self.least is None or self.value >= self.least)
            and (self.most is None or self.value <= self.most)
        )

    @property
    def target(self) -> str:
        bounds = ((">=", self.least), ("<=", self.most))
        return ", ".join(f"{sign} {at:g} {self.unit}" for sign, at in bounds if at is not None)


def ratio(measure: str, ours: float, other: float, unit: str, most: float | None = None) -> Row:
    detail = f"{ours:.0f} {unit} against {other:.0f} {unit}"
    return Row(measure, ours / other, "x", most=most, detail=detail)
