"""Say a lasting problem now and then, not at every check."""

import time
from collections.abc import Callable, Iterable

from uwb_pose.errors import Problem


class Throttle:
    """Lets problems of one code through once in `period` seconds."""

    def __init__(self, period: float = 30.0, now: Callable[[], float] = time.monotonic) -> None:
        self._period, self._now = period, now
        self._quiet_until: dict[str, float] = {}

    def due(self, problems: Iterable[Problem]) -> list[Problem]:
        now = self._now()
        due = [problem for problem in problems if now >= self._quiet_until.get(problem.code, now)]
        self._quiet_until.update({problem.code: now + self._period for problem in due})
        return due
