"""Which topics hold readings, and whose they are."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from paho.mqtt.client import topic_matches_sub

from qlstm_gateway.files import replace_file

# The start of a shared subscription, which the topics of its messages lack.
_SHARING = re.compile(r"\$share/[^/]*/?|\$queue/")


class Subscription:
    """The topics of --readings, and the filters that a lasting session may hold besides."""

    def __init__(self, readings: str, record: Path) -> None:
        self.filter = readings if re.search("[+#]", readings) else f"{readings}/#"
        self._record, self._pattern = record, without_sharing(self.filter)
        self._levels = self._pattern.split("/")

    def sensor_of(self, topic: str) -> str | None:
        """Return the levels that wildcards stand for, or else the last. None is a foreign topic."""
        if not topic_matches_sub(self._pattern, topic):
            return None
        levels = topic.split("/")
        name = [level for level, wanted in zip(levels, self._levels) if wanted == "+"]
        if self._levels[-1] == "#":
            name += levels[len(self._levels) - 1 :]
        return "/".join(name) or topic.rstrip("/").rpartition("/")[2]

    def hears_results_under(self, output: str) -> bool:
        name = "/".join("NAME" for level in self._levels if level in ("+", "#"))
        return topic_matches_sub(self._pattern, f"{output}/{name}")

    def outdated(self) -> list[str]:
        """Return the last run's filter, and the wider ones, which could deliver a row twice."""
        levels = [level for level in self._levels if level != "#"]
        filters = {"/".join([*levels[: last + 1], "#"]) for last in range(len(levels))}
        with suppress(OSError, ValueError):
            filters.add(self._record.read_text(encoding="utf-8"))
        return sorted(filters - {self.filter, ""})

    def remember(self) -> None:
        replace_file(self._record, self.filter)


def is_filter(text: str) -> bool:
    """Whether each wildcard is a level of its own, and `#` the last."""
    return re.fullmatch(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]+)", text) is not None


def without_sharing(readings: str) -> str:
    sharing = _SHARING.match(readings)
    return readings[sharing.end() :] if sharing else readings
