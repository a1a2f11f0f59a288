"""The gateway's log."""

from __future__ import annotations

import functools
import logging

log = logging.getLogger("gateway")


@functools.lru_cache(maxsize=4096)
def warn_once(message: str) -> None:
    log.warning("%s", message)
