"""What can go wrong, in words that name the cause and the fix."""

from __future__ import annotations

from dataclasses import dataclass


class UwbPoseError(Exception):
    """A known error. Its text is one line for the user."""


class NoPoseError(UwbPoseError):
    """The ranges do not determine a pose. `reason` is a short label to count by."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"

    def as_problem(self) -> Problem:
        return Problem("no_pose", f"no pose: {self.reason}", self.detail)


@dataclass(frozen=True)
class Problem:
    """A fault that does not stop the program. `code` is the same for every fault of one kind."""

    code: str
    cause: str
    fix: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}"
