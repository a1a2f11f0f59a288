"""Telling the operator what happens, and counting what goes wrong."""

import threading
from collections.abc import Callable

PROBLEM_KINDS = ("query", "warning", "series", "storage")


class Log:
    """Writes a lasting problem once, though it counts every occurrence."""

    def __init__(self, say: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.say, self.warn = say, warn
        self.problems = dict.fromkeys(PROBLEM_KINDS, 0)
        self._latest: dict[tuple[str, str], str] = {}
        self._lock = threading.Lock()

    def problem(self, kind: str, subject: str, cause: str) -> None:
        with self._lock:
            self.problems[kind] += 1
            is_news = self._latest.get((kind, subject)) != cause
            self._latest[kind, subject] = cause
        if is_news:
            self.warn(f"{subject}: {cause}")

    def resolved(self, kind: str, subject: str) -> bool:
        """Forget a problem, so that its return is news. Return whether there was one."""
        with self._lock:
            return self._latest.pop((kind, subject), None) is not None
