"""Telling the operator what happens, and counting what goes wrong."""

import re
import threading
from collections import deque
from collections.abc import Callable

PROBLEM_KINDS = ("query", "warning", "series", "storage")
# Servers put times and counts into their messages. Of the numbers, only a status code makes news.
_NUMBER = re.compile(r"(HTTP \d+)|[-+]?(?:\d[\d.]*(?:e[-+]?\d+)?|Inf)")
_CAUSES_KEPT = 50


class Log:
    """Writes a lasting problem once, though it counts every occurrence."""

    def __init__(self, say: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.say, self.warn = say, warn
        self.problems = dict.fromkeys(PROBLEM_KINDS, 0)
        self._told: dict[tuple[str, str], deque[str]] = {}
        self._lock = threading.Lock()

    def problem(self, kind: str, subject: str, cause: str) -> None:
        gist = _NUMBER.sub(r"\1", cause)
        with self._lock:
            self.problems[kind] += 1
            told = self._told.setdefault((kind, subject), deque(maxlen=_CAUSES_KEPT))
            if is_news := gist not in told:
                told.append(gist)
        if is_news:
            self.warn(f"{subject}: {cause}")

    def resolved(self, kind: str, subject: str) -> bool:
        """Forget a problem, so that its return is news. Return whether there was one."""
        with self._lock:
            return self._told.pop((kind, subject), None) is not None
