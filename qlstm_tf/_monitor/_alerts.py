"""Showing each alert once, and for long enough."""

import json
import math
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._store import write_json


class Alert(NamedTuple):
    """The latest alert of one series."""

    stamp: int
    total: int
    first_scraped: float | None
    # Earlier releases did not save these.
    value: float = math.nan
    expected: float = math.nan

    def describe(self) -> str:
        """With its time, as an alert from a catch-up arrives late."""
        what = "unusual" if math.isnan(self.value) else f"{self.value:.6g}"
        usual = "" if math.isnan(self.expected) else f", expected {self.expected:.6g}"
        return f"was {what} at {datetime.fromtimestamp(self.stamp, UTC):%F %T} UTC{usual}"


class AlertLedger:
    """Alerts by series. It reaches the disk before a scrape shows what changed.

    Streams are saved seldom, so after a crash they find their last alerts again. The ledger
    knows those by their stamps.
    """

    def __init__(self, path: Path, hold: int, log: Log) -> None:
        self._path, self._hold, self._log = path, hold, log
        self._lock = threading.RLock()
        self._alerts = self._read()
        self._changed = False

    def add(self, key: str, stamp: int, value: float, expected: float) -> bool:
        """Note an alert, and return whether it is new."""
        with self._lock:
            last = self._alerts.get(key)
            if last is not None and stamp <= last.stamp:
                return False
            self._alerts[key] = Alert(stamp, last.total + 1 if last else 1, None, value, expected)
            self._changed = True
            return True

    def remove(self, key: str) -> None:
        with self._lock:
            self._changed |= self._alerts.pop(key, None) is not None

    def is_showing(self, key: str) -> bool:
        alert = self._alerts.get(key)
        return alert is not None and self._is_held(alert)

    def scrape(self, keys: list[str]) -> dict[str, tuple[Alert, bool]]:
        """Return these series' alerts and whether each shows. A new one's hold starts now."""
        with self._lock:
            found = {}
            for key in self._alerts.keys() & keys:
                alert = self._alerts[key]
                found[key] = alert, self._is_held(alert)
                if alert.first_scraped is None:
                    self._alerts[key] = alert._replace(first_scraped=time.time())
                    self._changed = True
            self.save()
            return found

    def save(self) -> bool:
        """Return whether the disk now has every alert."""
        with self._lock:
            if self._changed:
                try:
                    write_json(self._path, self._alerts)
                except OSError as error:
                    self._log.problem("storage", "saving alerts", error.strerror or str(error))
                    return False
                self._log.resolved("storage", "saving alerts")
                self._changed = False
            return True

    def _is_held(self, alert: Alert) -> bool:
        return alert.first_scraped is None or time.time() < alert.first_scraped + self._hold

    def _read(self) -> dict[str, Alert]:
        try:
            saved = json.loads(self._path.read_bytes())
            return {
                key: Alert(
                    int(stamp),
                    int(total),
                    None if scraped is None else float(scraped),
                    *map(float, rest),
                )
                for key, (stamp, total, scraped, *rest) in saved.items()
            }
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError, AttributeError):
            self._log.problem("storage", str(self._path), "damaged; recent alerts may repeat")
            return {}
