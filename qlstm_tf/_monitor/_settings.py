"""What the monitor is asked to do."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qlstm_tf.errors import InputError


@dataclass(frozen=True)
class Query:
    """A PromQL expression. Its name labels its results, and is its detectors' one channel."""

    name: str
    expression: str
    # Series that differ only in these are one, as a pod is before and after a restart.
    ignored_labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Settings:
    """The flags of `qlstm monitor`. `detector` holds the arguments of `make_detector`."""

    queries: tuple[Query, ...]
    state_dir: Path
    step: int
    history: int
    min_samples: int
    delay: int
    alert_hold: int
    forget_after: int
    max_series: int
    detector: dict[str, Any]

    def __post_init__(self) -> None:
        names = [query.name for query in self.queries]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"--query {name!r} is given twice")
        if self.history // self.step < self.min_samples:
            raise InputError(
                f"--history holds {self.history // self.step:,} steps, fewer than the "
                f"{self.min_samples:,} of --min-samples, so no series could be fitted"
            )
        if self.detector.get("given"):
            raise InputError(
                "--given needs several channels, and a Prometheus series is one; "
                "divide by the driver in the query instead"
            )
        for option, value in self.detector.items():
            for name in value if isinstance(value, dict) else ():
                if name not in names:
                    raise InputError(
                        f"--{option.replace('_', '-')} names {name!r}, but no query is called "
                        f"that; name one with --query '{name}=EXPR'"
                    )

    def detector_for(self, query: Query) -> dict[str, Any]:
        """The detector's arguments, with those given by channel cut down to this query's."""
        options = {}
        for option, value in self.detector.items():
            if not isinstance(value, dict):
                options[option] = value
            elif query.name in value:
                options[option] = value[query.name]
        return options


def digest(*parts: Any) -> str:
    """A name for plain data that is safe in a path, and the same in every run."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]
