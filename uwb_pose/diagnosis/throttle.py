"""Say a lasting problem now and then, not at every check."""

import time
from collections.abc import Callable, Iterable

from uwb_pose.errors import Problem

_OVER = 3.0  # s that a problem must stay away to have ended


class Throttle:
    """Lets problems of one code through once in `period` seconds."""

    def __init__(self, period: float = 30.0, now: Callable[[], float] = time.monotonic) -> None:
        self._period, self._now = period, now
        self._quiet_until: dict[str, float] = {}
        self._seen: dict[str, tuple[float, Problem]] = {}  # when last, by code

    def due(self, problems: Iterable[Problem]) -> list[Problem]:
        now, problems = self._now(), list(problems)
        self._seen.update({problem.code: (now, problem) for problem in problems})
        due = [problem for problem in problems if now >= self._quiet_until.get(problem.code, now)]
        self._quiet_until.update({problem.code: now + self._period for problem in due})
        return due

    def ended(self) -> list[Problem]:
        """Return the problems that have gone, once. One that comes back is due again."""
        now = self._now()
        ended = [problem for seen_at, problem in self._seen.values() if now - seen_at > _OVER]
        for problem in ended:
            del self._seen[problem.code], self._quiet_until[problem.code]
        return ended
